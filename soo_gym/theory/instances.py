"""The α of an instance and the η of advice, the two quantities that the bounds depend on."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, number, numbers

Decision = TypeVar("Decision")


def instance_alpha(hitting_costs: ArrayLike, distances: ArrayLike) -> float:
    """Return the largest α for which every round's cost is α-polyhedral (Definition 2.1).

    Args:
        hitting_costs: Shape (T, S), the cost of each of S decisions in each round. An infinite
            entry forbids a decision.
        distances: Shape (S, S), the switching cost between decisions.

    Returns:
        The least of (f(x) − f(v))/d(x, v) over rounds and decisions x other than the minimiser
        v. It is 0 if a round has two minimisers, and infinite if no round leaves a choice.

    >>> instance_alpha([[0, 1, 4], [math.inf, 3, 1]], [[0, 2, 4], [2, 0, 2], [4, 2, 0]])
    0.5
    """
    costs = _cost_table(hitting_costs)
    metric = numbers("distances", distances, ndim=(2,))
    rounds, size = costs.shape
    if metric.shape != (size, size):
        raise ValueError(f"distances must have shape {(size, size)}, got {metric.shape}")
    if (metric < 0).any():
        raise ValueError(f"distances must not be negative, got {metric.min()}")

    minimisers = costs.argmin(axis=1)
    excess = costs - costs.min(axis=1, keepdims=True)
    excess[np.arange(rounds), minimisers] = math.inf
    if (excess == 0).any():
        return 0.0
    with np.errstate(divide="ignore", over="ignore"):  # A free move puts no limit on α.
        return float(np.abs(excess / metric[minimisers]).min())


def advice_eta(
    advice: Iterable[Decision],
    optimum: Iterable[Decision],
    distance: Callable[[Decision, Decision], Any],
    optimal_cost: float,
) -> float:
    """Return the least η for which the advice is η-accurate (Definition 2.3).

    That is the summed distance between `advice` and the optimal decisions `optimum`, over the
    optimum's total cost. If that cost is 0, η is 0 for exact advice and infinite otherwise.

    >>> advice_eta([0, 3, 1], [0, 1, 1], lambda x, y: abs(x - y), optimal_cost=8)
    0.25
    """
    optimal_cost = number("optimal_cost", optimal_cost, 0)
    advised, best = list(advice), list(optimum)
    if len(advised) != len(best):
        raise ValueError(
            f"advice and optimum must have the same length, got {len(advised)} and {len(best)}"
        )
    error = math.fsum(
        number("distance", np.squeeze(distance(x, o)).tolist(), 0)
        for x, o in zip(advised, best, strict=True)
    )
    if error == 0:
        return 0.0
    return error / optimal_cost if optimal_cost > 0 else math.inf


def _cost_table(values: Any) -> Floats:
    """Return a (T, S) table of costs from 0 to infinity, with a finite one in each round."""
    try:
        forbidden = np.asarray(values) == math.inf
        finite = np.where(forbidden, 0, values)
    except (TypeError, ValueError):
        raise ValueError(
            f"hitting_costs must hold real numbers, got {reprlib.repr(values)}"
        ) from None
    costs = numbers("hitting_costs", finite, ndim=(2,))
    if (costs < 0).any():
        raise ValueError(f"hitting_costs must not be negative, got {costs.min()}")
    if forbidden.all(axis=1).any():
        row = forbidden.all(axis=1).argmax()
        raise ValueError(
            f"hitting_costs must have a finite entry in each round; row {row} has none"
        )
    return np.where(forbidden, math.inf, costs)
