import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from sites import random_site
from support import FIXTURES

from soo_gym.data import Site
from soo_gym.forecasts import as_forecaster, forecaster_from_json

STEP = timedelta(minutes=15)
START = datetime(2024, 3, 1, 7, 30, tzinfo=timezone(timedelta(hours=2)))
SITE = random_site(0, days=40, gaps=[(110, 130), (2300, 2310)], start=START)


@pytest.fixture(scope="module")
def fitted():
    return as_forecaster("fitted", SITE, 5)


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


def update(live, step, **more):
    parts = {name: getattr(SITE, name)[step] for name in ("demand", "wind", "solar")}
    return live.update(SITE.net_load[step], **parts, **more)


@pytest.mark.parametrize("first", [0, 85, 280, 665, 1330, 2020, 2285, 3800])
def test_round_by_round_equals_the_table_to_the_last_bit(fitted, first):
    table, live = fitted.predict(SITE), fitted.online()
    live.prime(SITE, until=first)
    for step in range(first, first + 30):
        if np.isnan(SITE.net_load[step]):
            live.skip()
        else:
            np.testing.assert_array_equal(update(live, step), table[step])
        if step == first + 10:
            state, live = (
                through_json(live.state()),
                forecaster_from_json(fitted.to_json()).online(),
            )
            live.restore(state)
    assert len(live.state()["history"]["net_load"]) == min(first + 30, fitted.memory)


def test_net_load_alone_equals_loads_without_a_history(fitted):
    loads, live = SITE.net_load[200:310], fitted.online()
    np.testing.assert_array_equal(
        [live.update(load) for load in loads], fitted.predict(Site(loads))
    )
    assert list(live.state()["history"]) == ["net_load"]


@pytest.mark.parametrize("clock", [lambda t: t.astimezone(UTC), lambda t: t.replace(tzinfo=None)])
def test_a_later_time_leaves_a_gap(fitted, clock):
    live = fitted.online()
    live.prime(SITE, until=110)
    forecasts = update(live, 130, time=clock(START + 130 * STEP))
    np.testing.assert_array_equal(forecasts, fitted.predict(SITE)[130])


def test_bad_measurements_change_nothing(fitted):
    live = fitted.online()
    live.prime(SITE, until=50)
    state = live.state()
    for bad in ({"net_load": np.nan}, {"wind": "3"}, {"demand": np.inf}, {"time": "noon"}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            live.update(**{"net_load": 1.0} | bad)
    assert live.state() == state
    assert np.isfinite([live.update(1e308), live.update(-1e308), live.update(1.0)]).all()


@pytest.mark.parametrize("name", ["exact", "supplied"])
def test_only_measurements_can_be_forecast_from(name):
    with pytest.raises(ValueError, match="from measurements"):
        as_forecaster(name).online()


@pytest.mark.parametrize(
    "state",
    [
        None,
        {"history": {"net_load": [1.0]}},
        {"history": {"wind": [1.0]}, "due": None},
        {"history": {"net_load": [1.0], "wind": [1.0, 2.0]}, "due": None},
        {"history": {"net_load": [float("inf")]}, "due": None},
        {"history": {"net_load": [1.0] * 3000}, "due": None},
        {"history": {"net_load": [1.0]}, "due": "soon"},
    ],
)
def test_a_damaged_history_is_refused(fitted, state):
    with pytest.raises(ValueError, match="history is damaged"):
        fitted.online().restore(state)


@pytest.mark.parametrize("name", ["exact", "persistence", "fitted", "supplied"])
def test_a_forecaster_is_restored_equal(name):
    forecaster = as_forecaster(name, SITE, 5)
    assert forecaster_from_json(through_json(forecaster.to_json())) == forecaster
    assert forecaster != as_forecaster(name, SITE, 0)


def test_a_restored_array_has_only_its_name():
    restored = forecaster_from_json(as_forecaster([[1.0]], [2.0], 1).to_json())
    assert restored.name == "array"
    with pytest.raises(ValueError, match="not saved"):
        restored.predict(SITE)


def test_a_forecaster_saved_in_version_1_forecasts_as_it_did():
    saved = json.loads((FIXTURES / "forecaster-v1.json").read_text(encoding="utf-8"))
    steps = np.arange(2100)
    site = Site(np.abs(steps % 96 - 48) / 8 + steps**2 % 17 / 16, start=datetime(2024, 1, 1, 6))
    table = forecaster_from_json(saved["forecaster"]).predict(site)
    np.testing.assert_allclose(table[saved["steps"]], saved["forecasts"], rtol=1e-12)


def test_every_damage_to_a_saved_forecaster_is_refused(fitted):
    def damaged(path, value):
        saved = place = through_json(fitted.to_json())
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        return saved

    wind = "models", "wind"
    cases = [
        [],
        {},
        damaged(["name"], "oracle"),
        damaged(["steps"], 6),
        damaged(["step_minutes"], 7),
        damaged(["scheme"], "daily"),
        damaged(["utc_offset"], 1e9),
        damaged(["models"], {}),
        damaged([*wind], 3),
        damaged([*wind, "scale"], 0),
        damaged([*wind, "centre"], float("nan")),
        damaged([*wind, "levels"], [1, 0, 0, 0, 0]),
        damaged([*wind, "weights", "2 days"], [[1]]),
        damaged([*wind, "weights", "0 days", 0], [1, 2]),
        *(damaged([*wind, "weights", "0 days", 0, 0], bad) for bad in (0.5, 10**400, None, 10**9)),
    ]
    for saved in cases:
        with pytest.raises(ValueError, match="forecaster is damaged"):
            forecaster_from_json(saved)
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        forecaster_from_json(damaged(["version"], 3))
