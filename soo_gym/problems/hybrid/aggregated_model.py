"""An aggregated model of the plant, with few enough states for a table of their costs to go.

A state is a mix of generators, a hold and a battery level. Tables have these three axes and then
one for the episode. Agents value the future by this model, and the present step by the true one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.actions import Mask
from soo_gym.loads import STEP_MINUTES
from soo_gym.problems.hybrid.lookahead import (
    Lookahead,
    Observed,
    Options,
    energy_value,
    inputs_shown,
)
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import GridObservation
from soo_gym.problems.hybrid.step_model import Inputs
from soo_gym.problems.hybrid.water_values import last_values, stored_values

Table = NDArray[np.float32]
_LEVELS, _GRID_LEVELS, _LONE_LEVELS = 9, 17, 33  # on an island; on a grid; with no generator there
_MOST_MIXES = 32
_LISTED = 17  # of a merit order with more than _MOST_MIXES; the others are interpolated
_ERROR_HOURS = 1.0  # forecasts miss by about the load's own deviation, for this long


class Transitions(NamedTuple):
    """One step's hitting costs and where they leave the battery: (setting, mix, level, episode)."""

    cost: Table
    below: NDArray[np.intp]  # the place, in a flat table without holds, of the level below
    share: Table  # of the way to the next


class AggregatedModel:
    """Generators of a kind stand in for each other, so a hold binds only when none is left to.

    After a start, then, no kind may stop altogether; after a stop, none may run in full. Either
    hold ends with a chance at each step that gives it its true length on average.
    """

    def __init__(self, plant: Plant, step_minutes: int = STEP_MINUTES) -> None:
        self.plant = plant
        self.lookahead = Lookahead(plant, _MOST_MIXES, step_minutes)
        mixes = self.lookahead.mixes
        self._exact = mixes.complete and len(mixes.counts) <= _MOST_MIXES
        count = len(mixes.counts) if len(mixes.counts) <= _MOST_MIXES else _LISTED
        rows = np.linspace(0, len(mixes.counts) - 1, count).round().astype(np.intp)
        self.counts = mixes.counts[rows]
        self.running = mixes.wanted(np.zeros((1, plant.size), np.intp))[:, rows, 0]
        self.capacities = plant.capacity @ self.running
        levels = _LEVELS if plant.grid is None else _GRID_LEVELS if plant.size else _LONE_LEVELS
        self.levels = np.linspace(0, plant.battery.energy, levels if plant.has_battery else 2)
        self._curve = self.lookahead.model.supply_curve(self.running[..., None, None])
        self._settings = np.array([-1.0, 0.0, 1.0] if plant.has_battery else [0.0])
        self._strides = np.append(np.cumprod(mixes.sizes[:0:-1] + 1.0)[::-1], 1)[mixes.kind]
        self._list_moves()
        self.shape = count, 1 + len(self._holds), len(self.levels)
        running = (plant.start_cost - plant.stop_cost) / 2 @ self.running
        values = running[:, None, None] + (plant.grid is None) * energy_value(plant) * self.levels
        self.usual: Table = np.broadcast_to(-values, self.shape).astype(np.float32)[..., None]
        """Costs to go that know nothing of the loads: running generators are assets, and so is
        an island's stored energy. On a grid that depends on the prices: see `prior`."""

    def _list_moves(self) -> None:
        """For each mix, hold and next mix: the cost, and which row of `relax`'s holds follows."""
        plant, mixes, model = self.plant, self.lookahead.mixes, self.lookahead.model
        before, after = self.running[:, :, None], self.running[:, None]
        starts, stops = after > before, before > after
        switching = np.tensordot(plant.start_cost, starts, 1) + np.tensordot(
            plant.stop_cost, stops, 1
        )
        counts, sizes = self.counts.T[mixes.kind][:, None], mixes.sizes[mixes.kind][:, None, None]
        lost = plant.value_of_lost_load * plant.capacity * model.step_hours
        kinds = [
            (True, model.min_up - 1, starts, stops & (counts == 0), model.idle_cost),
            (False, model.min_down - 1, stops, starts & (counts == sizes), lost),
        ]
        kinds = [kind for kind in kinds if kind[1].any()]
        self._holds = [(on, float(steps.max())) for on, steps, *_ in kinds]
        costs, follows = [switching], [np.zeros(switching.shape, np.intp)]
        for hold, (_, steps, _, breaks, cost) in enumerate(kinds, 1):
            # Outages can force a move, so breaking a hold is only as dear as keeping it can be.
            costs.append(switching + np.tensordot(steps * cost, breaks, 1))
            follows.append(np.full(switching.shape, len(kinds) + hold))
        self._costs = np.stack(costs, axis=1).astype(np.float32)[..., None, None]
        self._follows = np.stack(follows, axis=1)
        for hold, (_, steps, begins, *_) in enumerate(kinds, 1):
            self._follows = np.where(begins[steps > 0, :, None].any(axis=0), hold, self._follows)

    def missing(self, available: Mask) -> Floats:
        """The share that is out of each kind, or of the whole if kinds are not told apart."""
        mixes, out = self.lookahead.mixes, ~available
        if self._exact:
            return np.asarray(out @ (mixes.members.T / mixes.sizes))
        return np.asarray(out @ self.plant.capacity[:, None] / self.plant.total_capacity)

    def transitions(self, inputs: Inputs, missing: Floats) -> Transitions:
        """The step with these `inputs`, each (episodes,), and these shares `missing`."""
        model, plant = self.lookahead.model, self.plant
        requests = model.request(self.lookahead.shares(self._settings, self._curve, inputs.load))
        left, _, cost, *_ = model.serve(self._curve, inputs, requests, self.levels[:, None])
        if missing.any():
            whole = self.capacities[:, None] / plant.total_capacity
            used = self.counts / self.lookahead.mixes.sizes if self._exact else whole
            barred = (used[:, None] + missing).max(axis=-1) > 1 + 1e-9
            cost = np.where(barred[:, None], np.inf, cost)
        below, share = _between(self._level(left), len(self.levels))
        rows = np.arange(len(self.counts))[:, None, None] * len(self.levels) + below
        places = rows * len(inputs.load) + np.arange(len(inputs.load))
        return Transitions(cost.astype(np.float32), places, share.astype(np.float32))

    def relax(self, step: Transitions, future: Table) -> Table:
        """The costs to go before a step, from those after it."""
        count, by_hold = step.cost.shape[-1], []
        for values in np.broadcast_to(future, (*self.shape, count)).swapaxes(0, 1):
            flat = values.ravel()
            low = flat.take(step.below)
            total = step.cost + low + step.share * (flat[count:].take(step.below) - low)
            by_hold.append(total.min(axis=0))
        by_hold += [
            by_hold[0] / steps + by_hold[hold] * (1 - 1 / steps) if steps > 1 else by_hold[0]
            for hold, (_, steps) in enumerate(self._holds, 1)
        ]
        moves = np.stack(by_hold)[self._follows, np.arange(len(self.counts))]
        moves += self._costs
        return np.asarray(moves.min(axis=2))

    def best(self, seen: Observed, future: Table) -> NDArray[np.float32]:
        """The actions with the least true cost plus cost to go."""
        options = self.lookahead.options(seen)
        future = np.broadcast_to(future, (*self.shape, len(seen.net_load)))
        return self.lookahead.best(options, self._value(future, options))

    def totals(self, seen: Observed, future: Table) -> Floats:
        """What `best` chooses among, shape (settings, mixes, episodes)."""
        options = self.lookahead.options(seen)
        return options.cost + self._value(future, options)

    def prior(self, seen: Observed, horizon: int = 0) -> Table:
        """`usual`, and on a grid the value of stored energy if `horizon` forecasts come true."""
        if not isinstance(seen, GridObservation) or not self.plant.has_battery:
            return self.usual
        model, ahead = self.lookahead.model, inputs_shown(seen, slice(1, 1 + horizon))
        last = last_values(model, inputs_shown(seen, slice(None)))
        return self.usual - stored_values(model, ahead, last, self.levels).astype(np.float32)

    def smoothed(self, table: Table, seen: Observed, horizon: int) -> Table:
        """On a grid, `table` with each marginal value of energy averaged over nearby levels.

        A forecast that is wrong by some MWh leaves the battery that far from its plan. So this
        is nearly the mean over scenarios of the load, at the price of one plan.
        """
        if not isinstance(seen, GridObservation) or not self.plant.has_battery:
            return table
        swing = inputs_shown(seen, slice(1 + horizon)).load.std(axis=0)
        width = np.maximum(swing * _ERROR_HOURS / self.levels[1], 0.01)[:, None]
        places = np.arange(len(self.levels) - 1)
        bell = np.exp(-0.5 * (places / width) ** 2).astype(np.float32)
        weights = bell[:, abs(places[:, None] - places)]
        rises = np.einsum("eij,mhje->mhie", weights, np.diff(table, axis=2)) / weights.sum(axis=2).T
        return np.concatenate([table[:, :, :1], rises], axis=2).cumsum(axis=2)

    def plan(self, seen: Observed, horizon: int, smooth: bool = False) -> NDArray[np.float32]:
        """The best actions if `horizon` forecasts come true and the outages stay as they are."""
        if self.plant.size:
            future, missing = self.prior(seen), self.missing(seen.available)
            for step in range(horizon, 0, -1):
                future = self.relax(self.transitions(inputs_shown(seen, step), missing), future)
        else:  # with no generator to commit, there is nothing to add to the prior
            future = self.prior(seen, horizon)
        return self.best(seen, self.smoothed(future, seen, horizon) if smooth else future)

    def _value(self, table: Table, options: Options) -> Floats:
        """The costs to go of true states, interpolated in `table`."""
        running, episodes = options.running, np.arange(table.shape[-1])
        if self._exact:
            place = np.tensordot(self._strides, running, 1)
        else:
            capacity = np.tensordot(self.plant.capacity, running, 1)
            place = np.interp(capacity, self.capacities, np.arange(len(self.counts)))
        mix, mix_share = _between(place, len(self.counts))
        level, level_share = _between(self._level(options.stored), len(self.levels))
        holds = [(options.held * (running == on)).max(axis=0) / steps for on, steps in self._holds]
        holds = [share / np.maximum(sum(holds), 1) for share in holds]
        total: Any = 0.0
        for hold, weight in enumerate([1 - sum(holds), *holds]):
            for row, share in ((mix, 1 - mix_share), (mix + 1, mix_share)):
                low, high = table[row, hold, level, episodes], table[row, hold, level + 1, episodes]
                total = total + weight * share * (low + level_share * (high - low))
        return np.asarray(total)

    def _level(self, stored: Floats) -> Floats:
        return stored / (self.levels[1] or 1.0)


def _between(places: Floats, count: int) -> tuple[NDArray[np.intp], Floats]:
    below = np.minimum(places.astype(np.intp), count - 2)
    return below, places - below
