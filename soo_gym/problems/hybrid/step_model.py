"""The plant's step, as docs/hybrid.md states it: pure, and the same for numbers and for arrays.

A state is 2n + 1 numbers: whether each generator runs, the steps for which each is still held,
and the stored energy. One episode's is a tuple, and a batch's an array with a row per episode.
Here the generator is the first axis of every array, which makes sums over generators fast.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from soo_gym._support.ops import ops_for
from soo_gym.data.site import STEP_HOURS
from soo_gym.problem import Cost
from soo_gym.problems.hybrid.plant import Plant

State: TypeAlias = Any
Amount: TypeAlias = Any  # a float, or an array of them
_REMEMBERED = 8192  # results that one episode looks up, rather than work them out again


class Round(NamedTuple):
    """What a step comes to. Power is in MW, and `flow` is out of the battery."""

    state: State
    hitting: Cost
    switching: Cost
    generation: Amount
    flow: Amount
    unserved: Amount
    spilled: Amount


class SupplyCurve(NamedTuple):
    """The running generators as one."""

    lowest: Amount
    highest: Amount
    base_cost: Cost  # per hour, at the lowest output
    rises: Sequence[tuple[Amount, float]]  # from so many MW above it, the price rises by so much


def columns(state: State) -> Any:
    """A state or a batch of them, such that index i gives entry i of each."""
    return state.T if isinstance(state, np.ndarray) else state


def switch(
    was: Any, held: Any, wanted: Any, available: Any, terms: Sequence[Any]
) -> tuple[Any, Any, Cost]:
    """Whether a generator runs, how long it is then held, and what its start or stop costs."""
    run, rest, start_cost, stop_cost = terms
    changes = (wanted != was) & (held == 0) & available
    starts, stops = changes & wanted, changes & was
    held = (held - (held > 0)) * available + starts * run + stops * rest
    return (was != changes) & available, held, starts * start_cost + stops * stop_cost


class _Switches(dict[tuple[Any, ...], Any]):
    """For speed alone: what `switch` gives, by a generator's number and the other arguments."""

    def __init__(self, terms: Sequence[Any]) -> None:
        self.terms = terms

    def __missing__(self, key: tuple[Any, ...]) -> Any:
        if len(self) >= _REMEMBERED:
            self.clear()
        i, was, held, wanted, available = key
        self[key] = switch(bool(was), int(held), bool(wanted), bool(available), self.terms[i])
        return self[key]


class Model:
    """A plant's dynamics and costs, for one episode or for `batch_size` of them."""

    def __init__(self, plant: Plant, batch_size: int | None = None) -> None:
        self.plant, self.batch_size = plant, batch_size
        self.ops = ops_for(batch_size)
        self.size = size = plant.size
        self.start: State = (False,) * size + (0,) * size + (plant.battery.initial_energy,)
        self.all_available: Any = (True,) * size
        terms = [plant.min_up - 1, plant.min_down - 1, plant.start_cost, plant.stop_cost]
        self.terms: Any = list(zip(*(each.tolist() for each in terms), strict=True))
        self._switches = _Switches(self.terms)
        if batch_size is not None:
            self.all_available = np.ones((size, batch_size), dtype=bool).T
            kinds = [np.int32, np.int32, np.float64, np.float64]
            self.terms = [x.astype(kind)[:, None] for x, kind in zip(terms, kinds, strict=True)]
        base_cost = plant.no_load_cost + plant.marginal_cost * plant.min_output
        self._totals = np.stack([plant.min_output, plant.capacity, base_cost], axis=1)
        self._by_price = np.argsort(plant.marginal_cost, kind="stable")
        self._rooms = (plant.capacity - plant.min_output)[self._by_price]
        prices = plant.marginal_cost[self._by_price]
        self._least_price = float(prices[0])
        self._tier_ends = np.flatnonzero(np.diff(prices))
        self._price_rises = np.diff(prices)[self._tier_ends].tolist()
        self._known: dict[Any, SupplyCurve] = {}

    def step(self, state: State, action: Any, load: Amount, available: Any = None) -> Round:
        """Play one round of a valid `action`. Every generator is available unless told."""
        size, power = self.size, self.plant.battery.power
        available = self.all_available if available is None else available
        if self.batch_size is None:
            *entries, share = action.tolist() if isinstance(action, np.ndarray) else action
            wanted = [entry > 0 for entry in entries]
            if isinstance(available, np.ndarray):
                available = available.tolist()
            each = zip(range(size), state, state[size:], wanted, available)  # noqa: B905
            running, held, costs = zip(*map(self._switches.__getitem__, each))  # noqa: B905
            switching = 0.0
            for cost in costs:  # in a batch's order, to the last bit; `sum` is cleverer
                switching += cost
            served = self.serve(self.fleet(running), load, share * power, state[-1])
            return Round((*running, *held, served[0]), served[1], switching, *served[2:])
        before, entries = np.ascontiguousarray(state.T), np.ascontiguousarray(action.T)
        was, left = before[:size] > 0, before[size:-1].astype(np.int32)
        after = np.empty(before.shape)
        running, after[size:-1], costs = switch(
            was, left, entries[:size] > 0, available.T, self.terms
        )
        after[:size] = running
        request = entries[size].astype(np.float64) * power
        served = self.serve(self.fleet(after[:size]), load, request, before[-1])
        after[-1] = served[0]
        return Round(after.T, served[1], _in_order(costs), *served[2:])

    def fleet(self, running: Any) -> SupplyCurve:
        """Sum up the generators that run: a tuple, or an array with the generator first."""
        if self.batch_size is not None:
            return self._sum(running)
        if (found := self._known.get(running)) is None:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            *totals, rises = self._sum(np.array(running, dtype=np.float64))
            lowest, highest, base_cost = map(float, totals)
            rises = [(float(room), rise) for room, rise in rises]
            found = self._known[running] = SupplyCurve(lowest, highest, base_cost, rises)
        return found

    def _sum(self, running: Any) -> SupplyCurve:
        spread = (..., *[None] * (running.ndim - 1))
        lowest, highest, base_cost = _in_order(running[:, None] * self._totals[spread])
        rooms: Any = []
        if self._price_rises:
            rooms = (running[self._by_price] * self._rooms[spread]).cumsum(axis=0)[self._tier_ends]
        return SupplyCurve(
            lowest, highest, base_cost, list(zip(rooms, self._price_rises, strict=True))
        )

    def limits(self, stored: Amount) -> tuple[Amount, Amount]:
        """The most MW that the battery can take, and give, for a whole step."""
        battery, least = self.plant.battery, self.ops.minimum
        take = (battery.energy - stored) / battery.charge_efficiency / STEP_HOURS
        give = stored * battery.discharge_efficiency / STEP_HOURS
        return least(take, battery.power), least(give, battery.power)

    def flow_to(self, stored: Amount, target: Amount) -> Amount:
        """The MW out of the battery that would take it from `stored` to `target` in a step."""
        battery, most = self.plant.battery, self.ops.maximum
        out = most(stored - target, 0.0) * battery.discharge_efficiency
        return (out - most(target - stored, 0.0) / battery.charge_efficiency) / STEP_HOURS

    def serve(
        self, running: SupplyCurve, load: Amount, request: Amount, stored: Amount
    ) -> tuple[Amount, Cost, Amount, Amount, Amount, Amount]:
        """Share out the load; arrays broadcast.

        Returns the energy left, the hitting cost, and in MW the generation, the flow, and what
        is unserved and spilled.
        """
        plant, least, most = self.plant, self.ops.minimum, self.ops.maximum
        battery = plant.battery
        lowest, highest, hourly, rises = running
        take, give = self.limits(stored)
        # The flow nearest to the request that the generators allow, within the battery's limits.
        # Working from the flow leaves no rounding error to be booked as unserved load.
        lacking, beyond = load - highest, load - lowest
        flow = least(most(least(most(request, lacking), beyond), 0.0 - take), give)
        generation = least(most(load - flow, lowest), highest)
        unserved, spilled = most(lacking - flow, 0.0), most(flow - beyond, 0.0)
        out, extra = most(flow, 0.0), generation - lowest
        hourly = hourly + self._least_price * extra
        for room, rise in rises:
            hourly = hourly + rise * most(extra - room, 0.0)
        hourly = hourly + battery.wear_cost * out + plant.value_of_lost_load * unserved
        drawn = out / battery.discharge_efficiency - (out - flow) * battery.charge_efficiency
        left = least(most(stored - drawn * STEP_HOURS, 0.0), battery.energy)
        return left, hourly * STEP_HOURS, generation, flow, unserved, spilled


def _in_order(terms: Any) -> Any:
    """The sum over the first axis, term by term, so that it does not depend on the batch's size."""
    return terms.cumsum(axis=0)[-1] if terms[0].size == 1 else np.ascontiguousarray(terms).sum(0)


def replay(plant: Plant, loads: Any, actions: Any, available: Any = None) -> list[Round]:
    """The rounds of one episode, as the environment plays them."""
    model, rounds = Model(plant), []
    state = model.start
    rows = [None] * len(loads) if available is None else np.asarray(available, dtype=bool).tolist()
    entries = np.asarray(actions, dtype=np.float32).tolist()
    for load, action, row in zip(np.asarray(loads).tolist(), entries, rows, strict=True):
        rounds.append(model.step(state, action, load, row))
        state = rounds[-1].state
    return rounds


def total_cost(plant: Plant, loads: Any, actions: Any, available: Any = None) -> float:
    """What the environment charges for an episode of `actions`."""
    return float(sum(x.hitting + x.switching for x in replay(plant, loads, actions, available)))
