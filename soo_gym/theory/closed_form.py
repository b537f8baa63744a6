"""The paper's closed form Ũ (Proposition C.2), for comparison with U(∞)."""

import math
from decimal import Decimal, Overflow, localcontext

from soo_gym.theory._arguments import positive
from soo_gym.theory._recurrence import PRECISE
from soo_gym.theory.region import is_feasible


def upper_bound_closed_form(alpha: float, delta: float) -> float:
    """Return Ũ as the paper writes it, or infinity for an infeasible pair.

    **Ũ is not a guarantee.** It falls below U(∞) near the boundary of the feasible region and
    for large α or δ. `upper_bound_lp(alpha, delta, math.inf)` is the value that the proof
    supports. Where α + δ(1 + α) = 2 the formula is 0/0, and its limit is returned.

    >>> round(upper_bound_closed_form(0.5, 0.5), 1)
    90.7
    """
    alpha, delta = positive("alpha", alpha), positive("delta", delta)
    if not is_feasible(alpha, delta):
        return math.inf
    # The terms cancel to second order around the 0/0, which floats cannot follow.
    with localcontext(PRECISE) as context:
        context.traps[Overflow] = False
        a, d = Decimal(alpha), Decimal(delta)
        c, n = a + d * (1 + a), 2 / (a * d)
        if c == 2:
            return float(a * (1 + n * (n + 1) / 4))
        growth = a * (2 / c) ** n
        return float(growth + 2 / (2 - c) ** 2 * (growth - (2 - a) / d + 1))
