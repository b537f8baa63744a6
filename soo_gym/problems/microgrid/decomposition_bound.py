"""A tighter bound where generators are large beside the load, so that their sizes matter.

One price for the load lets a step be served by a fraction of a generator. Here each step instead
hires whole generators, each for a fee of its own, and pays the penalty on what is still missing.
The generators, acting alone, earn those fees. A true plan is one way to hire and to run, in which
the fees cancel, so the cheapest way costs at most the optimum (Lagrangian decomposition).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.problems.lagrangian import DualSolution, volume_algorithm
from soo_gym.problems.microgrid.fleet import Fleet
from soo_gym.problems.microgrid.lagrangian_bound import run_for_pay, supplies

_CELLS = 10_000  # generators × bins of capacity in the table of one step
_MOST_STEPS, _MOST_GENERATORS, _ROUNDS = 5000, 100, 400
_COINS = 2**20  # fees are whole coins, this many for the highest, so that int32 sums are exact


class _Hiring:
    """The cheapest generators to hire in each step, from a table over bins of capacity.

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

    def __call__(self, fees: NDArray[np.int32], coin: float) -> tuple[float, NDArray[np.bool_]]:
        """For fees (n, T) in coins: the least cost, and who is hired (n, T)."""
        steps, pad = np.arange(fees.shape[1]), max(self._sizes)
        # Row k of `least` is the cost of k bins or more; the rows before it are for fewer than 0.
        padded = np.zeros((pad + self._bins, len(steps)), np.int32)
        least = padded[pad:]
        least[1:] = unreached = 2**30
        taken = np.empty((len(fees), *least.shape), bool)
        for size, fee, take in zip(self._sizes, fees, taken, strict=True):
            offer = padded[pad - size : pad - size + self._bins] + fee
            np.less(offer, least, out=take)
            np.minimum(offer, least, out=least)
        totals = np.where(least < unreached, coin * least + self._penalties, np.inf)
        row, hired = totals.argmin(axis=0), np.empty(fees.shape, bool)
        cost = float(totals[row, steps].sum())
        for i in reversed(range(len(fees))):
            hired[i] = taken[i, row, steps]
            row = np.maximum(row - self._sizes[i] * hired[i], 0)
        return cost, hired


def bound_with_lumps(
    fleet: Fleet, loads: Floats, start: DualSolution, cost: float, clock: Clock, gap: float = 0.0
) -> float:
    """A lower bound for `loads` (T,), from the prices of `start`; `cost` is that of a known plan.

    It is 0 where the method does not apply, or would need too much memory.
    """
    busy = np.flatnonzero(loads > 0)
    if not (
        0 < len(busy) <= _MOST_STEPS and fleet.size <= _MOST_GENERATORS and fleet.shortfall_penalty
    ):
        return 0.0
    supply = supplies(fleet, loads[None, busy])[:, 0]
    hire = _Hiring(fleet, loads[busy], start.shares[0].mean(axis=0) + 0.02)
    coin = fleet.shortfall_penalty * supply.max() / _COINS
    off = np.zeros((1, fleet.size), np.int8)

    def respond(per_megawatt: Floats) -> tuple[Floats, Floats, Any]:
        fees = (per_megawatt.reshape(supply.shape) * supply / coin).astype(np.int32)
        paid, hired = hire(fees.T.copy(), coin)
        pay = np.zeros((len(loads), 1, fleet.size))
        pay[busy, 0] = coin * fees
        costs, dispatch = run_for_pay(fleet, pay, off)
        missing = (hired.T - dispatch[busy, 0]) * supply
        return costs + paid, missing.reshape(1, -1), dispatch.swapaxes(0, 1)

    prices, known = start.prices[:, busy].repeat(fleet.size, axis=1), np.array([cost])
    found = volume_algorithm(respond, prices, fleet.shortfall_penalty, known, _ROUNDS, clock, gap)
    return float(found.bound[0])
