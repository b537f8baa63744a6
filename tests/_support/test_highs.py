"""Each outcome of the HiGHS adapter, on a program that has it."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import threading
import time

import highspy
import numpy as np
import pulp
import pytest

from soo_gym._support import highs, highs_run
from soo_gym._support.highs import search, solve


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


@pytest.fixture
def children(monkeypatch):
    """Every solve goes to a process of its own, and these are listed."""
    started = []

    class Listed(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(highs, "_SMALL", -1)
    monkeypatch.setattr(subprocess, "Popen", Listed)
    return started


def knapsack():
    problem = pulp.LpProblem("cover", pulp.LpMinimize)
    take = [problem.add_variable(name, cat="Binary") for name in "cab"]
    problem += pulp.lpDot([2, 3, 4], take)
    problem += pulp.lpDot([1, 2, 4], take) >= 4.5
    return problem, take


def test_a_process_of_its_own_gives_the_same_answer(children, capfd):
    problem, take = knapsack()
    assert search(problem, math.inf, start={"a": 1, "b": 1, "c": 1}) == ("optimal", 6)
    assert [x.value() for x in take] == pytest.approx([1, 0, 1])
    assert len(children) == 1
    assert capfd.readouterr() == ("", "")


def test_a_long_search_moves_to_a_process_and_keeps_what_it_found(monkeypatch):
    monkeypatch.setattr(highs, "_MOMENT", 0.3)
    status, bound = search(market_split()[0], 1.5)
    assert (status, bound) == ("feasible", pytest.approx(1000))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_the_search_and_its_process(children):
    def press():
        while not children:
            time.sleep(0.05)
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    begun = time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(market_split()[0], time_limit=60)
    finally:
        signal.signal(signal.SIGINT, before)
    assert time.monotonic() - begun < 30
    assert children[0].poll() is not None


def test_the_process_ends_and_cleans_up_when_its_caller_is_gone(tmp_path):
    folder = tmp_path / "task"
    folder.mkdir()
    highs_run.write_task(folder, highs._translate(market_split()[0]), 60, 0, {})
    command = [sys.executable, "-P", highs_run.__file__, folder]
    subprocess.run(command, stdin=subprocess.DEVNULL, timeout=30, capture_output=True, check=False)
    assert not folder.exists()


@pytest.mark.parametrize(
    ("script", "seconds", "warning"),
    [("import time; time.sleep(60)", 0.3, None), ("raise MemoryError", 60, "MemoryError")],
)
def test_a_process_that_hangs_or_dies(children, monkeypatch, tmp_path, script, seconds, warning):
    (tmp_path / "stand_in.py").write_text(script)
    monkeypatch.setattr(highs_run, "__file__", str(tmp_path / "stand_in.py"))
    with pytest.warns(RuntimeWarning, match=warning) if warning else contextlib.nullcontext():
        assert search(knapsack()[0], seconds) == ("unknown", -math.inf)
    assert all(child.poll() is not None for child in children)


def test_the_memory_limit_keeps_the_solution_and_claims_no_bound(monkeypatch):
    stopped = highspy.HighsModelStatus.kMemoryLimit
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: stopped)
    problem, take = knapsack()
    assert search(problem, math.inf) == ("feasible", -math.inf)
    assert [x.value() for x in take] == pytest.approx([1, 0, 1])
