"""A lower bound on the optimum by Lagrangian relaxation; see `soo_gym.problems.lagrangian`.

At given multipliers each generator keeps its minimum runs and rests alone, and the battery trades
alone. Both are solved exactly. Rules that the relaxation drops, such as that the battery must
cover a shortage, can only lower its cost.
"""

from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.solvers.battery_dispatch import cheapest_gains, energy_gain
from soo_gym.problems.hybrid.solvers.schedules import Episode
from soo_gym.problems.hybrid.step_model import Model
from soo_gym.problems.lagrangian import DualSolution, volume_algorithm


class _Runs:
    """Each generator's cheapest schedule, given what running costs it in each step.

    Entry (t, side, i) of a table is for generator i, free to switch at step t after being off
    (side 0) or on (side 1). It stays, or jumps to the other side at the end of the new hold.
    """

    def __init__(self, model: Model, available: Mask) -> None:
        plant, (steps, size) = model.plant, available.shape
        now, self._available = np.arange(steps)[:, None], available
        outage = np.minimum.accumulate(np.where(available, steps, now)[::-1])[::-1]
        ends = np.minimum(now[:, None] + [model.min_up, model.min_down], outage[:, None])
        # An outage is a jump from on to off that is free and cannot be refused.
        self._ends = np.maximum(ends, now[:, None] + 1)
        self._targets = (2 * self._ends + [[1], [0]]) * size + np.arange(size)
        starts = np.where(available, plant.start_cost, np.inf)
        self._fees = np.stack([starts, available * plant.stop_cost], axis=1)

    def __call__(self, costs: Floats) -> tuple[float, Mask]:
        steps, size = costs.shape
        each = np.arange(size)
        sums = np.vstack([np.zeros(size), costs]).cumsum(axis=0)
        fees, stays = self._fees.copy(), np.zeros(self._fees.shape)
        fees[:, 0] += sums[self._ends[:, 0], each] - sums[:-1]
        stays[:, 1] = np.where(self._available, costs, np.inf)
        values = np.zeros((steps + 1, 2, size))
        for t in reversed(range(steps)):
            np.minimum(
                values[t + 1] + stays[t], values.take(self._targets[t]) + fees[t], out=values[t]
            )

        jumps = np.where(values[:-1] < values[1:] + stays, np.arange(steps)[:, None, None], steps)
        next_jump = np.minimum.accumulate(np.r_[jumps, np.full((1, 2, size), steps)][::-1])[::-1]
        changes, free, side = np.zeros((steps + 1, size), bool), np.zeros(size, np.intp), 0
        while free.min() < steps:
            when = next_jump[free, side, each]
            changes[when, each] = True
            free = np.where(
                when < steps, self._ends[np.minimum(when, steps - 1), side, each], steps
            )
            side = 1 - side
        return float(values[0, 0].sum()), np.logical_xor.accumulate(changes[:-1])


def lagrangian_bound(episode: Episode, cost: float, rounds: int, clock: Clock) -> DualSolution:
    """Search for the multipliers per MWh with the highest bound; `cost` is a known plan's."""
    plant, model, loads = episode.plant, episode.arrays, episode.loads
    battery, runs, hours = plant.battery, _Runs(model, episode.available), model.step_hours
    # Output beyond the load and the battery's power is spilled, so it need not be paid for.
    useful = np.maximum(loads + battery.power, 0)[:, None]
    least, most = np.minimum(plant.min_output, useful), np.minimum(plant.capacity, useful)
    flows = np.tile([battery.power, 0.0, -battery.power], (len(loads), 1))
    gains = energy_gain(model, flows)

    def trade(multiplier: Floats, flow: Floats) -> Floats:
        return np.asarray(hours * (battery.wear_cost * np.maximum(flow, 0) - multiplier * flow))

    def respond(multipliers: Floats) -> tuple[Floats, Floats, Any]:
        multiplier = multipliers[0, :, None]
        supply = np.where(multiplier > plant.marginal_cost, most, least)
        hourly = model.base_cost + plant.marginal_cost * (supply - least) - multiplier * supply
        total, running = runs(hours * hourly)
        missing = loads - (supply * running).sum(axis=1)
        if plant.has_battery:
            flow = model.flow_to(0.0, cheapest_gains(battery, gains, trade(multiplier, flows)))
            total, missing = total + trade(multipliers[0], flow).sum(), missing - flow
        return hours * multipliers @ loads + total, hours * missing[None], running[None]

    # To begin with, the cost per MWh of the last generator that the load needs.
    full = plant.full_load_cost[plant.order]
    needed = np.minimum(plant.capacity[plant.order].cumsum().searchsorted(loads), plant.size - 1)
    multipliers = np.minimum(full[needed], plant.value_of_lost_load) * (loads > 0)
    return volume_algorithm(
        respond, multipliers[None], plant.value_of_lost_load, np.array([cost]), rounds, clock
    )
