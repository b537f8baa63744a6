"""U(t) and L(t) from the recurrence of their tight constraints, in O(log t) matrix products.

Write D_s = 1 + Δ_1 + ... + Δ_s for the advice's distance from the minimiser, and
c = α + δ(1 + α). Subtracting consecutive tight constraints of Definition 3.3 gives

    c Δ_s = 2 Δ_{s-1} − αδ D_{s-1}.

The same sequence solves Definition 3.1, whose program is almost the dual. Near the boundary of
the feasible region the values leave a float's range, and may come back, so the arithmetic is
decimal.
"""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from soo_gym._support.checks import Floats

# Enough digits to tell 1 − αδ/c from 1 for the smallest float.
PRECISE = Context(prec=400, Emax=MAX_EMAX, Emin=MIN_EMIN)
_ROUNDING = Decimal("1e-380")


class _Climb(NamedTuple):
    """Where a run of tight moves ends: their number, the distance D and the last move Δ."""

    rounds: int
    distance: Decimal
    move: Decimal


class _Schedule(NamedTuple):
    """A solution of Definition 3.3: rest for `wait` rounds, move by `first`, then move tightly."""

    wait: int
    first: Decimal
    cost: Decimal


def _step_matrix(alpha: Decimal, delta: Decimal) -> np.ndarray:
    """Return the matrix that takes (D, Δ) one tight round on."""
    c = alpha + delta * (1 + alpha)
    return np.array([[1 - alpha * delta / c, 2 / c], [-alpha * delta / c, 2 / c]])


def _start(alpha: Decimal, delta: Decimal, wait: int) -> np.ndarray:
    """Return the (D, Δ) from which the recurrence gives the tight move after `wait` rests."""
    return np.array([Decimal(1), 1 - alpha * (1 + delta * wait) / 2])


def _climb(alpha: Decimal, delta: Decimal, limit: float, wait: int = 0) -> _Climb:
    """Take tight moves until the next would be negative, or `limit` are taken."""
    state, rounds = _start(alpha, delta, wait), 0
    powers, doubling = [_step_matrix(alpha, delta)], True
    while powers:
        stride = 2 ** (len(powers) - 1)
        distance, move = ahead = powers[-1] @ state
        # The sequence oscillates: a stride may land where the moves are positive again, but
        # the distance there is negative.
        fits = rounds + stride <= limit and distance > 0 and move >= -_ROUNDING * distance
        if fits:
            state, rounds = ahead, rounds + stride
        doubling = doubling and fits
        if doubling:
            powers.append(powers[-1] @ powers[-1])
        else:
            powers.pop()
    return _Climb(rounds, *state)


def rising_rounds(alpha: float, delta: float) -> int:
    """Return how many tight moves are non-negative, for a feasible pair."""
    with localcontext(PRECISE):
        return _climb(Decimal(alpha), Decimal(delta), np.inf).rounds


def upper_value(alpha: float, delta: float, t: float) -> float:
    """Return U(t); `t` may be infinite for a feasible pair."""
    with localcontext(PRECISE):
        a, d = Decimal(alpha), Decimal(delta)
        rounds, distance, move = _climb(a, d, t - 1)
        peak = 2 * distance / d
        # The peak is the largest row of U when y_t = 1/δ, and `slope` its change with y_t.
        slope = 2 * move + a * (1 - d) * distance
        if rounds == 0 or slope >= 0:
            return float(peak)

        # For δ > 1 the slope can be negative. The other rows rise with y_t, so the optimum is
        # where the first of them meets the peak.
        def meeting(row: Decimal, row_slope: Decimal) -> Decimal:
            return peak + slope * (peak - row) / (row_slope - slope)

        c, best = a + d * (1 + a), Decimal(0)
        for _ in range(rounds - 1):
            distance -= move
            value = meeting(2 * distance / d, c * move + a * distance)
            if value <= best:
                break
            best, move = value, (c * move + a * d * distance) / 2
        return float(max(best, meeting(2 / d, 2 + d)))


def _schedule(alpha: Decimal, delta: Decimal, t: int) -> _Schedule | None:
    """Return the optimum of Definition 3.3, or None if it has no solution.

    Tight moves are optimal while they last. A longer horizon needs rests at the start, as few as
    possible, and a shortened first move that makes the last one zero.
    """
    step = _step_matrix(alpha, delta)

    def lasts(wait: int) -> bool:
        return wait + _climb(alpha, delta, t - wait, wait).rounds == t

    def finish(wait: int) -> tuple[Decimal, Decimal]:
        distance, move = np.linalg.matrix_power(step, t - wait) @ _start(alpha, delta, wait)
        return move, (2 * (distance - move) - alpha * distance) / delta

    def first_move(wait: int) -> Decimal:
        return Decimal((step @ _start(alpha, delta, wait))[1])

    if lasts(0):
        return _Schedule(0, first_move(0), finish(0)[1])
    # A rest prolongs the run only while the cost so far, α per rest, is below the distance, 1.
    short, enough = 0, min(t - 1, int(1 / alpha) + 1, int((2 - alpha) / (alpha * delta)))
    if enough > 0 and not lasts(enough):
        enough -= 1
    if enough <= 0 or not lasts(enough):
        return None
    while enough - short > 1:
        middle = (short + enough) // 2
        short, enough = (short, middle) if lasts(middle) else (middle, enough)
    (negative, high), (spare, low) = finish(short), finish(enough)
    share = spare / (spare - negative)
    return _Schedule(short, share * first_move(short), low + share * (high - low))


def lower_value(alpha: float, delta: float, t: int) -> float:
    """Return L(t), or −inf if its program has no solution."""
    with localcontext(PRECISE):
        schedule = _schedule(Decimal(alpha), Decimal(delta), t)
        return -np.inf if schedule is None else float(schedule.cost)


def lower_moves(alpha: float, delta: float, t: int) -> Floats | None:
    """Return the Δ that attain L(t), or None if its program has no solution."""
    with localcontext(PRECISE):
        a, d = Decimal(alpha), Decimal(delta)
        schedule = _schedule(a, d, t)
        if schedule is None:
            return None
        moves = np.zeros(t)
        move, distance, cost = schedule.first, Decimal(1), a * schedule.wait
        for s in range(schedule.wait, t):
            moves[s] = 0.0 if move <= _ROUNDING * distance else float(move)
            distance += move
            cost += move + a * distance
            move = ((2 - a - a * d) * distance - d * cost) / (a + d * (1 + a))
        return moves
