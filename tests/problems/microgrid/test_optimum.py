import itertools
import time

import numpy as np
import pytest
from support import every_dispatch, make, random_fleet, random_loads, totals

from soo_gym import Fleet, offline_optimum, states
from soo_gym._support.clock import Stall
from soo_gym.problems.microgrid import optimum


@pytest.mark.parametrize("seed", range(20))
def test_dp_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, size=2, uniform=seed % 2 == 0)
    loads = random_loads(rng, fleet, 5)
    paths = itertools.product(every_dispatch(fleet), repeat=5)
    best = offline_optimum(loads, "dp", fleet=fleet)
    assert best.cost == pytest.approx(min(totals(fleet, loads, path)[-1] for path in paths))
    assert best.cost == pytest.approx(totals(fleet, loads, best.dispatch)[-1])


@pytest.mark.parametrize("seed", range(16))
def test_dp_equals_milp(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, size=1 + seed % 7, uniform=seed % 2 == 0)
    loads = random_loads(rng, fleet, 20)
    dp, milp = (offline_optimum(loads, method, **fleet.arguments()) for method in ("dp", "milp"))
    assert dp.cost == pytest.approx(milp.cost, rel=1e-6)
    assert (dp.optimal, milp.optimal, milp.method) == (True, True, "milp")


@pytest.mark.parametrize("free", ["fuel_costs", "switching_costs", "shortfall_penalty"])
def test_zero_costs(free):
    fleet = {"fuel_costs": [1, 2], free: [0, 0] if free == "fuel_costs" else 0}
    dp, milp = (offline_optimum([3, 0, 4, 4], method, **fleet).cost for method in ("dp", "milp"))
    assert dp == pytest.approx(milp)


def test_a_long_instance_is_solved_in_blocks_with_the_same_result(monkeypatch):
    rng = np.random.default_rng(0)
    fleet = random_fleet(rng, size=4, uniform=False)
    loads = random_loads(rng, fleet, 203)
    whole = offline_optimum(loads, fleet=fleet)
    monkeypatch.setattr(states, "_TABLE_ENTRIES", 1)
    assert (offline_optimum(loads, fleet=fleet).dispatch == whole.dispatch).all()


def test_the_test_splits_optimum():
    costs = [offline_optimum(loads).cost for loads in make(split="test").episode_loads()]
    assert sum(costs) == pytest.approx(16276.3, abs=0.05)


def test_a_solve_that_was_cut_short_is_not_called_optimal():
    rng = np.random.default_rng(0)
    capacities = rng.uniform(1, 3, 30)
    fleet = Fleet(capacities * rng.uniform(1, 1.001, 30), capacities, 0.01, 30)
    loads = random_loads(rng, fleet, 30)
    best = offline_optimum(loads, fleet=fleet, time_limit=2)
    assert (best.optimal, best.method) == (False, "milp")
    assert best.cost == pytest.approx(totals(fleet, loads, best.dispatch)[-1])
    assert 0.97 * best.cost < best.lower_bound < best.cost


def test_the_default_time_limit_warns_and_still_gives_a_dispatch_and_a_bound(monkeypatch):
    monkeypatch.setattr(optimum, "DEFAULT_TIME_LIMIT", 1e-4)
    rng = np.random.default_rng(0)
    fleet = random_fleet(rng, size=9, uniform=False)
    loads = random_loads(rng, fleet, 60)
    with pytest.warns(RuntimeWarning, match="no dispatch was proved optimal"):
        found = offline_optimum(loads, "milp", fleet=fleet)
    exact = offline_optimum(loads, "dp", fleet=fleet).cost
    assert not found.optimal
    assert 0 < found.lower_bound <= exact <= found.cost + 1e-9


@pytest.mark.parametrize(("money", "power"), [(1e-8, 1), (1e8, 1), (1, 1e-7), (1, 1e7)])
def test_the_milp_is_right_in_any_units(money, power):
    rng = np.random.default_rng(1)
    base = random_fleet(rng, size=5, uniform=False)
    loads = random_loads(rng, base, 12)
    penalty = base.shortfall_penalty * money / power
    fleet = Fleet(
        base.fuel_costs * money, base.capacities * power, base.switching_costs * money, penalty
    )
    found = offline_optimum(loads * power, "milp", fleet=fleet)
    assert found.cost / money == pytest.approx(offline_optimum(loads, fleet=base).cost)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"net_load": [np.nan]}, "net_load must be finite"),
        ({"step_minutes": 7}, "step_minutes"),
        ({"stall_time": 0}, "stall_time"),
        ({"method": "lp"}, "method must be one of"),
        ({"fuel_cost": [1]}, "unknown fleet setting 'fuel_cost'"),
        ({"method": "dp", "fuel_costs": [1] * 15, "capacities": range(1, 16)}, "use method='milp'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        offline_optimum(**{"net_load": [1.0]} | arguments)


def test_a_search_has_stalled_when_its_gap_closes_too_slowly(monkeypatch):
    now, said = [0.0], []
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    stall = Stall(2, cost=200, bound=100)
    for now[0], found in [(1.5, {"bound": 106}), (3, {"cost": 197}), (4, {"cost": 300})]:
        said.append(stall(**found))
    assert said == [False, False, True]
    assert not stall(bound=108)


@pytest.mark.parametrize("steps", [30, 60])  # in HiGHS, and in the decomposition bound
def test_a_stalled_search_ends_long_before_its_limit(steps):
    rng = np.random.default_rng(0)
    capacities = rng.uniform(1, 3, 30)
    fleet = Fleet(capacities * rng.uniform(1, 1.001, 30), capacities, 0.01, 30)
    began = time.monotonic()
    best = offline_optimum(
        random_loads(rng, fleet, steps), fleet=fleet, time_limit=60, stall_time=0.05
    )
    assert time.monotonic() - began < 20
    assert not best.optimal and 0.9 * best.cost < best.lower_bound < best.cost
