"""Bounds and plans from Lagrangian relaxation, against exact optima of small fleets."""

import itertools
import math
import time

import numpy as np
import pytest
from support import every_dispatch, make, random_fleet, random_loads

from soo_gym import Fleet, offline_optimum
from soo_gym._support.clock import Clock
from soo_gym.problems.microgrid.decomposition_bound import decomposition_bound
from soo_gym.problems.microgrid.lagrangian_bound import lagrangian_bound, plan_costs, plan_dispatch
from soo_gym.problems.microgrid.local_search import LocalSearch


def spread_fleet(size):
    rng = np.random.default_rng(size)
    capacities = rng.uniform(1, 3, size) * 6 / size
    return Fleet(capacities * rng.uniform(0.5, 1, size), capacities, 4 * capacities)


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_exceeds_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(
        "soo_gym.problems.microgrid.decomposition_bound._CELLS", [1, 2000][seed % 2]
    )
    monkeypatch.setattr("soo_gym.problems.microgrid.decomposition_bound._ROUNDS", 80)
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, size=1 + seed % 8, uniform=False)
    loads = random_loads(rng, fleet, 25) * [0.3, 1, 1.5][seed % 3]
    exact = offline_optimum(loads, "dp", fleet=fleet).cost
    relaxed = lagrangian_bound(fleet, loads[None], rounds=80)
    # An overstated cost keeps the search pressing upwards.
    tighter = decomposition_bound(fleet, loads, relaxed, 1.1 * exact, Clock())
    assert 0.7 * exact <= relaxed.bound[0] <= exact + 1e-9
    assert 0.9 * exact <= tighter <= exact + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_bounds_and_plans_after_a_given_dispatch(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, size=3, uniform=False)
    loads = np.array([random_loads(rng, fleet, 3) for _ in range(2)])
    previous = rng.integers(2, size=(2, 3), dtype=np.int8)
    paths = np.array(list(itertools.product(every_dispatch(fleet), repeat=3)))
    exact = [min(fleet.cost(x, p, y) for p in paths) for x, y in zip(loads, previous, strict=True)]
    assert (lagrangian_bound(fleet, loads, previous).bound <= np.add(exact, 1e-9)).all()
    plans = plan_dispatch(fleet, loads, previous)
    assert plan_costs(fleet, loads, plans, previous) == pytest.approx(exact)


def test_no_sweep_raises_the_cost_and_the_search_nears_the_optimum():
    rng, fleet = np.random.default_rng(0), spread_fleet(10)
    loads, off = np.array([random_loads(rng, fleet, 90) for _ in range(2)]), np.zeros((2, 10), "i1")
    start = rng.integers(2, size=(2, 90, 10), dtype=np.int8)
    search, costs = LocalSearch(fleet, loads, off, start, lagrangian_bound(fleet, loads).shares), []
    for _ in range(50):
        costs.append(plan_costs(fleet, loads, search.dispatch, off))
        search.sweep()
    assert (np.diff(costs, axis=0) <= 1e-9).all()
    assert costs[-1] == pytest.approx([offline_optimum(x, fleet=fleet).cost for x in loads], 0.005)


@pytest.mark.parametrize(("size", "gap"), [(15, 0.02), (100, 0.01)])
def test_a_large_fleet_is_certified_without_highs(size, gap, monkeypatch):
    monkeypatch.setattr("soo_gym._support.highs.search", None)
    fleet, loads = spread_fleet(size), make(split="validation").episode_loads()[7]
    best = offline_optimum(loads, fleet=fleet, gap=gap, time_limit=math.inf)
    assert not best.optimal
    assert 0 < best.gap <= gap
    assert best.cost == fleet.cost(loads, best.dispatch)


@pytest.mark.parametrize("free", [{"shortfall_penalty": 0}, {"net_load": [-1.0] * 80}])
def test_a_large_fleet_with_nothing_to_pay(free):
    best = offline_optimum(**{"net_load": [5.0] * 80} | spread_fleet(20).arguments() | free)
    assert (best.cost, best.lower_bound, best.optimal) == (0, 0, True)


def test_work_too_slow_for_its_time_is_given_up_early(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def work(steps):
        for _ in Clock(100).paced(steps):
            now[0] += 1

    work(99)
    with pytest.raises(TimeoutError):
        work(101)
    assert now[0] < 99 + 25


@pytest.mark.parametrize(("size", "capacities"), [(10_000, range(1, 10_001)), (20_001, 2)])
def test_too_many_generators_are_refused(size, capacities):
    with pytest.raises(ValueError, match=f"at most 9,999 generators, or 20,000 .* has {size:,}"):
        Fleet([1] * size, capacities)


def test_a_large_fleet_is_refused_only_what_would_take_minutes():
    assert Fleet([1] * 20_000).size == 20_000
    env = make(fleet=spread_fleet(9_999))
    env.reset(options={"net_load": [2.0, 2.0]})
    assert env.step(np.zeros(9_999, dtype=np.int8))[1] == -6
    with pytest.raises(ValueError, match=r"3,000 generators .* not 9,999; use action_mode='level'"):
        env.unwrapped.problem.minimize(())
