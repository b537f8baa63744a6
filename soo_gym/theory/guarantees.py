"""What each algorithm is proved to pay at most.

A ratio is against the hindsight optimum and a factor against the total that its docstring
names. Infinity means that nothing is proved.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from soo_gym._support.checks import integer, number
from soo_gym.theory._arguments import extended, positive
from soo_gym.theory._recurrence import upper_value
from soo_gym.theory.region import is_feasible


class AffineBound(NamedTuple):
    """A total of at most `factor` times the baseline's total, plus `allowance`."""

    factor: float
    allowance: float


def ftp_ratio(eta: float, solver_error: float = 0.0) -> float:
    """Return FtP's ratio on η-accurate advice, 1 + ε + (4 + 2ε)η (Lemma 2.6).

    `solver_error` is ε, the largest relative excess of the filter's minimisation.

    >>> ftp_ratio(0.25)
    2.0
    """
    error = number("solver_error", solver_error, 0)
    return 1 + error + (4 + 2 * error) * extended("eta", eta)


def greedy_ratio(alpha: float, solver_error: float = 0.0) -> float:
    """Return the ratio of following the minimisers, (1 + ε + 2ε/α)·max(1, 2/α) (Appendix C).

    >>> greedy_ratio(0.5)
    4.0
    """
    alpha, error = extended("alpha", alpha), number("solver_error", solver_error, 0)
    if alpha == 0:
        return math.inf
    return (1 + error + 2 * error / alpha) * max(1, 2 / alpha)


def aos_consistency(
    delta: float, gamma: float, eta: float = 0.0, solver_error: float = 0.0
) -> float:
    """Return AOS's ratio on η-accurate advice (Theorem 3.2), which holds for any costs.

    With the defaults this is 1 + δ + γ, also the factor against FtP's total (Proposition C.1).

    >>> aos_consistency(0.5, 0.25)
    1.75
    """
    return (1 + positive("delta", delta) + positive("gamma", gamma)) * ftp_ratio(eta, solver_error)


def aos_baseline_factor(
    alpha: float, delta: float, gamma: float, solver_error: float = 0.0
) -> float:
    """Return AOS's factor against its greedy baseline's total, on any advice (Proposition C.2).

    It is (4U + 4 + 2δ)/γ + 2U + 3 with U = U(∞), plus 4Uε/(α(1 + ε)) for a baseline whose
    hitting cost is up to 1 + ε times the least. Infinite for an infeasible pair.

    >>> round(aos_baseline_factor(0.5, 0.5, 0.5), 3)
    266.952
    """
    alpha, delta = extended("alpha", alpha), positive("delta", delta)
    gamma, error = positive("gamma", gamma), number("solver_error", solver_error, 0)
    if not is_feasible(alpha, delta):
        return math.inf
    # No tight move is positive once α(1 + δ) ≥ 2, so U(∞) = 2/δ for every α ≥ 2.
    u = upper_value(min(alpha, 2.0), delta, math.inf)
    # Lemma C.4 counts ‖v − r‖ twice and the proof doubles it again: 4U, where the paper has 2U.
    # Definition 2.1 bounds ‖v − r‖ by (f(r) − f(v))/α.
    stray = error / (1 + error) / alpha
    return (4 / gamma + 2 + 4 * stray) * u + (4 + 2 * delta) / gamma + 3


def aos_robustness(alpha: float, delta: float, gamma: float, solver_error: float = 0.0) -> float:
    """Return AOS's ratio on any advice, with the greedy baseline (Theorem 3.2).

    It rests on U(∞), not on the paper's closed form Ũ, which can be too small. Infinite for an
    infeasible pair and for `alpha=0`.

    >>> round(aos_robustness(0.5, 0.5, 0.5), 2), aos_robustness(0.2, 0.5, 0.5)
    (1067.81, inf)
    """
    factor = aos_baseline_factor(alpha, delta, gamma, solver_error)
    return factor * greedy_ratio(alpha, solver_error)


def aobd_betas(
    delta: float | None = None, beta_low: float | None = None, beta_high: float | None = None
) -> tuple[float, float]:
    """Return AOBD's two balances, given either δ or both of them (Theorem 3.9).

    >>> aobd_betas(0.5)
    (0.2, 2.0)
    """
    if delta is not None and beta_low is None and beta_high is None:
        delta = positive("delta", delta)
        if delta > 2:
            raise ValueError(f"delta must be at most 2, got {delta}")
        return delta / (2 + delta), 1 / delta
    if delta is not None or beta_low is None or beta_high is None:
        raise ValueError("give either delta, or both beta_low and beta_high")
    beta_low = positive("beta_low", beta_low)
    return beta_low, number("beta_high", beta_high, beta_low)


def _balanced_factor(most: float, least: float) -> float:
    """Return the factor of Appendix G's potential argument, whose weight is 1 + 1/`least`.

    The paper's assumption on the two β makes the first term the larger; the maximum needs none.
    """
    return max(1 + (2 + 1 / least) * most, 1 + 1 / least)


def aobd_consistency(
    delta: float | None = None,
    *,
    beta_low: float | None = None,
    beta_high: float | None = None,
    eta: float = 0.0,
) -> float:
    """Return AOBD's ratio on η-accurate advice, for convex costs on a line (Theorem 3.9).

    Set by δ it is (1 + δ)(1 + 2η). With `eta=0` it is also the factor against the total of the
    filtered advice.

    >>> aobd_consistency(0.5, eta=0.5)
    3.0
    """
    low, high = aobd_betas(delta, beta_low, beta_high)
    return _balanced_factor(low, high) * (1 + 2 * extended("eta", eta))


def aobd_robustness(
    delta: float | None = None, *, beta_low: float | None = None, beta_high: float | None = None
) -> float:
    """Return AOBD's ratio on any advice, for convex costs on a line (Theorem 3.9).

    Set by δ it is 1 + 3/δ + 2/δ².

    >>> aobd_robustness(0.5)
    15.0
    """
    low, high = aobd_betas(delta, beta_low, beta_high)
    return _balanced_factor(high, low)


def frugal_factor(k: int, lipschitz: float) -> float:
    """Return the factor, against the original's total, of updating only every `k` rounds.

    It is 1 + (k − 1)L for L-Lipschitz hitting costs. Proposition 3.5's max(1, kL) is too small
    when L < 1.

    >>> frugal_factor(2, 0.5)
    1.5
    """
    k, lipschitz = integer("k", k, 1), extended("lipschitz", lipschitz)
    return 1.0 if k == 1 else 1 + (k - 1) * lipschitz


def work_function_ratio(weight: float = 1.0) -> float:
    """Return the work function's ratio for convex costs on evenly spaced levels.

    That covers a fleet whose generators differ in fuel cost alone. `weight` is the share of the
    switching cost that the algorithm reckons with: ¼ for hysteresis. docs/proofs/paper.md proves
    it, and the small term that a tolerance for ties adds.

    >>> work_function_ratio(1), work_function_ratio(0.25)
    (3.0, 6.0)
    """
    weight = positive("weight", weight)
    return (2 * weight + 1) / min(weight, 1)


def dart_consistency(epsilon: float) -> float:
    """Return DART's factor against the advice's total, in expectation: 1 + ε."""
    return 1 + positive("epsilon", epsilon)


def dart_robustness(epsilon: float, diameter: float) -> AffineBound:
    """Return DART's bound against the baseline's total, in expectation.

    >>> dart_robustness(0.5, diameter=48)
    AffineBound(factor=12.0, allowance=480.0)
    """
    epsilon, diameter = positive("epsilon", epsilon), extended("diameter", diameter)
    return AffineBound(4 + 4 / epsilon, (4 / epsilon + 2) * diameter)
