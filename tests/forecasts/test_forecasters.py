import copy
import pickle
from dataclasses import replace
from datetime import datetime

import gymnasium as gym
import numpy as np
import pytest
from sites import observations, random_site, shown
from support import ID, make

from soo_gym.data import Forecast, Site, load_site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts import as_forecaster, forecaster_name

LOADS = [3.0, 6.0, 0.0, 9.0]
TABLE = np.array([[1.5, 3], [4.5, 6], [7.5, 9], [10.5, 12]])


def tiny(**arguments):
    return make(
        **{"data": LOADS, "split": "all", "episode_steps": 4, "forecast_steps": 2} | arguments
    )


def errors(forecaster, site, split="validation"):
    """The root mean square error at each lead."""
    steps = split_steps(site.net_load, split)[: -forecaster.steps]
    truth = site.net_load[steps[:, None] + np.arange(1, forecaster.steps + 1)]
    return np.sqrt(np.nanmean((forecaster.predict(site)[steps] - truth) ** 2, axis=0))


@pytest.mark.parametrize(
    ("forecaster", "expected"),
    [
        ("exact", [[6, 0], [0, 9], [9, 9], [9, 9]]),
        ("persistence", [[3, 3], [6, 6], [0, 0], [9, 9]]),
        ("fitted", [[3, 3], [6, 6], [0, 0], [9, 9]]),  # four loads teach nothing
        (TABLE, TABLE),
        (TABLE.tolist(), TABLE),
    ],
)
def test_what_each_forecaster_shows(forecaster, expected):
    env = tiny(forecaster=forecaster)
    np.testing.assert_array_equal(shown(env), expected)
    np.testing.assert_array_equal(env.unwrapped.episode_forecasts(), [expected])
    np.testing.assert_array_equal(env.unwrapped.forecaster.predict(load_site(LOADS)), expected)
    np.testing.assert_array_equal(
        shown(tiny(forecaster=forecaster, forecast_bias=1.5)), np.add(expected, 1.5)
    )
    assert env.unwrapped.forecaster.name == forecaster_name(forecaster)


def test_the_true_future_as_an_array_is_the_exact_forecaster():
    site = random_site(0, days=2, gaps=[(70, 80)])
    table = as_forecaster("exact").predict(site)
    assert np.isnan(table[70:80]).all() and (table[68] == site.net_load[69]).all()
    arguments = {"data": site, "split": "all", "episode_steps": 35, "forecast_noise": 1}
    exact, array = make(**arguments), make(forecaster=table, **arguments)
    for episode in range(exact.unwrapped.num_episodes):
        reset = {"seed": 1, "options": {"episode": episode}}
        np.testing.assert_array_equal(observations(exact, **reset), observations(array, **reset))


def with_issues(site, rng, changed_from=None):
    """The site with six-hour wind forecasts every hour; those issued from a step on differ."""
    issued = np.repeat(np.arange(0, len(site.net_load), 4), 24)
    target = issued + np.tile(np.arange(1, 25), len(issued) // 24)
    values = rng.uniform(0, 4, len(issued)) + (changed_from is not None and issued >= changed_from)
    return replace(site, forecasts={"wind": Forecast(issued, target, values)})


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", ["persistence", "fitted", "supplied", "fitted earlier", "exact"])
def test_changing_the_future_changes_no_earlier_observation(name, seed):
    rng = np.random.default_rng(seed)
    days, ahead = [(14, 10), (14, 100), (40, 4)][seed % 3]
    ahead = 10 if name == "supplied" else ahead
    start = datetime(2024, 3, 1, 7, 30) if seed % 2 else None
    site, other = (random_site(seed + k, days, [(300, 320)], start) for k in (0, 100))
    # What was fitted rests on the whole training split, so there the future begins after it.
    first = split_steps(site.net_load, "validation")[0] if name == "fitted" else 330
    now = int(rng.integers(first, len(site.net_load) - 30))
    spliced = {
        part: np.r_[getattr(site, part)[: now + 1], 3 * getattr(other, part)[now + 1 :]]
        for part in ("net_load", "demand", "wind", "solar")
    }
    changed = with_issues(replace(site, **spliced), np.random.default_rng(1), now + 1)
    site = with_issues(site, np.random.default_rng(1))
    forecaster = as_forecaster("fitted", site, ahead) if name == "fitted earlier" else name
    faults = {"forecast_noise": 0.1, "forecast_drift": 0.1}
    arguments = {"split": "all", "episode_steps": len(site.net_load) - 320, "forecast_steps": ahead}
    before, after = (
        observations(make(data=data, forecaster=forecaster, **arguments, **faults), seed=0)
        for data in (site, changed)
    )
    differs = np.flatnonzero((before != after).any(axis=1))[0] + 320
    assert differs == (max(now + 1 - ahead, 320) if name == "exact" else now + 1)


def test_fitted_learns_from_the_training_split_alone():
    site = random_site(1)
    last = split_steps(site.net_load, "train")[-1]

    def fitted(changed):
        bump = np.arange(len(site.net_load)) == changed
        data = replace(site, net_load=site.net_load + bump, demand=site.demand + bump)
        return as_forecaster("fitted", data)

    assert fitted(last + 1) == fitted(-1) != fitted(last)


def test_fitted_on_the_bundled_year():
    year = load_site()
    fitted = as_forecaster("fitted")
    np.testing.assert_allclose(errors(fitted, year)[[0, 3, 9]], [0.80, 0.98, 1.24], atol=0.01)
    alone = errors(fitted, Site(year.net_load))
    assert (errors(fitted, year) < alone).all()
    assert (alone < 0.92 * errors(as_forecaster("persistence"), year)).all()


@pytest.mark.parametrize(
    "site",
    [
        random_site(2, days=4),
        Site(random_site(3, days=12).net_load),
        random_site(4, days=30, gaps=[(first, first + 30) for first in range(100, 2800, 170)]),
    ],
    ids=["four days", "net load alone", "gaps"],
)
def test_fitted_is_sensible_with_poor_data(site):
    fitted, held = (
        errors(as_forecaster(name, site), site, "test") for name in ("fitted", "persistence")
    )
    assert (fitted < 1.05 * held).all() and fitted[-1] < 0.97 * held[-1]


@pytest.mark.parametrize("loads", [[5.0], np.zeros(900), np.full(900, 0.1), np.arange(900) * 1e150])
def test_fitted_falls_back_on_persistence(loads):
    site = load_site(loads)
    assert (as_forecaster("fitted", site).predict(site) == site.net_load[:, None]).all()


def test_the_time_of_day_stands_in_for_history():
    site = random_site(5, days=40, start=datetime(2024, 1, 1))
    fitted = as_forecaster("fitted", site)
    morning = slice(30 * 96 + 24, 30 * 96 + 72)
    truth = as_forecaster("exact").predict(site)[morning]

    def error(start):
        forecasts = fitted.predict(Site(site.net_load[morning], start=start))
        return np.abs(forecasts - truth).mean()

    assert error(datetime(2024, 1, 31, 6)) < error(datetime(2024, 1, 31, 12))


@pytest.mark.parametrize("name", ["fitted", "persistence"])
def test_parts_add_up_and_are_left_aside_if_they_do_not(name):
    site = random_site(6)
    forecaster = as_forecaster(name, site)
    parts = forecaster.predict_parts(site)
    assert min(table.min() for table in parts.values()) >= 0
    np.testing.assert_allclose(
        parts["demand"] - parts["wind"] - parts["solar"], forecaster.predict(site), atol=1e-9
    )
    in_kilowatts = replace(site, demand=1000 * site.demand)
    np.testing.assert_array_equal(
        forecaster.predict(in_kilowatts), forecaster.predict(Site(site.net_load))
    )
    assert list(forecaster.predict_parts(in_kilowatts)) == ["net_load"]


def test_supplied_forecasts_and_their_holes():
    demand = np.array(LOADS)
    issues = Forecast(issued=[0, 0, 1, 2], target=[1, 2, 2, 3], values=[1.5, 3.0, 4.5, 7.5])
    site = Site(demand, demand, np.zeros(4), forecasts={"demand": issues})
    expected = [[1.5, 3], [4.5, 4.5], [7.5, 7.5], [9, 9]]  # at step 1, step 3's is not yet issued
    for name in (ID, "ServerScaling-v0"):
        with pytest.warns(UserWarning, match="no forecast for 20%"):
            env = gym.make(
                name,
                data=site,
                split="all",
                episode_steps=4,
                forecast_steps=2,
                forecaster="supplied",
            )
        np.testing.assert_allclose(shown(env), expected, rtol=1e-6)


def test_loads_given_to_reset():
    site = random_site(7)
    loads = site.net_load[500:700]
    env = make(data=site, episode_steps=96, forecaster="fitted")
    expected = env.unwrapped.forecaster.predict(Site(loads))
    np.testing.assert_allclose(shown(env, options={"net_load": loads}), expected, atol=1e-5)
    for forecaster in ("exact", 0 * TABLE):
        options = {"net_load": LOADS[::-1], "forecasts": TABLE}
        np.testing.assert_array_equal(shown(tiny(forecaster=forecaster), options=options), TABLE)


@pytest.mark.parametrize("forecaster", ["exact", "persistence", "fitted"])
def test_a_batch_plays_given_loads_beside_the_split(forecaster):
    site = random_site(8)
    arguments = {"data": site, "episode_steps": 30, "forecaster": forecaster, "forecast_steps": 3}
    loads, table = site.net_load[:90].reshape(3, 30), site.demand[:270].reshape(3, 30, 3)
    options = [
        {"episode": 2},
        {"net_load": loads[1]},
        {"net_load": loads[2], "forecasts": table[2]},
    ]
    envs, mask = gym.make_vec(ID, 3, **arguments), np.eye(3, dtype=bool)
    envs.reset(options={"episode": 2})
    envs.reset(options={"net_load": loads, "reset_mask": mask[1]})
    rows = [envs.reset(options={"net_load": loads, "forecasts": table, "reset_mask": mask[2]})[0]]
    rows += [envs.step(np.zeros((3, 6), dtype=np.int8))[0] for _ in range(30)]
    for played, each in zip(np.swapaxes(rows, 0, 1), options, strict=True):
        np.testing.assert_array_equal(played, observations(make(**arguments), options=each))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(clone):
    env = make(data=random_site(9), episode_steps=9, forecaster="fitted", forecast_drift=1)
    env.reset(seed=0)
    other = clone(env)
    np.testing.assert_array_equal(env.step([0] * 6)[0], other.step([0] * 6)[0])
    np.testing.assert_array_equal(observations(env), observations(other))


@pytest.mark.parametrize("forecaster", ["persistence", "fitted", np.empty((4, 0))])
def test_no_forecasts_at_all(forecaster):
    env = tiny(forecaster=forecaster, forecast_steps=0, forecast_drift=1)
    assert observations(env).shape == observations(env, options={"episode": 0}).shape == (5, 7)


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        ("oracle", "'fitted'.*got 'oracle'"),
        (None, "or an array"),
        (TABLE.T, r"shape \(4, 2\).*got shape \(2, 4\)"),
        (LOADS, r"shape \(4, 2\).*got shape \(4,\)"),
        ([["a", "b"]] * 4, r"shape \(4, 2\)"),
        (np.where(TABLE == 6, np.nan, TABLE), r"finite.*nan at index \[1, 1\]"),
        ("supplied", "no forecasts.*import"),
        (as_forecaster("persistence", steps=3), "3 steps.*forecast_steps.* 2"),
        (as_forecaster(TABLE[:3], LOADS[:3], 2), "3 rows.* 4"),
    ],
)
def test_a_bad_forecaster_is_refused(forecaster, message):
    with pytest.raises(ValueError, match=message):
        tiny(forecaster=forecaster)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"net_load": [1, 2]}, r"options\['forecasts'\], an array of shape \(2, 2\)"),
        ({"net_load": [1, 2], "forecasts": TABLE}, r"shape \(2, 2\).*got shape \(4, 2\)"),
        ({"forecasts": TABLE}, "needs the loads"),
    ],
)
def test_given_loads_need_forecasts_of_their_own(options, message):
    with pytest.raises(ValueError, match=message):
        tiny(forecaster=TABLE).reset(options=options)


def test_predict_says_that_it_needs_a_site():
    with pytest.raises(TypeError, match="load_site"):
        as_forecaster("persistence").predict(np.ones(3))
