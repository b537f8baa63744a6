"""Lower bounds from prices on the load (Lagrangian relaxation), for any kind of plant.

Drop the rule that each step's load be served, and instead charge a price for each MW of load and
pay it for each MW supplied. At prices from 0 to the penalty on unserved load, no plan costs more
than it did before. So the cheapest plan of the priced problem, in which every generator acts
alone, costs at most the optimum: whatever the prices, and wherever the search for them stops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock

Response = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""For prices (B, T): the priced problem's least cost (B,), the load less the supply of its plan
(B, T), and which generators that plan runs (B, T, n)."""


def relative_gap(cost: float, lower_bound: float) -> float:
    """The most by which `cost` can exceed the optimum, as a share of the optimum."""
    if cost <= lower_bound:
        return 0.0
    return cost / lower_bound - 1 if lower_bound > 0 else math.inf


class DualSolution(NamedTuple):
    """Lower bounds (B,), the prices that prove them (B, T), and the share (B, T, n) of the latest
    priced plans in which each generator ran, which nears the solution of the linear relaxation."""

    bound: Floats
    prices: Floats
    shares: Floats


def volume_algorithm(
    respond: Response,
    prices: Floats,
    ceiling: float,
    costs: Floats,
    rounds: int,
    clock: Clock,
    gap: float = 0.0,
) -> DualSolution:
    """Raise the bound from `prices` by the volume algorithm (Barahona and Anbil, 2000).

    Prices move along an average of the latest imbalances, by steps in proportion to the distance
    from the bound to `costs` (B,), those of known plans. It ends once these are within `gap`.
    """
    bound, direction, shares = respond(prices)
    shares = shares.astype(np.float32)
    pace = np.full(len(prices), 0.1)
    for done in range(rounds):
        if clock.left <= 0 or (costs <= (1 + gap) * bound).all():
            break
        stuck = np.where(direction > 0, prices >= ceiling, prices <= 0)
        free = np.where(stuck, 0.0, direction)
        length = np.maximum((free * free).sum(axis=1), 1e-300)
        step = pace * np.maximum(costs - bound, 0) / length
        trial = np.clip(prices + step[:, None] * free, 0, ceiling)
        value, missing, running = respond(trial)
        weight = max(1 / (2 + done / 5), 0.05)
        direction = direction + weight * (missing - direction)
        shares += weight * (running - shares)
        better = value > bound
        onward = (missing * (trial - prices)).sum(axis=1) >= 0
        pace = np.minimum(pace * np.where(better, np.where(onward, 1.3, 1.1), 0.9), 2)
        prices, bound = np.where(better[:, None], trial, prices), np.maximum(value, bound)
    return DualSolution(bound, prices, shares)
