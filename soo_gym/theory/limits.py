"""What no algorithm can achieve. Every ratio is at least 1, so no bound here is below 1."""

import math

from soo_gym.theory._arguments import extended, positive
from soo_gym.theory.programs import lower_bound_lp
from soo_gym.theory.region import is_feasible


def exponential_lower_bound(alpha: float, delta: float) -> float:
    """Return the robustness that a consistent deterministic algorithm cannot beat (Theorem 3.4).

    Consistent means paying at most 1 + ε times the advice's total on every input, for some
    ε < δ. The result is the theorem's (αδ/4)·(2/c)^n, with c = α + δ(1 + α) and
    n = (2 − α(1 − δ²))/(αδ(1 + δ)), capped at sup L(t): the formula can exceed that supremum,
    which is all that is proved, and is usually far below it. Infinite for an infeasible pair.

    >>> round(exponential_lower_bound(0.25, 0.7), 2), exponential_lower_bound(0.2, 0.5)
    (1.64, inf)
    """
    alpha, delta = positive("alpha", alpha), positive("delta", delta)
    if not is_feasible(alpha, delta):
        return math.inf
    c = alpha + delta * (1 + alpha)
    if c >= 2:
        return 1.0  # Here αδ < 2 and (2/c)^n ≤ 1, or else L(t) has no solution.
    rounds = (2 - alpha * (1 - delta**2)) / (alpha * delta * (1 + delta))
    try:
        formula = math.exp(math.log(alpha * delta / 4) + rounds * math.log(2 / c))
    except OverflowError:
        formula = math.inf
    return max(1.0, min(formula, lower_bound_lp(alpha, delta, math.inf, method="recurrence")))


def memoryless_lower_bound(alpha: float) -> float:
    """Return the consistency that a robust memoryless algorithm cannot beat (Theorem 3.8).

    The algorithm is scale- and rotation-invariant, and α < 1/4. The result is the smaller of the
    two explicit ratios of Appendix F, which approaches 1/sqrt(8α) as α falls.

    >>> round(memoryless_lower_bound(1e-4), 2)
    35.61
    """
    alpha = positive("alpha", alpha)
    if alpha >= 0.25:
        raise ValueError(f"alpha must be below 0.25, got {alpha}")
    reach = math.sqrt(1 - 2 * alpha)
    rest = 2 * alpha / (1 + reach)  # 1 − reach, without the cancellation.
    hitting = alpha * (1 + alpha / 2 + reach)
    retreating = math.sqrt(2 * rest) / hitting
    approaching = (math.sqrt(alpha * (alpha + 2)) + alpha * (1 + alpha / 2)) / (
        rest + alpha + hitting
    )
    return max(1.0, min(retreating, approaching))


def one_dimensional_lower_bound(delta: float) -> float:
    """Return the robustness that (1 + δ)-consistency rules out beating on a line (Theorem 3.10).

    It is 1/(2δ), for deterministic algorithms and convex costs.

    >>> one_dimensional_lower_bound(0.1)
    5.0
    """
    return max(1.0, 1 / (2 * positive("delta", delta)))


def squared_distance_lower_bound(alpha: float, beta: float = math.inf) -> float:
    """Return the consistency that no robust algorithm beats if moves cost ‖·‖²/2 (Lemma A.1).

    Here the hitting costs are `alpha`-strongly convex and `beta`-strongly smooth.

    >>> squared_distance_lower_bound(0.5)
    2.0
    """
    alpha, beta = positive("alpha", alpha), extended("beta", beta)
    if beta < alpha:
        raise ValueError(f"beta must be at least alpha ({alpha}), got {beta}")
    return max(1.0, (1 + math.sqrt(1 + 4 / alpha)) / (2 * (1 + 1 / beta)))
