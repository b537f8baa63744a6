"""Telling a layer what the plant really did, and taking up a saved state."""

import copy
import math

import numpy as np
import pytest
from support import random_case, totals

from soo_gym.algorithms import LAYERS
from soo_gym.problems.microgrid.fleet import Fleet
from soo_gym.problems.microgrid.problem import dispatch_problem
from soo_gym.problems.servers import ServerProblem


def started(name, problem, **settings):
    layer = LAYERS[name](problem, **settings)
    layer.reset()
    return layer


def really(layer, decision):
    """The plant took `decision` in the round just played."""
    problem, applied = layer.problem, layer.applied
    cost = problem.hitting_cost(decision) + problem.distance(applied.previous, decision)
    layer.amend(decision, cost - applied.cost)


@pytest.mark.parametrize("name", ["cost_shield", "aos", "ftp"])
def test_the_ledger_is_true_and_the_bound_holds_whatever_the_plant_does(name):
    for seed in range(15):
        rng, fleet, loads, advice = random_case(seed, steps=60)
        problem = dispatch_problem(fleet)
        layer, path, spent = started(name, problem), [], []
        for problem.load, action in zip(loads.tolist(), advice, strict=True):
            dispatch = problem.describe(layer.step(problem.decode(action)))
            path.append(dispatch ^ (rng.random(fleet.size) < 0.1))
            really(layer, problem.decode(path[-1]))
            spent.append(layer.applied.total)
            assert spent[-1] <= layer.guarantee().bound + 1e-9
        assert spent == pytest.approx(totals(fleet, loads, path))
        started(name, problem).restore(layer.state())


def test_balanced_descent_keeps_its_bound_too():
    rng, problem = np.random.default_rng(0), ServerProblem(8, 1, 3, 4)
    for delta in [0.1, 0.5, 2] * 10:
        layer, problem.load = started("aobd", problem, delta=delta), 4.0
        for _ in range(40):
            problem.load = rng.choice([problem.load, rng.uniform(0, 8)], p=[0.9, 0.1]).item()
            layer.step(problem.snap(problem.load))
            if rng.random() < 0.2:
                really(layer, problem.snap(rng.uniform(0, 8)))
            assert layer.applied.total <= layer.guarantee().bound + 1e-9


@pytest.mark.parametrize("name", ["cost_shield", "aos", "ftp", "dart"])
def test_a_generator_stuck_on_adds_its_fuel_and_one_round_trip(name):
    problem = dispatch_problem(Fleet())
    layer = started(name, problem)
    layer.step(0)
    obeyed = layer.guarantee()
    layer.amend(0)
    assert str(layer.guarantee()) == str(obeyed)
    for _ in range(10):
        layer.step(0)
        really(layer, 1)
    guarantee = layer.guarantee()
    assert (guarantee.total_cost, guarantee.added) == (8 + 10, 8 + 10 + 8)
    assert guarantee.bound == obeyed.bound + 26
    assert "adds 26" in guarantee.statement
    with pytest.raises(ValueError, match="cost must be a finite number"):
        layer.amend(0, math.nan)
    layer.reset()
    assert layer.guarantee().added == 0


@pytest.mark.parametrize(
    ("name", "part", "key", "value", "message"),
    [
        ("cost_shield", "baseline", "total", math.inf, "total cannot be inf"),
        ("cost_shield", "applied", "total", 1e4, "more than its bound"),
        ("cost_shield", "applied", "position", 0b111100, "more than its bound"),
        ("cost_shield", "changes", "added", -1.0, "added cannot be"),
        ("cost_shield", None, "lead", -1.0, "lead must be"),
        ("cost_shield", None, "record", -math.inf, "record cannot be"),
        ("ftp", "applied", "total", 1e4, "more than its bound"),
        ("aos", "applied", "total", 1e4, "more than its bound"),
        ("aos", None, "stage_adv", -1.0, "stage_adv must be"),
        ("dart", None, "trust", 1.5, "trust cannot be"),
    ],
)
def test_a_state_that_the_layer_could_not_have_reached_is_refused(name, part, key, value, message):
    problem = dispatch_problem(Fleet())
    layer = started(name, problem, **({"allowance": 8} if name == "cost_shield" else {}))
    problem.load = 3.9
    layer.step(0b11)
    state = layer.state()
    layer.restore(copy.deepcopy(state))
    (state[part] if part else state)[key] = value
    with pytest.raises(ValueError, match=message):
        layer.restore(state)
