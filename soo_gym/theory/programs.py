"""The linear programs U(t) and L(t) (Definitions 3.1 and 3.3)."""

from __future__ import annotations

import math
from typing import Any

from soo_gym._support.checks import Floats, choice, integer
from soo_gym._support.highs import solve
from soo_gym.theory import _recurrence
from soo_gym.theory._arguments import positive
from soo_gym.theory.region import is_feasible

_METHODS = ("auto", "pulp", "recurrence")
_LONGEST = 10**15  # Keeps the recurrence within the decimal module's exponents.
_MOST_MOVES = 10**6
_SOLVER_RANGE = "t <= 100, alpha and delta from 0.001 to 1000, and values up to 1e6"


def upper_bound_lp(alpha: float, delta: float, t: float, *, method: str = "auto") -> float:
    """Return U(t): AOS's cost over t rounds on the advice, per unit of the baseline's cost.

    Args:
        alpha: The growth of the hitting costs, finite and positive.
        delta: AOS's parameter δ.
        t: A number of rounds, or `math.inf` for the supremum, which is infinite for an
            infeasible pair. At a finite `t` the result is infinite only if it overflows a float.
        method: "pulp" solves the program as the paper writes it, and raises ValueError beyond
            the range in which a solver is accurate. "recurrence" follows its tight constraints,
            at any size. "auto" takes the first where it can and the second elsewhere.

    >>> round(upper_bound_lp(0.5, 0.5, 3), 6), round(upper_bound_lp(0.5, 0.5, math.inf), 6)
    (12.8, 25.3952)
    """
    alpha, delta, rounds = _arguments(alpha, delta, t)
    method = choice("method", method, _METHODS)
    if rounds is None:
        if not is_feasible(alpha, delta):
            return math.inf
        rounds = _recurrence.rising_rounds(alpha, delta) + 1  # U is constant from here on.
    value = _recurrence.upper_value(alpha, delta, rounds)
    if _use_solver(method, alpha, delta, rounds, value):
        return _optimum(_upper_program(alpha, delta, rounds))
    return value


def lower_bound_lp(alpha: float, delta: float, t: float, *, method: str = "auto") -> float:
    """Return L(t): the ratio that t rounds of bad advice can force on a consistent algorithm.

    The algorithm is any deterministic one that always pays at most 1 + ε times the advice's
    total, for some ε < δ (Proposition D.1).

    For a feasible pair the program has no solution once t is large, as no advice can hold the
    algorithm that long. L(t) is then `-math.inf`, the maximum of an empty set. If α(1 + δ) > 2
    this is so for every t, and for the supremum.

    Args:
        alpha: The growth of the hitting costs, finite and positive.
        delta: The δ of the consistency 1 + δ.
        t: A number of rounds, or `math.inf` for the supremum.
        method: "pulp" solves the program as the paper writes it, "recurrence" follows its tight
            constraints at any size, and "auto" takes the first where a solver is accurate.

    >>> round(lower_bound_lp(0.5, 0.5, 3), 6), lower_bound_lp(0.5, 0.5, 20)
    (8.32, -inf)
    """
    alpha, delta, rounds = _arguments(alpha, delta, t)
    method = choice("method", method, _METHODS)
    if rounds is None:
        if not is_feasible(alpha, delta):
            return math.inf
        rounds = _worst_horizon(alpha, delta)
    value = _recurrence.lower_value(alpha, delta, rounds)
    # Without a solution L(t) says nothing of the program's scale, but U(t), its bound, does.
    if _use_solver(method, alpha, delta, rounds, _recurrence.upper_value(alpha, delta, rounds)):
        return _optimum(_lower_program(alpha, delta, rounds))
    return value


def lower_bound_moves(alpha: float, delta: float, t: float) -> Floats:
    """Return the moves Δ_1, ..., Δ_t of the advice that attain L(t), with shape (t,).

    `t=math.inf` picks the horizon at which L is largest. A move that overflows a float is
    infinite. Raises ValueError if no moves attain the value.

    >>> lower_bound_moves(0.5, 0.5, 3).tolist()
    [1.0, 1.2, 1.28]
    """
    alpha, delta, rounds = _arguments(alpha, delta, t)
    if rounds is None:
        if not is_feasible(alpha, delta):
            raise ValueError(f"t must be finite: L(t) is unbounded for {alpha=}, {delta=}")
        rounds = _worst_horizon(alpha, delta)
    moves = _recurrence.lower_moves(alpha, delta, integer("t", rounds, 1, _MOST_MOVES))
    if moves is None:
        raise ValueError(f"L(t) has no solution at t={rounds} for {alpha=}, {delta=}")
    return moves


def _arguments(alpha: float, delta: float, t: float) -> tuple[float, float, int | None]:
    """Check the arguments; None stands for the supremum over t."""
    supremum = isinstance(t, float) and t == math.inf
    rounds = None if supremum else integer("t", t, 1, _LONGEST)
    return positive("alpha", alpha), positive("delta", delta), rounds


def _worst_horizon(alpha: float, delta: float) -> int:
    """Return the t at which L peaks: where the tight moves end, or one round later."""
    last = max(_recurrence.rising_rounds(alpha, delta), 1)
    return max(last, last + 1, key=lambda t: _recurrence.lower_value(alpha, delta, t))


def _use_solver(method: str, alpha: float, delta: float, t: int, scale: float) -> bool:
    accurate = t <= 100 and min(alpha, delta) >= 1e-3 and max(alpha, delta) <= 1e3 and scale <= 1e6
    if method == "pulp" and not accurate:
        raise ValueError(f"method 'pulp' needs {_SOLVER_RANGE}; use 'auto' or 'recurrence'")
    return accurate and method != "recurrence"


def _upper_program(alpha: float, delta: float, t: int) -> Any:
    """Write Definition 3.1, with rounds counted from 0."""
    import pulp

    problem = pulp.LpProblem("upper_bound", pulp.LpMinimize)
    u = problem.add_variable("u")
    y = [problem.add_variable(f"y{s}", lowBound=0) for s in range(t)]
    problem += 1 * u
    for s in range(t):
        weighted = pulp.lpSum((1 + alpha * (i - s + 1)) * y[i] for i in range(s, t))
        row = delta * weighted + alpha * pulp.lpSum(y[s:-1]) - 2 * pulp.lpSum(y[s + 1 :])
        problem += row >= 1 + alpha * (t - s)
        problem += u >= 2 * y[s] + delta * pulp.lpSum(y[s:]) - 1
    return problem


def _lower_program(alpha: float, delta: float, t: int) -> Any:
    """Write Definition 3.3."""
    import pulp

    problem = pulp.LpProblem("lower_bound", pulp.LpMaximize)
    distance, cost = 1, 0
    for s in range(t):
        move = problem.add_variable(f"move{s}", lowBound=0)
        before, distance = distance, distance + move
        cost = cost + move + alpha * distance
        problem += delta * cost + alpha * distance <= 2 * before
    problem += cost
    return problem


def _optimum(problem: Any) -> float:
    status = solve(problem)
    if status == "infeasible":
        return -math.inf
    if status != "optimal":
        raise RuntimeError(f"HiGHS ended with status {status!r}; use method='recurrence'")
    return float(problem.objective.value())
