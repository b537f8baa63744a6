"""Plans for a whole episode, charged as the environment charges them."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.rules import Rules
from soo_gym.problems.hybrid.solvers.battery_dispatch import (
    cheapest_gains,
    cheapest_gains_of_any_shape,
    step_costs,
)
from soo_gym.problems.hybrid.solvers.commitment_graphs import group_graph, priority_list
from soo_gym.problems.hybrid.solvers.dynamic_programming import Indices, best_commitments
from soo_gym.problems.hybrid.step_model import Inputs, Model, State, switch

_GROUP_STATES = 130  # a group grows while it has at most this many states
_MOST_STATES = 1000  # a generator with longer holds is not planned again


class Schedule(NamedTuple):
    cost: float
    actions: NDArray[np.float32]
    dispatch: NDArray[np.int8]


class Episode:
    """A plant's `inputs` at every step, known in advance, and ways to schedule it for them.

    Attributes:
        inputs: Each step's record. `columns` is the same as arrays (T, 1), without `available`.
        pools: The sets of generators that are interchangeable: equal, with the same outages and
            the same state at the start.
        convex: Whether each step's cost is convex in the battery's flow.
    """

    def __init__(self, model: Model, inputs: Inputs, start: State | None = None) -> None:
        self.model, self.arrays, self.plant = model, model.batched(1), model.plant
        self.loads, self.available, plant = inputs.load, inputs.available, model.plant
        self.start = model.start if start is None else start
        series = [np.broadcast_to(x, self.loads.shape) for x in (inputs.load, *inputs[2:5])]
        loads, *grid = (each.tolist() for each in series)
        self.inputs = list(map(Inputs, loads, self.available.tolist(), *grid))
        self.columns = columns = Inputs(series[0][:, None], None, *(x[:, None] for x in series[1:]))
        bought, sold = model.grid_limits(columns)
        dearer = (sold > 0) & (columns.export_price > columns.import_price)
        self.convex = not np.any((bought > 0) & (dearer | (columns.import_price < 0)))
        costs = plant.no_load_cost, plant.marginal_cost, plant.start_cost, plant.stop_cost
        self._terms = np.c_[plant.capacity, plant.min_output, model.min_up, model.min_down, *costs]
        states = np.reshape(self.start[:-1], (2, -1)).T
        self.pools = _alike(np.c_[self._terms, states, self.available.T])
        self.clock = Clock()

    def cost(self, actions: Any) -> float:
        """What the environment charges for `actions`, less the value of the energy that is left."""
        results = self.model.replay(self.start, actions, self.inputs)
        credit = self.plant.battery.final_value * results[-1].state[-1]
        return float(sum(each.hitting + each.switching for each in results) - credit)

    def reach(self) -> tuple[Floats, Floats, Floats]:
        """The most MW that each step can import, export, and take from a generator unspilled."""
        battery, loads = self.plant.battery, self.loads
        bought, sold = (np.ravel(limit) for limit in self.model.grid_limits(self.columns))
        bought = np.clip(loads + battery.charge_limit, 0, bought)
        sold = np.clip(self.plant.total_capacity + battery.power - loads, 0, sold)
        return bought, sold, np.maximum(loads + battery.charge_limit + sold, 0)

    def counts(self, shares: Any) -> Floats:
        """Sum a table (T, n) over each pool."""
        return np.stack([shares[:, pool].sum(axis=1, dtype=float) for pool in self.pools], axis=1)

    def shares(self, counts: Floats) -> Floats:
        """Spread counts (T, pools) over the generators (T, n), the first of a pool first."""
        shares = np.empty(self.available.shape)
        for count, pool in zip(counts.T, self.pools, strict=True):
            shares[:, pool] = np.clip(count[:, None] - np.arange(len(pool)), 0, 1)
        return shares

    def schedule(
        self, wanted: Any, pools: list[list[int]] | None = None, flows: Floats | None = None
    ) -> Schedule:
        """Run as many generators of each pool as `wanted` (T, n) has, as far as their holds allow.

        The pools are by default the equal generators, and the battery's flows the best.
        """
        dispatch = self._commit(wanted, _alike(self._terms) if pools is None else pools)
        if flows is not None:
            return self._played(dispatch, flows)
        return self.with_battery(dispatch, thorough=not self.convex)[0]

    def with_battery(self, dispatch: NDArray[np.int8], thorough: bool) -> tuple[Schedule, float]:
        """`dispatch` with the best use of the battery, and without generators a bound on its cost.

        If `thorough` and the quick method falls short of its bound, the slower one is tried too.
        """
        model, battery = self.arrays, self.plant.battery
        if not self.plant.has_battery:
            best = self._played(dispatch, np.zeros(len(dispatch)))
            return best, best.cost
        steps = step_costs(model, self.columns, dispatch)
        gains, bound = cheapest_gains(battery, self.start[-1], steps)
        best = self._played(dispatch, model.flow_to(0.0, gains))
        if thorough and best.cost - bound > 1e-7 * np.ptp(steps.costs, axis=1).sum():
            with suppress(TimeoutError):
                clock = self.clock.part(0.5 if model.size else 0.7)
                gains, proved = cheapest_gains_of_any_shape(battery, self.start[-1], steps, clock)
                best = cheaper(best, self._played(dispatch, model.flow_to(0.0, gains)))
                bound = max(bound, proved)
        return best, bound

    def bound_without_commitment(self) -> float:
        """The least cost if generators had no minimum, starts or holds, and cost as at full output.

        Unlike the linear relaxation, this keeps the step's rules, which odd prices strain.
        """
        plant = self.plant
        costs = np.minimum(plant.full_load_cost, plant.value_of_lost_load)
        kinds = [
            {"capacity": x, "marginal_cost": y} for x, y in zip(plant.capacity, costs, strict=True)
        ]
        model = Model(
            Plant(kinds, plant.battery, plant.value_of_lost_load, plant.grid),
            1,
            self.model.step_minutes,
        )
        table = step_costs(model, self.columns, self.available)
        try:
            return cheapest_gains_of_any_shape(
                plant.battery, self.start[-1], table, self.clock.part(0.6)
            )[1]
        except TimeoutError:
            return -math.inf

    def _played(self, dispatch: NDArray[np.int8], flows: Floats) -> Schedule:
        # Rounded down, since a battery left a hair short sheds load, which may be very dear.
        shares = self.arrays.share(flows) * self.plant.has_battery
        near = shares.astype(np.float32)
        near = np.where(near > shares, np.nextafter(near, np.float32(-1)), near)
        actions = np.c_[2 * dispatch - 1, near].astype(np.float32)
        return Schedule(self.cost(actions), actions, dispatch)

    def _commit(self, wanted: Any, pools: list[list[int]]) -> NDArray[np.int8]:
        terms, dispatch = self.model.terms, np.zeros(self.available.shape, np.int8)
        for pool in pools:
            running, held = (
                [self.start[i + first] for i in pool] for first in (0, self.model.size)
            )
            rows = []
            counts = wanted[:, pool].sum(axis=1).tolist()
            for count, usable in zip(counts, self.available[:, pool].tolist(), strict=True):
                more = count - sum(on and free for on, free in zip(running, usable, strict=True))
                for i, on in enumerate(running):
                    change = (more < 0 if on else more > 0) and usable[i] and not held[i]
                    more += change if on else -change
                    if change or held[i] or not usable[i]:
                        moved = switch(on, held[i], on != change, usable[i], terms[pool[i]])
                        running[i], held[i] = moved[:2]
                rows.append(running.copy())
            dispatch[:, pool] = rows
        return dispatch

    def by_priority(self, order: Indices, holds: bool = True) -> Schedule:
        """The best schedule in which generators start in `order`."""
        graph = priority_list(self.model, order, self.available, self.start, holds)
        counts = best_commitments(self.arrays, graph, self.columns, self.start[-1])
        wanted, usable = np.empty(self.available.shape, bool), self.available[:, order]
        wanted[:, order] = usable & (usable.cumsum(axis=1) <= counts[:, None])
        best, kept = self.schedule(wanted), _bridged(wanted, self.model.min_down)
        return best if (kept == wanted).all() else cheaper(best, self.schedule(kept))

    def by_rules(self) -> Schedule:
        """The better of the two rules' commitments, with the battery used in hindsight."""
        model, found = self.model, []
        rules = Rules(model)
        for rule in rules.load_following, rules.cycle_charging:
            state, rows = self.start, []
            for inputs in self.inputs:
                state = model.step(
                    state, rule(state, inputs.load, inputs.available, inputs.grid_available), inputs
                ).state
                rows.append(state[: model.size])
            found.append(self.schedule(np.array(rows), [[i] for i in range(model.size)]))
        return cheaper(*found)

    def replanned(self, schedule: Schedule, candidates: Indices) -> Schedule:
        """`schedule` with the first few of `candidates` planned again, if that is cheaper."""
        states = (self.model.min_up + self.model.min_down)[candidates[:4]].astype(float).cumprod()
        if states[0] > _MOST_STATES:
            return schedule
        group = candidates[: max(int((states <= _GROUP_STATES).sum()), 1)]
        graph = group_graph(self.model, group, schedule.dispatch, self.available, self.start)
        rows, wanted = (
            best_commitments(self.arrays, graph, self.columns, self.start[-1]),
            schedule.dispatch.copy(),
        )
        wanted[:, group] = rows[:, None] >> np.arange(len(group)) & 1
        if (wanted == schedule.dispatch).all():
            return schedule
        return cheaper(schedule, self.schedule(wanted, self.pools))


def cheaper(first: Schedule, second: Schedule) -> Schedule:
    return second if second.cost < first.cost else first


def _bridged(wanted: Mask, rests: Indices) -> Mask:
    """`wanted` (T, n) without the stops after which a generator could not start again in time."""
    steps = len(wanted)
    now = np.arange(steps)[:, None]
    last = np.maximum.accumulate(np.where(wanted, now, -1))
    coming = np.minimum.accumulate(np.where(wanted, now, steps)[::-1])[::-1]
    return np.asarray((last >= 0) & (coming < steps) & (coming - last <= rests))


def _alike(rows: Floats) -> list[list[int]]:
    found: dict[bytes, list[int]] = {}
    for i, row in enumerate(rows):
        found.setdefault(row.tobytes(), []).append(i)
    return list(found.values())
