"""A tighter bound by Lagrangian decomposition, also called variable splitting.

Relaxing the power balance lets a step be served by a fraction of a generator, which is loose where
generators are large beside the load. Here each on/off variable has two copies: one in its
generator's subproblem, and one in its step's, a knapsack problem that covers the load with whole
generators or pays the penalty. Only the copies' equality is relaxed, with a multiplier for each.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock, Stall
from soo_gym.problems.lagrangian import DualSolution, volume_algorithm
from soo_gym.problems.microgrid.fleet import Fleet
from soo_gym.problems.microgrid.lagrangian_bound import self_schedule, supplies

_CELLS = 10_000  # generators × bins of capacity in the table of one step
_MOST_STEPS, _MOST_GENERATORS, _ROUNDS = 5000, 100, 400
_UNITS = 2**20  # multipliers are whole units, this many in the largest, so int32 sums are exact


class _Knapsacks:
    """Each step's covering knapsack problem, by dynamic programming over bins of capacity.

    Capacities are rounded up to whole bins, which can only lower the cost.
    """

    def __init__(self, fleet: Fleet, loads: Floats, use: Floats) -> None:
        most = min(loads.max(), fleet.capacity)
        capacities = np.minimum(fleet.capacities, most)
        widths = most / max(_CELLS // fleet.size, 100) * np.linspace(1, 2, 2000)[:, None]
        width = widths[((np.ceil(capacities / widths) * widths) @ use).argmin(), 0]
        self._sizes = np.ceil(capacities / width).astype(int).tolist()
        self._bins = int(np.ceil(most / width)) + 1
        missing = np.maximum(loads - width * np.arange(self._bins)[:, None], 0)
        self._penalties = fleet.shortfall_penalty * missing

    def __call__(self, costs: NDArray[np.int32], unit: float) -> tuple[float, NDArray[np.bool_]]:
        """For costs (n, T) in `unit`s: the least total, and the generators chosen (n, T)."""
        steps, pad = np.arange(costs.shape[1]), max(self._sizes)
        # Row k of `least` is the cost of k bins or more; the rows before it are for fewer than 0.
        padded = np.zeros((pad + self._bins, len(steps)), np.int32)
        least = padded[pad:]
        least[1:] = unreached = 2**30
        taken = np.empty((len(costs), *least.shape), bool)
        for size, own, take in zip(self._sizes, costs, taken, strict=True):
            offer = padded[pad - size : pad - size + self._bins] + own
            np.less(offer, least, out=take)
            np.minimum(offer, least, out=least)
        totals = np.where(least < unreached, unit * least + self._penalties, np.inf)
        row, chosen = totals.argmin(axis=0), np.empty(costs.shape, bool)
        cost = float(totals[row, steps].sum())
        for i in reversed(range(len(costs))):
            chosen[i] = taken[i, row, steps]
            row = np.maximum(row - self._sizes[i] * chosen[i], 0)
        return cost, chosen


def decomposition_bound(
    fleet: Fleet,
    loads: Floats,
    start: DualSolution,
    cost: float,
    clock: Clock,
    gap: float = 0.0,
    stall: Stall | None = None,
) -> float:
    """A lower bound for `loads` (T,), from the multipliers of `start` and a known plan's `cost`.

    It is 0 where the method does not apply, or would need too much memory.
    """
    busy = np.flatnonzero(loads > 0)
    if not (
        0 < len(busy) <= _MOST_STEPS and fleet.size <= _MOST_GENERATORS and fleet.shortfall_penalty
    ):
        return 0.0
    supply = supplies(fleet, loads[None, busy])[:, 0]
    cover = _Knapsacks(fleet, loads[busy], start.shares[0].mean(axis=0) + 0.02)
    unit = fleet.shortfall_penalty * supply.max() / _UNITS
    off = np.zeros((1, fleet.size), np.int8)

    def dual(per_megawatt: Floats) -> tuple[Floats, Floats, Any]:
        costs = (per_megawatt.reshape(supply.shape) * supply / unit).astype(np.int32)
        paid, chosen = cover(costs.T.copy(), unit)
        revenue = np.zeros((len(loads), 1, fleet.size))
        revenue[busy, 0] = unit * costs
        net, dispatch = self_schedule(fleet, revenue, off)
        missing = (chosen.T - dispatch[busy, 0]) * supply
        return net + paid, missing.reshape(1, -1), dispatch.swapaxes(0, 1)

    first, known = start.multipliers[:, busy].repeat(fleet.size, axis=1), np.array([cost])
    found = volume_algorithm(
        dual, first, fleet.shortfall_penalty, known, _ROUNDS, clock, gap, stall
    )
    return float(found.bound[0])
