"""Lower bounds for unit commitment by Lagrangian relaxation, for any kind of plant.

Each step's power balance is dropped, and its imbalance times a multiplier is added to the cost.
The problem then splits into one small subproblem for each generator. With multipliers from 0 to
the penalty on unserved load, no plan costs more than it did before. So the relaxed optimum, the
dual function, is a lower bound wherever the search for better multipliers stops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock, Stall

DualFunction = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""For multipliers (B, T): the relaxed optimum (B,), a subgradient (B, T), which is the load less
the supply of the relaxed plan, and which generators that plan runs (B, T, n)."""


def relative_gap(cost: float, lower_bound: float) -> float:
    """The most by which `cost` can exceed the optimum, as a share of the bound's size.

    It is infinite if the optimum may be zero.
    """
    if cost <= lower_bound:
        return 0.0
    return math.inf if lower_bound <= 0 < cost else (cost - lower_bound) / abs(lower_bound)


class DualSolution(NamedTuple):
    """Lower bounds (B,), the multipliers that prove them (B, T), and the share (B, T, n) of the
    latest relaxed plans in which each generator ran, which nears the linear relaxation's solution.
    """

    bound: Floats
    multipliers: Floats
    shares: Floats


def volume_algorithm(
    dual: DualFunction,
    multipliers: Floats,
    ceiling: float,
    costs: Floats,
    rounds: int,
    clock: Clock,
    gap: float = 0.0,
    stall: Stall | None = None,
) -> DualSolution:
    """Raise the bound from `multipliers` by the volume algorithm (Barahona and Anbil, 2000).

    It is subgradient ascent along an average of the latest subgradients, by steps in proportion to
    the distance from the bound to `costs` (B,), those of known plans. It ends within `gap` of them.
    """
    bound, direction, shares = dual(multipliers)
    shares = shares.astype(np.float32)
    pace = np.full(len(multipliers), 0.1)
    for done in range(rounds):
        if (
            clock.left <= 0
            or (costs <= (1 + gap) * bound).all()
            or (stall and stall(bound=bound.sum()))
        ):
            break
        stuck = np.where(direction > 0, multipliers >= ceiling, multipliers <= 0)
        free = np.where(stuck, 0.0, direction)
        length = np.maximum((free * free).sum(axis=1), 1e-300)
        step = pace * np.maximum(costs - bound, 0) / length
        trial = np.clip(multipliers + step[:, None] * free, 0, ceiling)
        value, subgradient, running = dual(trial)
        weight = max(1 / (2 + done / 5), 0.05)
        direction = direction + weight * (subgradient - direction)
        shares += weight * (running - shares)
        better = value > bound
        onward = (subgradient * (trial - multipliers)).sum(axis=1) >= 0
        pace = np.minimum(pace * np.where(better, np.where(onward, 1.3, 1.1), 0.9), 2)
        multipliers = np.where(better[:, None], trial, multipliers)
        bound = np.maximum(value, bound)
    return DualSolution(bound, multipliers, shares)
