"""Each outcome of the HiGHS adapter, on a program that has it."""

import numpy as np
import pulp
import pytest

from soo_gym._support.highs import solve


def market_split():
    """A program whose solutions are easy to find and whose optimum is very hard to prove."""
    weights = np.random.default_rng(0).integers(1, 100, (6, 50))
    problem = pulp.LpProblem("split", pulp.LpMinimize)
    take = [problem.add_variable(f"x{i}", cat="Binary") for i in range(50)]
    misses = [problem.add_variable(f"miss{i}", lowBound=0) for i in range(6)]
    problem += pulp.lpSum(misses) + problem.add_variable("fixed", lowBound=1000)
    for row, miss in zip(weights.tolist(), misses, strict=True):
        excess = pulp.lpDot(row, take) - sum(row) // 2
        problem += miss >= excess
        problem += miss >= -excess
    return problem, weights, take


@pytest.mark.parametrize(("category", "best"), [("Continuous", 2.5), ("Integer", 2)])
@pytest.mark.parametrize("gap", [0.0, 0.01])
def test_optimal(category, best, gap, capfd):
    problem = pulp.LpProblem("small", pulp.LpMaximize)
    x = problem.add_variable("x", lowBound=0, cat=category)
    problem += 1 * x
    problem += 2 * x <= 5
    assert solve(problem, gap=gap) == "optimal"
    assert x.value() == pytest.approx(best)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("category", ["Continuous", "Integer"])
@pytest.mark.parametrize(("least", "status"), [(0, "unbounded"), (2, "infeasible")])
def test_no_optimum(category, least, status):
    problem = pulp.LpProblem("open", pulp.LpMaximize)
    x, y = (problem.add_variable(name, lowBound=0, cat=category) for name in "xy")
    problem += x + y
    problem += x - y <= 1
    problem += x - y >= least
    assert solve(problem) == status


@pytest.mark.parametrize("stop", [{"time_limit": 0.5}, {"gap": 0.5}])
def test_early_stop_keeps_the_incumbent(stop):
    problem, weights, take = market_split()
    assert solve(problem, **stop) == "feasible"
    misses = weights @ [x.value() for x in take] - weights.sum(axis=1) // 2
    assert 1000 + np.abs(misses).sum() <= problem.objective.value() + 1e-4


def test_stop_before_any_solution():
    assert solve(market_split()[0], time_limit=1e-9) == "unknown"


@pytest.mark.parametrize(("name", "value"), [("gap", -1), ("time_limit", 0)])
def test_bad_options(name, value):
    with pytest.raises(ValueError, match=name):
        solve(pulp.LpProblem("empty"), **{name: value})
