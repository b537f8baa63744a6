"""Noisy meters, a worn battery, failed starts and absurd readings."""

import json

import gymnasium as gym
import numpy as np
import pytest
from real_plant import DAY, Island, run
from support import FIXTURES, OFF

from soo_gym import Dispatcher, Plant, ReadingWarning, agents
from soo_gym.forecasts import as_forecaster
from soo_gym.wrappers import CostShield

NAN = float("nan")
FIRST_ONLY = [1, 0, 0, 0, 0, 0]
LOOSE = {"forecast_steps": 0, "allowance": 1e9, "patience": 1e9}  # so that advice is followed


def first_and_battery(share):
    return lambda observation: np.r_[FIRST_ONLY, share].astype(np.float32)


def test_a_month_with_every_fault():
    island = Island(efficiency=0.9, dead={0: range(5 * DAY, 15 * DAY)})
    dispatcher, warned = run(island, 30, noise=0.01, missing=0.05)
    info, guarantee = dispatcher.info, dispatcher.guarantee()
    assert info["total_cost"] == pytest.approx(island.cost, rel=0.005)
    assert island.cost < guarantee.bound < 1.12 * info["baseline_cost"]
    assert "estimate" in guarantee.statement
    assert island.shed < 4 and info["total_unserved"] == pytest.approx(island.shed, abs=0.6)
    for cause in ("generator 1 ", "below the model", "got -9999"):
        assert any(cause in message for message in warned)
    assert not info["out_of_order"].any()  # a test has found it mended
    assert len(dispatcher.to_json()) < 6000


@pytest.mark.parametrize("percent", [False, True])
def test_bad_advice_cannot_spend_the_noise(percent):
    def advice(rng):
        return rng.uniform(-1, 1, 7).astype(np.float32)

    settings = {"advice": advice, "patience": 1e9}
    dispatcher, warned = run(island := Island(), 8, noise=0.01, percent=percent, **settings)
    guarantee = dispatcher.guarantee()
    assert guarantee.total_cost == pytest.approx(island.cost, rel=0.005)
    assert guarantee.added < 0.01 * guarantee.bound and island.cost < 1.005 * guarantee.bound
    assert not warned


def test_a_worn_battery_that_is_seldom_read_is_pointed_out():
    dispatcher, warned = run(island := Island(efficiency=0.85), 4, every=24)
    assert any("below the model" in message for message in warned)
    assert dispatcher.info["total_cost"] == pytest.approx(island.cost, rel=0.02)


def test_a_generator_that_will_not_start_is_left_out_and_tested():
    dispatcher, island, orders = (
        Dispatcher(first_and_battery(0), plant=Plant(), **LOOSE),
        Island(dead={0: range(12)}),
        [],
    )
    with pytest.warns(ReadingWarning, match="generator 1 ") as caught:
        for now in range(20):
            orders.append(dispatcher.dispatch(1.0, running=island.running))
            if now == 3:
                assert dispatcher.info["previous_unserved"] == 1.0
                assert dispatcher.info["out_of_order"].tolist() == FIRST_ONLY
            assert ((dispatcher.info["applied_action"][:6] > 0) >= orders[-1])[0]
            island.step(now, 1.0, orders[-1], dispatcher.info["applied_action"][-1])
    # Three failures, an hour's wait, a test, two hours' wait, and a test that works.
    assert [now for now, each in enumerate(orders) if each[0]] == [0, 1, 2, 7, 16, 17, 18, 19]
    assert dispatcher.info["total_unserved"] == island.shed == 0.75
    assert dispatcher.info["total_cost"] == pytest.approx(island.cost)
    assert len(caught) == 1


def test_a_fleet_says_that_a_generator_will_not_start():
    dispatcher = Dispatcher(lambda observation: FIRST_ONLY, **LOOSE)
    with pytest.warns(ReadingWarning, match="round 4: generator 1 "):
        for _ in range(4):
            dispatcher.dispatch(1.0, running=OFF)


@pytest.mark.parametrize(
    ("reading", "name"),
    [
        ({"stored_energy": 4000}, "stored_energy"),
        ({"stored_energy": "full"}, "stored_energy"),
        ({"running": [1, 0]}, "running"),
        ({"running": [1, 0, 0, 0, 0, 255]}, "running"),
        ({"available": [-1] * 6}, "available"),
        ({"flows": {"battery_flow": 900.0, "generation": NAN}}, "battery_flow"),
        ({"flows": {"unserved": -9999}}, "unserved"),
    ],
)
def test_a_reading_out_of_range_is_dropped_unless_strict(reading, name):
    told, blind, strict = (
        Dispatcher(first_and_battery(-1), plant=Plant(), strict=each, **LOOSE)
        for each in (False, False, True)
    )
    for each in (told, blind, strict, blind, blind):
        each.dispatch(1.0)
    with pytest.warns(ReadingWarning, match=name) as caught:
        for _ in range(2):
            told.dispatch(1.0, **reading)
    assert len(caught) == 1 and told.info["dropped_readings"] == (name,)
    assert told.to_json() == blind.to_json()
    before = strict.to_json()
    with pytest.raises(ValueError, match=name):
        strict.dispatch(1.0, **reading)
    assert strict.to_json() == before


@pytest.mark.parametrize(
    ("flows", "hourly", "unserved", "stored"),
    [
        ({}, 160 + 250 * 1.5 + 20 * 1.0, 0, 4 - 0.25 / 0.95),
        ({"battery_flow": 1.5}, 160 + 250 * 1.0 + 20 * 1.5, 0, 4 - 0.375 / 0.95),
        ({"battery_flow": 0.0}, 160 + 250 * 2.0 + 2000 * 0.5, 0.5, 4),
        (
            {"battery_flow": 0.45},
            160 + 250 * 2.0 + 20 * 0.5,
            0,
            4 - 0.1125 / 0.95,
        ),  # a meter's error
        ({"generation": 1.8, "unserved": 0.1}, 160 + 250 * 1.8 + 20 + 200, 0.1, 4 - 0.25 / 0.95),
    ],
)
def test_measured_flows_cost_the_round(flows, hourly, unserved, stored):
    start = {"stored_energy": 4, "running": FIRST_ONLY}
    dispatcher = Dispatcher(first_and_battery(0.25), plant=Plant(), state=start, **LOOSE)
    dispatcher.dispatch(2.5)
    dispatcher.dispatch(0.6, flows=flows)  # the generator's least, so the battery rests
    info = dispatcher.info
    assert info["total_cost"] - info["hitting_cost"] == pytest.approx(hourly / 4)
    assert (info["previous_unserved"], info["stored_energy"]) == pytest.approx((unserved, stored))


@pytest.mark.parametrize("given", [{"flows": {"imported": 1}}, {"flows": 3.0}, {"price": 50}])
def test_what_an_island_cannot_read(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        Dispatcher(np.sign, plant=Plant()).dispatch(1.0, **given)


@pytest.mark.parametrize(
    ("plant", "state"),
    [
        (None, {"stored_energy": 3, "running": [0, 1, 1, 0, 0, 0], "held": [0, 2, 0, 0, 0, 0]}),
        ({"generator": [], "battery": {"energy": 8, "power": 4}}, {"stored_energy": "500 kWh"}),
    ],
)
def test_another_step_start_and_plant_as_in_the_environment(plant, state):
    loads, arguments = (
        3 * np.sin(np.arange(30) / 3),
        {"step_minutes": 5, "forecaster": "persistence"},
    )
    env = CostShield(gym.make("HybridMicrogrid-v0", plant=plant, **arguments))
    policy = agents.CycleCharging(env)
    dispatcher = Dispatcher(policy, plant=env.unwrapped.plant, state=state, **arguments)
    dispatcher.dispatch(9.0)
    dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
    dispatcher.reset()
    observation, _ = env.reset(options={"net_load": loads, "state": state})
    for load in loads:
        dispatcher.dispatch(load)
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert all(np.array_equal(dispatcher.info[key], info[key]) for key in info)


def test_steps_that_do_not_agree_are_refused():
    hourly = as_forecaster("persistence", step_minutes=60)
    saved = Dispatcher(np.sign, forecaster=hourly).to_json()
    assert json.loads(saved)["arguments"]["step_minutes"] == 60
    for make in (
        lambda: Dispatcher(np.sign, forecaster=hourly, step_minutes=15),
        lambda: Dispatcher(agents.load("hybrid"), step_minutes=60),
        lambda: Dispatcher.from_json(saved, agents.load("supervised")),
    ):
        with pytest.raises(ValueError, match=r"step_minutes=(60, not 15|15, not 60)"):
            make()


@pytest.mark.parametrize(
    ("name", "value"),
    [("level", 2), ("charging", 0), ("covariance", [[1]]), ("misses", [-1]), ("drift", None)],
)
def test_a_damaged_estimate_is_refused(name, value):
    saved = json.loads((FIXTURES / "dispatcher-v3-island.json").read_text(encoding="utf-8"))
    saved["readings"]["battery"][name] = value
    with pytest.raises(ValueError, match="damaged"):
        Dispatcher.from_json(json.dumps(saved), np.sign)


def test_a_state_of_format_3_continues_as_it_did():
    dispatcher = Dispatcher.load(FIXTURES / "dispatcher-v3-island.json", first_and_battery(-1))
    with pytest.warns(ReadingWarning):
        for stored in (0.1, 0.3, 0.2):
            dispatcher.dispatch(3.0, [3.0] * 10, stored_energy=stored)
    info = dispatcher.info
    assert info["out_of_order"].tolist() == FIRST_ONLY
    assert (info["total_cost"], info["total_unserved"]) == pytest.approx((7965.642, 0.51990954))
