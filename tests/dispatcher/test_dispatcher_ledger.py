"""The ledger follows what the plant really does, with costs worked out apart from the product."""

import numpy as np
import pytest
from shield_support import random_plant, step
from support import OFF, ON, random_case, totals

from soo_gym import Dispatcher
from soo_gym.problems.hybrid.plant import Plant

NAN = float("nan")
pytestmark = pytest.mark.filterwarnings("ignore::soo_gym.ReadingWarning")  # of disobedience


def replaying(actions):
    left = iter(actions)
    return lambda observation: next(left)


@pytest.mark.parametrize("mode", ["binary", "level"])
@pytest.mark.parametrize("layer", ["cost_shield", "aos", "ftp", "dart"])
def test_the_ledger_is_true_and_bounded_whatever_the_fleet_does(layer, mode):
    for seed in range(5):
        rng, fleet, loads, advice = random_case(seed, steps=40)
        policy = replaying(advice if mode == "binary" else advice.sum(axis=1))
        dispatcher = Dispatcher(policy, layer, fleet=fleet, action_mode=mode, forecast_steps=0)
        path = []
        for t, load in enumerate(loads):
            ordered = dispatcher.dispatch(load, running=path[-1] if path else None)
            true = totals(fleet, loads[: t + 1], [*path, ordered])[-1]
            guarantee = dispatcher.guarantee()
            assert dispatcher.info["total_cost"] == guarantee.total_cost == pytest.approx(true)
            assert guarantee.in_expectation or true <= guarantee.bound + 1e-9
            path.append(ordered ^ (rng.random(fleet.size) < 0.15))
            if t % 9 == 0:
                dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)


def test_a_generator_that_is_forced_on_is_stated_apart():
    dispatcher = Dispatcher(lambda observation: OFF, forecast_steps=0)
    dispatcher.dispatch(0.0)
    for _ in range(10):
        assert not dispatcher.dispatch(0.0, running=[0, 0, 0, 0, 0, 1]).any()
    guarantee = dispatcher.guarantee()
    # Its start, ten rounds of its fuel, and the stop that has just been ordered again.
    assert guarantee.total_cost == guarantee.added == 8 + 10 * 2.0 + 8
    assert guarantee.bound == 48 + 36
    assert "adds 36" in guarantee.statement


def test_obedience_and_missing_readings_change_nothing():
    _, fleet, loads, advice = random_case(1)
    blind, told = (Dispatcher(replaying(advice), fleet=fleet, forecast_steps=0) for _ in range(2))
    running = None
    for load in loads:
        running = [NAN, *told.dispatch(load, running=running)[1:]]
        blind.dispatch(load)
    assert told.to_json() == blind.to_json()


def test_a_plant_that_is_running_already_pays_for_no_start_and_the_policy_sees_it():
    dispatcher = Dispatcher(lambda observation: observation[:6], forecast_steps=0)
    assert dispatcher.dispatch(12.0, running=ON).all()
    assert dispatcher.info["total_cost"] == pytest.approx(9.0)
    assert dispatcher.dispatch(12.0, running=[1, 1, 1, 1, 1, 0]).sum() == 5


def hybrid_case(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    loads = plant.total_capacity * (0.4 + 0.6 * np.sin(np.arange(40) / 3 + seed))
    usable = np.repeat(rng.random((10, plant.size)) > 0.1, 4, axis=0)

    def policy(observation):
        return rng.uniform(-1, 1, plant.size + 1).astype(np.float32)

    return rng, plant, loads, usable, policy


@pytest.mark.parametrize("seed", range(8))
def test_the_hybrid_ledger_is_true_when_an_operator_overrules_it(seed):
    rng, plant, loads, usable, policy = hybrid_case(seed)
    dispatcher, n = Dispatcher(policy, plant=plant, forecast_steps=0), plant.size
    state, paid = np.r_[np.zeros(2 * n), plant.battery.initial_energy][None], 0.0
    for load, available in zip(loads, usable, strict=True):
        measured = {"running": state[0, :n], "stored_energy": state[0, -1], "available": available}
        dispatcher.dispatch(load, **measured)
        action = dispatcher.info["applied_action"]
        after, cost = step(plant, state, [action], load, available[None])
        assert dispatcher.info["dispatch"].tolist() == after[0, :n].tolist()
        assert dispatcher.info["total_cost"] == pytest.approx(paid + cost[0])
        assert paid + cost[0] <= dispatcher.guarantee().bound * (1 + 1e-9)
        action = np.where(rng.random(n + 1) < 0.15, -action, action)
        state, cost = step(plant, state, [action], load, available[None])
        paid += cost[0]
        if rng.random() < 0.2:
            dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)


def test_a_batterys_readings():
    def idle(observation):
        seen.append(float(observation[18]))
        return np.r_[-np.ones(6), 0].astype(np.float32)

    seen, dispatcher = [], Dispatcher(idle, plant=Plant(), forecast_steps=0)
    for reading in (4.0, NAN, 8.1, None):
        dispatcher.dispatch(0.0, stored_energy=reading)
    assert seen == [0.5, 0.5, 1.0, 1.0]


def test_an_outage_lasts_while_its_reading_is_missing():
    dispatcher = Dispatcher(lambda _: np.ones(7, np.float32), plant=Plant(), forecast_steps=0)
    for available, count in (([0, 1, 1, 1, 1, 1], 5), ([NAN] * 6, 5), (None, 6)):
        assert dispatcher.dispatch(12.0, available=available).sum() == count


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layer": "aos"}, "use CostShield"),
        ({"fleet": {}}, "not both"),
        ({"action_mode": "binary"}, "for a fleet"),
    ],
)
def test_what_a_hybrid_plant_does_not_take(settings, message):
    with pytest.raises(ValueError, match=message):
        Dispatcher(np.sign, plant=Plant(), **settings)


@pytest.mark.parametrize(("described", "measured"), [(0, 8), (8, 0)])
def test_the_baseline_starts_with_the_charge_that_is_first_measured(described, measured):
    def guarantee(initial_energy, reading):
        plant = {"battery": {"energy": 8, "power": 4, "initial_energy": initial_energy}}
        dispatcher = Dispatcher(lambda _: [1, 0, 0, 0, 0, 0, 1], plant=plant, forecast_steps=0)
        for stored in (reading, *[None] * 9):
            dispatcher.dispatch(3.0, stored_energy=stored)
        found = dispatcher.guarantee()
        return found.total_cost, found.bound, found.added

    assert guarantee(described, measured) == guarantee(measured, None)


def test_a_fleet_that_does_not_start_is_in_the_ledger_of_unserved_energy():
    settings = {"forecast_steps": 0, "step_minutes": 30, "max_unserved": 0.1, "allowance": 999}
    dispatcher = Dispatcher(lambda observation: ON, patience=1e9, **settings)
    dispatcher.dispatch(3.0)
    dispatcher.dispatch(3.0, running=[1, 0, 0, 0, 0, 0])
    guarantee = Dispatcher.from_json(dispatcher.to_json(), np.sign).guarantee()
    assert guarantee.unserved == 0.5 < guarantee.unserved_bound and guarantee.max_unserved == 0.1


@pytest.mark.parametrize("seed", range(6))
def test_both_bounds_hold_through_noise_and_restarts_with_both_minimum_times(seed):
    rng, plant, loads, usable, policy = hybrid_case(seed)
    described = plant.arguments()
    for kind in described["generator"]:
        kind |= {"min_up_hours": 0.75, "min_down_hours": 0.5}
    dispatcher = Dispatcher(policy, plant=described, forecast_steps=0, max_unserved=0.5)
    readings = {}
    for load, available in zip(loads, usable, strict=True):
        orders = dispatcher.dispatch(load, available=available, **readings)
        found = dispatcher.guarantee()
        assert found.robust and found.total_cost <= found.bound * (1 + 1e-6)
        assert found.unserved <= found.unserved_bound + 1e-6
        assert found.unserved == pytest.approx(dispatcher.info["total_unserved"], abs=1e-4)
        stored = dispatcher.info["stored_energy"] + 0.02 * plant.battery.energy * rng.normal()
        readings = {"stored_energy": stored, "running": orders ^ (rng.random(plant.size) < 0.05)}
        dispatcher = Dispatcher.from_json(dispatcher.to_json(), policy)
        assert dispatcher.guarantee().bound == found.bound
