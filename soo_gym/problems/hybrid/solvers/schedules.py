"""Plans for a whole episode, charged as the environment charges them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.rules import Rules
from soo_gym.problems.hybrid.solvers.battery_dispatch import best_flows
from soo_gym.problems.hybrid.solvers.commitment_graphs import group_graph, priority_list
from soo_gym.problems.hybrid.solvers.dynamic_programming import Indices, best_commitments
from soo_gym.problems.hybrid.step_model import Inputs, Model, switch

_GROUP_STATES = 130  # a group grows while it has at most this many states
_MOST_STATES = 1000  # a generator with longer holds is not planned again


class Schedule(NamedTuple):
    cost: float
    actions: NDArray[np.float32]
    dispatch: NDArray[np.int8]


class Episode:
    """Loads (T,) and availability (T, n) known in advance, and ways to schedule a plant for them.

    `pools` are the sets of generators that are interchangeable: equal, with the same outages.
    """

    def __init__(self, model: Model, loads: Floats, available: Mask) -> None:
        self.model, self.arrays, self.plant = model, model.batched(1), model.plant
        self.loads, self.available, plant = loads, available, model.plant
        self.inputs = list(map(Inputs, loads.tolist(), available.tolist()))
        costs = plant.no_load_cost, plant.marginal_cost, plant.start_cost, plant.stop_cost
        self._terms = np.c_[plant.capacity, plant.min_output, model.min_up, model.min_down, *costs]
        self.pools = _alike(np.c_[self._terms, available.T])

    def cost(self, actions: Any) -> float:
        """What the environment charges for an episode of `actions`."""
        results = self.model.replay(self.model.start, actions, self.inputs)
        return float(sum(each.hitting + each.switching for each in results))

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
        power = self.plant.battery.power
        dispatch = self._commit(wanted, _alike(self._terms) if pools is None else pools)
        actions = np.c_[2 * dispatch - 1, np.zeros(len(dispatch))].astype(np.float32)
        if power > 0:
            flows = best_flows(self.arrays, self.loads, dispatch) if flows is None else flows
            # Rounded down, since a battery left a hair short sheds load, which may be very dear.
            shares = np.clip(flows / power, -1, 1)
            near = shares.astype(np.float32)
            actions[:, -1] = np.where(near > shares, np.nextafter(near, np.float32(-1)), near)
        return Schedule(self.cost(actions), actions, dispatch)

    def _commit(self, wanted: Any, pools: list[list[int]]) -> NDArray[np.int8]:
        terms, dispatch = self.model.terms, np.zeros(self.available.shape, np.int8)
        for pool in pools:
            running, held, rows = [False] * len(pool), [0] * len(pool), []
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
        graph = priority_list(self.model, order, self.available, holds)
        counts = best_commitments(self.arrays, graph, self.loads)
        wanted, usable = np.empty(self.available.shape, bool), self.available[:, order]
        wanted[:, order] = usable & (usable.cumsum(axis=1) <= counts[:, None])
        best, kept = self.schedule(wanted), _bridged(wanted, self.model.min_down)
        return best if (kept == wanted).all() else cheaper(best, self.schedule(kept))

    def by_rules(self) -> Schedule:
        """The better of the two rules' commitments, with the battery used in hindsight."""
        model, found = self.model, []
        rules = Rules(model)
        for rule in rules.load_following, rules.cycle_charging:
            state, rows = model.start, []
            for inputs in self.inputs:
                state = model.step(state, rule(state, inputs.load, inputs.available), inputs).state
                rows.append(state[: model.size])
            found.append(self.schedule(np.array(rows), [[i] for i in range(model.size)]))
        return cheaper(*found)

    def replanned(self, schedule: Schedule, candidates: Indices) -> Schedule:
        """`schedule` with the first few of `candidates` planned again, if that is cheaper."""
        states = (self.model.min_up + self.model.min_down)[candidates[:4]].astype(float).cumprod()
        if states[0] > _MOST_STATES:
            return schedule
        group = candidates[: max(int((states <= _GROUP_STATES).sum()), 1)]
        graph = group_graph(self.model, group, schedule.dispatch, self.available)
        rows, wanted = best_commitments(self.arrays, graph, self.loads), schedule.dispatch.copy()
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
