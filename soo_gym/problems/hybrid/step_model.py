"""One step of the plant: who runs, where the power flows, and what each part of it costs.

This is the only place that knows the step's length and turns the plant's description into costs.
It is pure, and the same for numbers and for arrays.

A state is 2n + 1 numbers: whether each generator runs, the steps for which each is still held,
and the stored energy. One episode's is a tuple, and a batch's an array with a row per episode.
Here the generator is the first axis of every array, which makes sums over generators fast.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.ops import ops_for
from soo_gym.loads import STEP_MINUTES
from soo_gym.problem import Cost
from soo_gym.problems.hybrid.equipment import whole_steps
from soo_gym.problems.hybrid.plant import Plant

State: TypeAlias = Any
Amount: TypeAlias = Any  # a float, or an array of them
_REMEMBERED = 8192  # results that one episode looks up, rather than work them out again
record: Any = tuple.__new__  # record(kind, values) builds a NamedTuple in a third of the usual time


class Inputs(NamedTuple):
    """What the world gives the plant in a step."""

    load: Amount  # MW
    available: Any = None  # for each generator, along the last axis; None is all
    import_price: Amount = 0.0  # per MWh
    export_price: Amount = 0.0
    grid_available: Any = True
    price_table: Any = None  # with `place` in it, the later prices; see `prices`
    place: Any = 0


class StepResult(NamedTuple):
    """What a step comes to. Power is in MW, and `flow` is out of the battery."""

    state: State  # from `Model.serve`, only the stored energy
    switching: Cost  # starts and stops
    hitting: Cost  # the sum of the next four
    fuel: Cost
    wear: Cost
    lost_load: Cost
    bill: Cost  # imports less exports; it may be negative
    generation: Amount
    flow: Amount
    unserved: Amount
    spilled: Amount
    imported: Amount
    exported: Amount


class SupplyCurve(NamedTuple):
    """The running generators as one, in merit order."""

    lowest: Amount
    highest: Amount
    base_cost: Cost  # per hour, at the lowest output
    rises: Sequence[tuple[Amount, float]]  # from so many MW above it, a MWh costs so much more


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
    """A plant's dynamics and costs at one step length, for one episode or `batch_size` of them.

    Attributes:
        min_up, min_down: Each generator's shortest run and rest, in steps.
        base_cost: What each costs per hour at its minimum output.
        idle_cost, full_cost: What each costs for a step at its minimum and at its full output.
        terms: For `switch`: the holds that a start and a stop begin, and what they cost.
    """

    def __init__(
        self, plant: Plant, batch_size: int | None = None, step_minutes: int = STEP_MINUTES
    ) -> None:
        plant.check_step(step_minutes)
        self.plant, self.batch_size, self.ops = plant, batch_size, ops_for(batch_size)
        self.step_minutes, self.step_hours = step_minutes, step_minutes / 60
        self.size = size = plant.size
        self.min_up = whole_steps(plant.min_up_hours, step_minutes)
        self.min_down = whole_steps(plant.min_down_hours, step_minutes)
        self.base_cost: Floats = plant.no_load_cost + plant.marginal_cost * plant.min_output
        self.idle_cost: Floats = self.base_cost * self.step_hours
        self.full_cost: Floats = plant.full_load_cost * plant.capacity * self.step_hours
        self.start: State = (False,) * size + (0,) * size + (plant.battery.initial_energy,)
        self.all_available: Any = (True,) * size
        terms = [self.min_up - 1, self.min_down - 1, plant.start_cost, plant.stop_cost]
        self.terms: Any = list(zip(*(each.tolist() for each in terms), strict=True))
        self._switches = _Switches(self.terms)
        if batch_size is not None:
            self.all_available = np.ones((size, batch_size), dtype=bool).T
            kinds = [np.int32, np.int32, np.float64, np.float64]
            self.terms = [x.astype(kind)[:, None] for x, kind in zip(terms, kinds, strict=True)]
        self._totals = np.stack([plant.min_output, plant.capacity, self.base_cost], axis=1)
        self._by_cost = np.argsort(plant.marginal_cost, kind="stable")
        self._rooms = (plant.capacity - plant.min_output)[self._by_cost]
        costs = plant.marginal_cost[self._by_cost]
        self._least_cost = float(costs[0]) if size else 0.0
        self._take, self._give = plant.battery.charge_limit, plant.battery.power
        self._tier_ends = np.flatnonzero(np.diff(costs))
        self._rises = np.diff(costs)[self._tier_ends].tolist()
        self._tiers = np.unique(costs).tolist()
        self._known: dict[Any, SupplyCurve] = {}
        self._no_supply = SupplyCurve(0.0, 0.0, 0.0, ())

    def batched(self, batch_size: int | None) -> "Model":
        """The same plant and step for another number of episodes; 1 suits any arrays."""
        return Model(self.plant, batch_size, self.step_minutes)

    def step(self, state: State, action: Any, inputs: Inputs) -> StepResult:
        """Play one step of a valid `action`."""
        size = self.size
        available = self.all_available if inputs.available is None else inputs.available
        if self.batch_size is None:
            entries = action.tolist() if isinstance(action, np.ndarray) else action
            request = entries[-1] * (self._give if entries[-1] > 0 else self._take)
            if not size:
                return self.serve(self._no_supply, inputs, request, state[-1], ())
            wanted = [entry > 0 for entry in entries]
            if isinstance(available, np.ndarray):
                available = available.tolist()
            each = zip(range(size), state, state[size:], wanted, available)  # noqa: B905
            running, held, costs = zip(*map(self._switches.__getitem__, each))  # noqa: B905
            switching = 0.0
            for cost in costs:  # in a batch's order, to the last bit; `sum` is cleverer
                switching += cost
            curve = self._known.get(running) or self.supply_curve(running)
            return self.serve(curve, inputs, request, state[-1], running + held, switching)
        before, entries = np.ascontiguousarray(state.T), np.ascontiguousarray(action.T)
        was, left = before[:size] > 0, before[size:-1].astype(np.int32)
        after = np.empty(before.shape)
        after[:size], after[size:-1], costs = switch(
            was, left, entries[:size] > 0, available.T, self.terms
        )
        request = self.request(entries[size].astype(np.float64))
        served = self.serve(self.supply_curve(after[:size]), inputs, request, before[-1])
        after[-1] = served.state
        return StepResult(after.T, _in_order(costs), *served[2:])

    def supply_curve(self, running: Any) -> SupplyCurve:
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
        if self._rises:
            rooms = (running[self._by_cost] * self._rooms[spread]).cumsum(axis=0)[self._tier_ends]
        return SupplyCurve(lowest, highest, base_cost, list(zip(rooms, self._rises, strict=True)))

    def request(self, share: Amount) -> Amount:
        """The MW out of the battery that an action's last entry asks for."""
        if self._take == self._give:
            return share * self._give
        return self.ops.maximum(share, 0.0) * self._give + self.ops.minimum(share, 0.0) * self._take

    def share(self, flow: Amount) -> Amount:
        """The action's last entry that asks for `flow`, or for as much of it as an action can."""
        if self._take == self._give:
            return self.ops.clip(flow / (self._give or 1.0), -1.0, 1.0)
        least, most = self.ops.minimum, self.ops.maximum
        share = most(flow, 0.0) / (self._give or 1.0) + least(flow, 0.0) / (self._take or 1.0)
        return self.ops.clip(share, -1.0, 1.0)

    def limits(self, stored: Amount) -> tuple[Amount, Amount]:
        """The most MW that the battery can take, and give, for a whole step."""
        battery, least = self.plant.battery, self.ops.minimum
        take = (battery.energy - stored) / battery.charge_efficiency / self.step_hours
        give = stored * battery.discharge_efficiency / self.step_hours
        return least(take, self._take), least(give, self._give)

    def gain(self, charge: Any, discharge: Any) -> Any:
        """The MWh by which a step at these MW in and out raises the stored energy."""
        battery = self.plant.battery
        net = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
        return net * self.step_hours

    def flow_to(self, stored: Amount, target: Amount) -> Amount:
        """The MW out of the battery that would take it from `stored` to `target` in a step."""
        battery, most = self.plant.battery, self.ops.maximum
        out = most(stored - target, 0.0) * battery.discharge_efficiency
        return (out - most(target - stored, 0.0) / battery.charge_efficiency) / self.step_hours

    def grid_limits(self, inputs: Inputs) -> tuple[Amount, Amount]:
        """The most MW that can be imported, and exported; nothing is sold unless it pays."""
        if (grid := self.plant.grid) is None:
            return 0.0, 0.0
        up = inputs.grid_available
        return grid.import_limit * up, grid.export_limit * (up & (inputs.export_price > 0))

    def serve(
        self,
        curve: SupplyCurve,
        inputs: Inputs,
        request: Amount,
        stored: Amount,
        commitment: tuple[Any, ...] | None = None,
        switching: Cost = 0.0,
    ) -> StepResult:
        """Economic dispatch: share the load among the running generators, battery and grid.

        Arrays broadcast. The result's `state` is the energy left, after any `commitment`: the
        generators' part of one episode's state.
        """
        plant, clip, most, hours = self.plant, self.ops.clip, self.ops.maximum, self.step_hours
        battery, load, lowest, highest = plant.battery, inputs.load, curve.lowest, curve.highest
        take, give = self.limits(stored)
        lacking, beyond = load - highest, load - lowest
        if plant.grid is not None:
            can_import, can_export = self.grid_limits(inputs)
            lacking, beyond = lacking - can_import, beyond + can_export
        # The flow nearest to the request that the supply allows, within the battery's limits.
        # Working from the flow leaves no rounding error to be booked as unserved load.
        flow = clip(clip(request, lacking, beyond), 0.0 - take, give)
        unserved, spilled, out = (
            most(lacking - flow, 0.0),
            most(flow - beyond, 0.0),
            most(flow, 0.0),
        )
        wear, lost = battery.wear_cost * out, plant.value_of_lost_load * unserved
        if plant.grid is None:
            generation = clip(load - flow, lowest, highest)
            fuel, bill, imported, exported = self._fuel(curve, generation), 0.0, 0.0, 0.0
            hourly = fuel + wear + lost
        else:
            traded = self._trade(curve, inputs, load - flow, can_import, can_export)
            generation, fuel, imported, exported = traded
            bill = inputs.import_price * imported - inputs.export_price * exported
            hourly = fuel + wear + lost + bill
        left = clip(stored + self.gain(out - flow, out), 0.0, battery.energy)
        state = left if commitment is None else commitment + (left,)  # noqa: RUF005
        # fmt: off
        result: StepResult = record(StepResult, (
            state, switching, hourly * hours, fuel * hours, wear * hours, lost * hours,
            bill * hours, generation, flow, unserved, spilled, imported, exported,
        ))
        # fmt: on
        return result

    def costed(self, curve: SupplyCurve, inputs: Inputs, flows: StepResult) -> StepResult:
        """One episode's `flows`, which need not be the cheapest, with the costs that they have."""
        generation = min(max(flows.generation, curve.lowest), curve.highest)
        fuel = self._fuel(curve, generation) * self.step_hours
        lost = self.plant.value_of_lost_load * flows.unserved * self.step_hours
        bill = inputs.import_price * flows.imported - inputs.export_price * flows.exported
        bill *= self.step_hours
        hitting = fuel + flows.wear + lost + bill
        return flows._replace(hitting=hitting, fuel=fuel, lost_load=lost, bill=bill)

    def _fuel(self, curve: SupplyCurve, generation: Amount) -> Cost:
        """What the running generators cost per hour at this output."""
        extra = generation - curve.lowest
        fuel = curve.base_cost + self._least_cost * extra
        for room, rise in curve.rises:
            fuel = fuel + rise * self.ops.maximum(extra - room, 0.0)
        return fuel

    def _trade(
        self,
        curve: SupplyCurve,
        inputs: Inputs,
        demand: Amount,
        can_import: Amount,
        can_export: Amount,
    ) -> tuple[Amount, Cost, Amount, Amount]:
        """The cheapest generation for `demand`, its hourly cost, and the MW imported and exported.

        The grid imports or exports, never both. Exporting may pay more than importing costs, so
        each way is worked out by itself.
        """
        clip, most = self.ops.clip, self.ops.maximum
        if not self.size:
            bought, sold = clip(demand, 0.0, can_import), clip(0.0 - demand, 0.0, can_export)
            return 0.0 * bought, 0.0 * bought, bought, sold

        def output(price: Amount, low: Amount, high: Amount) -> Amount:
            """All that costs less than `price`, kept from `low` to `high` as far as can be."""
            best = curve.lowest
            ends = [*(curve.lowest + room for room, _ in curve.rises), curve.highest]
            for cost, end in zip(self._tiers, ends, strict=True):
                best = most(best, end * (price > cost))
            return clip(clip(best, low, high), curve.lowest, curve.highest)

        buying = output(inputs.import_price, demand - can_import, demand)
        selling = output(inputs.export_price, demand, demand + can_export)
        bought = clip(demand - buying, 0.0, can_import)
        sold = clip(selling - demand, 0.0, can_export)
        if_buying = self._fuel(curve, buying) + inputs.import_price * bought
        if_selling = self._fuel(curve, selling) - inputs.export_price * sold
        sells = 1.0 * ((sold > 0) & (if_selling <= if_buying))
        generation = sells * selling + (1 - sells) * buying
        return generation, self._fuel(curve, generation), (1 - sells) * bought, sells * sold

    def replay(self, state: State, actions: Any, inputs: Sequence[Inputs]) -> list[StepResult]:
        """The steps of one episode from `state`, as the environment plays them."""
        results = []
        for action, given in zip(np.asarray(actions, np.float32).tolist(), inputs, strict=True):
            results.append(self.step(state, action, given))
            state = results[-1].state
        return results


def _in_order(terms: Any) -> Any:
    """The sum over the first axis, term by term, so that it does not depend on the batch's size."""
    alone = len(terms) and terms[0].size == 1
    return terms.cumsum(axis=0)[-1] if alone else np.ascontiguousarray(terms).sum(0)
