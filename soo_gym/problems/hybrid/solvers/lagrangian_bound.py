"""A lower bound on the optimum by Lagrangian relaxation; see `soo_gym.problems.lagrangian`.

At given multipliers each generator keeps its minimum runs and rests alone, and the battery and
the grid each trade alone. All are solved exactly. Rules that the relaxation drops, such as that the
battery must cover a shortage, can only lower its cost.
"""

from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.solvers.battery_dispatch import StepCosts, cheapest_gains, energy_gain
from soo_gym.problems.hybrid.solvers.schedules import Episode
from soo_gym.problems.hybrid.step_model import Model, State
from soo_gym.problems.lagrangian import DualSolution, volume_algorithm


class _Runs:
    """Each generator's cheapest schedule, given what running costs it in each step.

    Entry (t, side, i) of a table is for generator i, free to switch at step t after being off
    (side 0) or on (side 1). It stays, or jumps to the other side at the end of the new hold.
    """

    def __init__(self, model: Model, available: Mask, start: State) -> None:
        plant, (steps, size) = model.plant, available.shape
        now, self._available = np.arange(steps)[:, None], available
        outage = np.minimum.accumulate(np.where(available, steps, now)[::-1])[::-1]
        ends = np.minimum(now[:, None] + [model.min_up, model.min_down], outage[:, None])
        self._side, held = np.reshape(start[:-1], (2, -1)).astype(np.intp)
        self._free = np.minimum(held, outage[0])  # the first step in which each may switch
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
        changes, free, side = np.zeros((steps + 1, size), bool), self._free, self._side
        while free.min() < steps:
            when = next_jump[free, side, each]
            changes[when, each] = True
            free = np.where(
                when < steps, self._ends[np.minimum(when, steps - 1), side, each], steps
            )
            side = 1 - side
        total = values[self._free, self._side, each] + self._side * sums[self._free, each]
        return float(total.sum()), np.logical_xor.accumulate(changes[:-1]) ^ (self._side > 0)


def lagrangian_bound(episode: Episode, cost: float, rounds: int, clock: Clock) -> DualSolution:
    """Search for the multipliers per MWh with the highest bound; `cost` is a known plan's."""
    plant, model, loads = episode.plant, episode.arrays, episode.loads
    battery, runs, hours = (
        plant.battery,
        _Runs(model, episode.available, episode.start),
        model.step_hours,
    )
    bought, sold, useful = (each[:, None] for each in episode.reach())
    import_price, export_price = episode.columns.import_price, episode.columns.export_price
    least, most = np.minimum(plant.min_output, useful), np.minimum(plant.capacity, useful)
    flows = np.tile([battery.power, 0.0, -battery.charge_limit], (len(loads), 1))
    gains = energy_gain(model, flows)

    def respond(multipliers: Floats) -> tuple[Floats, Floats, Any]:
        multiplier = multipliers[0, :, None]
        supply = np.where(multiplier > plant.marginal_cost, most, least)
        hourly = model.base_cost + plant.marginal_cost * (supply - least) - multiplier * supply
        total, running = runs(hours * hourly)
        missing = loads - (supply * running).sum(axis=1)
        if plant.has_battery:
            costs = hours * (battery.wear_cost * np.maximum(flows, 0) - multiplier * flows)
            chosen, traded = cheapest_gains(battery, episode.start[-1], StepCosts(gains, costs))
            total, missing = total + traded, missing - model.flow_to(0.0, chosen)
        if plant.grid is not None:
            costs = np.hstack(
                [0 * sold, (import_price - multiplier) * bought, (multiplier - export_price) * sold]
            )
            imported = np.choose(costs.argmin(axis=1), [0, bought[:, 0], -sold[:, 0]])
            total, missing = total + hours * costs.min(axis=1).sum(), missing - imported
        return hours * multipliers @ loads + total, hours * missing[None], running[None]

    # To begin with, the cost per MWh of the last generator that the load needs.
    full = plant.full_load_cost[plant.order]
    needed = np.minimum(plant.capacity[plant.order].cumsum().searchsorted(loads), plant.size - 1)
    multipliers = np.minimum(full[needed], plant.value_of_lost_load) * (loads > 0)
    multipliers = np.where(bought[:, 0] > 0, import_price[:, 0].clip(0, multipliers), multipliers)
    return volume_algorithm(
        respond, multipliers[None], plant.value_of_lost_load, np.array([cost]), rounds, clock
    )
