"""Other step lengths than 15 minutes, and the weekly split."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from sites import random_site
from support import FIXTURES

from soo_gym._support.random import seed_keys
from soo_gym.data import Site
from soo_gym.data.loading import grid_site
from soo_gym.data.splits import episode_steps, split_steps
from soo_gym.forecasts import as_forecaster, forecaster_from_json
from soo_gym.forecasts.faults import drift_errors

START = datetime(2024, 3, 1, 7, 30)


@pytest.mark.parametrize("minutes", [1, 15, 32, 60])
def test_splits_keep_their_length_in_days(minutes):
    day = 1440 // minutes
    loads = np.zeros(365 * day)
    found = [split_steps(loads, split, minutes) for split in ("train", "validation", "test")]
    assert [(x[0] / day, len(x) / day) for x in found] == [(0, 228), (228, 48), (276, 89)]
    assert (episode_steps(minutes), episode_steps(minutes, "weekly")) == (4 * day, 7 * day)


def test_weeks_are_dealt_out_in_turn_whatever_the_gaps():
    loads = np.zeros(9 * 168 + 5)
    loads[100:400] = np.nan
    weeks = {"train": [0, 4, 5, 8, 9], "validation": [2, 6], "test": [3, 7]}
    found = {split: split_steps(loads, split, 60, "weekly") for split in weeks}
    assert {split: np.unique(x // 168).tolist() for split, x in found.items()} == weeks
    assert sorted(np.concatenate([*found.values()])) == [*split_steps(loads, "all", 60, "weekly")]
    with pytest.raises(ValueError, match="scheme"):
        split_steps(loads, "test", 60, "daily")


@pytest.mark.parametrize(("minutes", "scheme"), [(5, "chronological"), (45, "weekly")])
def test_round_by_round_equals_the_table_at_any_step(minutes, scheme):
    site = random_site(0, days=36, start=START, step_minutes=minutes)
    fitted = as_forecaster("fitted", site, 3, scheme=scheme)
    for first in (2, len(site.net_load) - 3):
        live = forecaster_from_json(json.loads(json.dumps(fitted.to_json()))).online()
        live.prime(site, until=first)
        for step in range(first, first + 3):
            measured = {name: x[step] for name, x in site.series().items()}
            found = live.update(**measured, time=START + step * timedelta(minutes=minutes))
            np.testing.assert_array_equal(found, fitted.predict(site, first)[step - first])
    assert len(live.state()["history"]["net_load"]) == 21 * site.steps_per_day + 8


@pytest.mark.parametrize("minutes", [2, 60])
def test_it_finds_yesterday_at_any_step(minutes):
    day = 1440 // minutes
    site = Site(np.tile(np.random.default_rng(0).normal(size=day), 48), step_minutes=minutes)
    table = as_forecaster("fitted", site, 2).predict(site, 47 * day)[:-2]
    assert np.std(table[:, 1] - site.net_load[47 * day + 2 :]) < 0.35  # persistence has about 1.4


@pytest.mark.parametrize("name", ["exact", "persistence", "fitted"])
def test_another_step_is_refused(name):
    hourly = as_forecaster(name, np.arange(9.0), step_minutes=60)
    restored = forecaster_from_json(hourly.to_json())
    assert as_forecaster(restored) == hourly != as_forecaster(name, np.arange(9.0))
    with pytest.raises(ValueError, match="step_minutes=60, not 15"):
        restored.predict(Site(np.ones(3)))
    with pytest.raises(ValueError, match="step_minutes=60, not 5"):
        as_forecaster(restored, step_minutes=5)


def test_drift_goes_by_the_clock():
    hourly = drift_errors(seed_keys(0, 1), np.arange(30), 12, 60)
    fine = drift_errors(seed_keys(0, 1), np.arange(0, 360, 12), 144, 5)
    np.testing.assert_array_equal(fine[:, 11::12], hourly)


def test_only_training_weeks_affect_the_weights():
    site = random_site(1, days=70, step_minutes=60)

    def fitted(*weeks):
        bump = np.isin(np.arange(len(site.net_load)) // 168, weeks)
        data = replace(site, net_load=site.net_load + bump, demand=site.demand + bump)
        return as_forecaster("fitted", data, 2, scheme="weekly")

    assert fitted(2, 3, 6, 7) == fitted() != fitted(9)


def test_fitted_on_the_grid_site():
    site = grid_site()
    parts = as_forecaster("fitted", site, 48, scheme="weekly").predict_parts(site)
    steps = split_steps(site.net_load, "validation", scheme="weekly")
    for name, kilowatts in (("demand", [2.0, 5.5]), ("solar", [8.3, 18.5])):
        missed = parts[name][steps][:, [0, 47]] - getattr(site, name)[steps[:, None] + [1, 48]]
        np.testing.assert_allclose(1000 * np.sqrt((missed**2).mean(0)), kilowatts, atol=0.15)


def test_a_forecaster_saved_in_version_2_forecasts_as_it_did():
    saved = json.loads((FIXTURES / "forecaster-v2.json").read_text(encoding="utf-8"))
    hours = np.arange(600)
    demand, solar = 3 + hours**2 % 17 / 16, np.maximum(6 - np.abs(hours % 24 - 12), 0) / 2
    site = Site(demand - solar, demand, None, solar, START, step_minutes=60)
    table = forecaster_from_json(saved["forecaster"]).predict(site)
    np.testing.assert_allclose(table[saved["steps"]], saved["forecasts"], rtol=1e-12)
