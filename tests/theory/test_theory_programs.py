"""The programs U(t) and L(t), the recurrence that extends them, and the feasible region."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

from soo_gym import theory
from soo_gym.theory import lower_bound_lp, lower_bound_moves, upper_bound_lp

INF = math.inf
METHODS = ["auto", "pulp", "recurrence"]


@pytest.mark.parametrize("method", METHODS)
def test_known_values(method):
    upper = [upper_bound_lp(0.5, 0.5, t, method=method) for t in (1, 2, 3, 5, INF)]
    lower = [lower_bound_lp(0.5, 0.5, t, method=method) for t in (1, 2, 3, 5, 6, 7, INF)]
    assert upper == pytest.approx([4, 8, 12.8, 22.528, 25.3952])
    assert lower == pytest.approx([2, 4.8, 8.32, 16.1792, 192 / 11, -INF, 192 / 11])


# Infeasible, near the boundary, feasible, δ > 1 (where y_t > 1/δ), small α (where L rests), α > 1.
PAIRS = [(0.2, 0.7), (0.25, 0.6), (0.4, 0.5), (0.9, 0.2), (0.3, 1), (0.1, 1.6), (0.05, 2)]
PAIRS += [(0.04, 5.5), (0.01, 6.5), (0.002, 3), (1, 1), (1.5, 0.1), (3, 2)]


@pytest.mark.parametrize("program", [upper_bound_lp, lower_bound_lp])
@pytest.mark.parametrize(("alpha", "delta"), PAIRS)
def test_recurrence_matches_the_solver(program, alpha, delta):
    for t in (1, 2, 3, 4, 6, 9, 13, 18):
        solved = program(alpha, delta, t, method="pulp")
        assert program(alpha, delta, t, method="recurrence") == pytest.approx(solved, rel=1e-7)


@pytest.mark.parametrize(("alpha", "delta"), [p for p in PAIRS if theory.is_feasible(*p)])
def test_suprema(alpha, delta):
    for program in (upper_bound_lp, lower_bound_lp):
        values = [program(alpha, delta, t, method="recurrence") for t in range(1, 40)]
        assert program(alpha, delta, INF) == pytest.approx(max(values), rel=1e-7)
    assert lower_bound_lp(alpha, delta, INF) <= upper_bound_lp(alpha, delta, INF)


def test_region_matches_the_solver():
    """U(t) as solved by HiGHS levels off for exactly the feasible pairs."""
    verdicts = []
    for alpha, delta in itertools.product([0.1, 0.3, 0.5, 0.7, 0.9], [0.1, 0.3, 0.5, 0.7, 0.9, 2]):
        threshold = theory.smallest_feasible_delta(alpha)
        if threshold < delta < 1.25 * threshold:
            continue  # The plateau is beyond a solver's range.
        reach = max(t for t in range(21) if t == 0 or _solvable(alpha, delta, t))
        before, last = (upper_bound_lp(alpha, delta, t, method="pulp") for t in (reach - 1, reach))
        verdicts.append(last < before * (1 + 1e-7))
        assert verdicts[-1] == theory.is_feasible(alpha, delta), (alpha, delta)
    assert min(verdicts.count(True), verdicts.count(False)) >= 8


def _solvable(alpha, delta, t):
    return upper_bound_lp(alpha, delta, t, method="recurrence") <= 1e6


@pytest.mark.parametrize("alpha", [1e-9, 0.0125, 0.25, 0.5, 1, 1.999])
def test_threshold_is_the_last_infeasible_delta(alpha):
    delta = theory.smallest_feasible_delta(alpha)
    assert alpha + delta + 2 * math.sqrt(2 * alpha * delta) == pytest.approx(2, rel=1e-12)
    assert not theory.is_feasible(alpha, delta)
    assert theory.is_feasible(alpha, math.nextafter(delta, INF))


def test_extreme_alphas():
    assert [theory.smallest_feasible_delta(a) for a in (0, 2, INF)] == [INF, 0, 0]
    assert [theory.is_feasible(a, 3) for a in (0, 1e-300, INF)] == [False, True, True]


def test_infeasible_pairs_grow_until_floats_overflow():
    alpha, delta = 0.2, 0.5
    root = max(np.roots([alpha + delta + alpha * delta, -(2 + alpha + delta), 2]))
    for program in (upper_bound_lp, lower_bound_lp):
        assert program(alpha, delta, 801) / program(alpha, delta, 800) == pytest.approx(root)
        assert 1e250 < program(alpha, delta, 800) < INF
        assert program(alpha, delta, 1000) == program(alpha, delta, 10**15) == INF
        assert program(alpha, delta, INF) == INF
        with pytest.raises(ValueError, match="method 'pulp' needs"):
            program(alpha, delta, 50, method="pulp")


def test_near_the_boundary_the_suprema_are_huge_and_finite():
    delta = theory.smallest_feasible_delta(0.5) + 1e-4
    lower, upper = lower_bound_lp(0.5, delta, INF), upper_bound_lp(0.5, delta, INF)
    assert 1e40 < upper / 2 < lower <= upper < INF


@pytest.mark.parametrize(
    ("alpha", "delta", "t"),
    [
        (0.5, 0.5, 1),
        (0.5, 0.5, 5),
        (0.5, 0.5, INF),
        (0.2, 0.5, 300),
        (0.5, 0.338, INF),
        (0.05, 2, 18),
        (0.002, 3, 100),
        (1, 1, 1),
    ],
)
def test_moves_are_feasible_and_attain_the_value(alpha, delta, t):
    moves = lower_bound_moves(alpha, delta, t)
    distance = 1 + moves.cumsum()
    cost = (moves + alpha * distance).cumsum()
    assert t in (len(moves), INF)
    assert (moves >= 0).all()
    assert (delta * cost + alpha * distance <= 2 * (distance - moves) * (1 + 1e-12)).all()
    assert cost[-1] == pytest.approx(lower_bound_lp(alpha, delta, t), rel=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: upper_bound_lp(0, 0.5, 1), "alpha"),
        (lambda: upper_bound_lp(0.5, math.nan, 1), "delta"),
        (lambda: upper_bound_lp(0.5, 0.5, 0), "t must"),
        (lambda: lower_bound_lp(0.5, 0.5, 2.5), "t must"),
        (lambda: lower_bound_lp(0.5, 0.5, 2, method="cbc"), "method"),
        (lambda: lower_bound_moves(0.5, 0.5, 7), "no solution at t=7"),
        (lambda: lower_bound_moves(0.2, 0.5, INF), "t must be finite"),
        (lambda: theory.is_feasible(-1, 0.5), "alpha"),
        (lambda: theory.smallest_feasible_delta(math.nan), "alpha"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_guarantees_load_no_solver():
    code = (
        "import sys, soo_gym.theory as t; t.aos_robustness(0.5, 0.5, 0.5);"
        "sys.exit(bool({'pulp', 'highspy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
