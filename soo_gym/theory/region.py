"""The pairs (α, δ) for which AOS is robust (Definitions 3.1 and 3.3)."""

import math
from fractions import Fraction

from soo_gym.theory._arguments import extended, positive


def is_feasible(alpha: float, delta: float) -> bool:
    """Say whether U(t) stays bounded, which is when α + δ + 2·sqrt(2αδ) > 2.

    See docs/proofs/paper.md. `alpha=0` stands for costs that are not α-polyhedral for any
    α, and is never feasible.

    >>> is_feasible(0.5, 0.5), is_feasible(0.2, 0.5)
    (True, False)
    """
    alpha, delta = extended("alpha", alpha), positive("delta", delta)
    if alpha == 0 or alpha >= 2:
        return alpha > 0
    # Rational arithmetic puts every float on the right side of the boundary.
    shortfall = 2 - Fraction(alpha) - Fraction(delta)
    return shortfall < 0 or shortfall**2 < 8 * Fraction(alpha) * Fraction(delta)


def smallest_feasible_delta(alpha: float) -> float:
    """Return the threshold (sqrt(2 + α) − sqrt(2α))²: exactly the δ above it are feasible.

    The threshold itself is infeasible, and the bounds grow without limit as δ falls to it.
    It is 0 for α ≥ 2 and infinite for α = 0.

    >>> round(smallest_feasible_delta(0.0125), 3)
    1.589
    """
    alpha = extended("alpha", alpha)
    if alpha == 0:
        return math.inf
    if alpha >= 2:
        return 0.0
    delta = ((2 - alpha) / (math.sqrt(2 + alpha) + math.sqrt(2 * alpha))) ** 2
    # Rounding leaves the formula a few floats from the last infeasible one.
    while not is_feasible(alpha, delta):
        delta = math.nextafter(delta, math.inf)
    while is_feasible(alpha, delta):
        delta = math.nextafter(delta, 0)
    return delta
