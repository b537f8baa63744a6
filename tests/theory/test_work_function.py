"""The work function's bound against the optimum on uniform fleets."""

import itertools

import numpy as np
import pytest
from support import random_fleet, random_loads

from soo_gym import Fleet, offline_optimum, theory
from soo_gym.algorithms.baselines import WorkFunction, make_baseline
from soo_gym.problems.microgrid.problem import dispatch_problem


def play(fleet, baseline, next_load, steps):
    """The loads that `next_load(step, generators on)` chooses, and what the baseline pays."""
    problem = dispatch_problem(fleet, "level")
    named = isinstance(baseline, str)
    player = make_baseline(problem, baseline) if named else WorkFunction(problem, baseline, "")
    player.reset()
    loads, levels = [], [0]
    for step in range(steps):
        problem.load = float(next_load(step, levels[-1]))
        loads.append(problem.load)
        levels.append(player.decide())
    return np.array(loads), fleet.levels[levels[1:]]


def ratio(fleet, loads, dispatch):
    return fleet.cost(loads, dispatch) / offline_optimum(loads, fleet=fleet).cost


@pytest.mark.parametrize(
    ("baseline", "weight"), [("work_function", 1), ("hysteresis", 0.25), (3, 3)]
)
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_at_every_length(baseline, weight, seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, uniform=True)
    wave, size = random_loads(rng, fleet, 150), fleet.capacities[0]

    def contrary(step, on):
        return size * rng.uniform(0, 1.2) if on == 0 else rng.choice([0, 0, 0, (on + 1) * size])

    loads, dispatch = play(fleet, baseline, contrary if seed % 2 else lambda t, _: wave[t], 150)
    for steps in (1, 2, 3, 5, 10, 30, 150):
        best = offline_optimum(loads[:steps], fleet=fleet).cost
        bound = theory.work_function_ratio(weight) * best + 1e-5 * weight * fleet.diameter * steps
        assert fleet.cost(loads[:steps], dispatch[:steps]) <= bound + 1e-9


@pytest.mark.parametrize(("baseline", "weight"), [("work_function", 1), ("hysteresis", 0.25)])
def test_the_ratio_is_tight(baseline, weight):
    fleet = Fleet([1.0], 1.0, 200 / weight, shortfall_penalty=1000)
    nudges = itertools.cycle([0.4009, 0.002])  # nearly enough for a start, then just enough
    loads, dispatch = play(fleet, baseline, lambda _, on: 0 if on else next(nudges), 16_000)
    assert 0.98 < ratio(fleet, loads, dispatch) / theory.work_function_ratio(weight) <= 1


def test_the_term_for_ties_is_needed():
    fleet = Fleet([0.0], 1.0, 1.0, shortfall_penalty=1.0)
    loads, dispatch = play(fleet, "work_function", lambda t, _: 0.9e-5 if t > 1 else 1, 100)
    assert not dispatch.any()
    assert fleet.cost(loads, dispatch) == pytest.approx(2 + 98 * 0.9e-5)
    assert offline_optimum(loads, fleet=fleet).cost == 1
