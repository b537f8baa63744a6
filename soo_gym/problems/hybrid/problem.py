"""The hybrid plant as a problem with state, at its current round."""

import reprlib
from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property
from operator import truediv
from struct import pack
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, number, numbers
from soo_gym.actions import Mask, check_action
from soo_gym.loads import STEP_MINUTES, LoadProblem, Observation, Played
from soo_gym.problem import Cost, Decision
from soo_gym.problems.hybrid.following import Following
from soo_gym.problems.hybrid.plant import PlantLike, as_plant
from soo_gym.problems.hybrid.prices import PRICE_LIMIT, price_scale
from soo_gym.problems.hybrid.rules import Rules, as_action
from soo_gym.problems.hybrid.step_model import Inputs, Model, State, StepResult, columns, switch

_FLOAT32 = np.dtype(np.float32)


class PlantObservation(NamedTuple):
    """An observation read back, in MW, MWh and steps."""

    dispatch: NDArray[np.float32]
    net_load: Floats
    forecasts: Floats
    held: NDArray[np.intp]
    available: Mask
    stored_energy: Floats


class GridObservation(NamedTuple):
    """The same on a grid. Prices are per MWh: this step's, then those shown for the next ones."""

    dispatch: NDArray[np.float32]
    net_load: Floats
    forecasts: Floats
    held: NDArray[np.intp]
    available: Mask
    stored_energy: Floats
    grid_available: Mask
    hour: Floats  # of the day, on the site's clock
    import_prices: Floats
    export_prices: Floats


class HybridProblem(Following, LoadProblem):
    """A round is one record of `inputs`; a decision is a checked action.

    An observation starts with 3n + 1 features: which generators run, the share of its longest
    hold that each has left, which are available, and the share of the battery that is full. On a
    grid, whether that is up comes next; and after the loads, the time of day and the prices.

    Attributes:
        usual_prices: The training split's import and export prices, (steps, 2), where known.
        grid_may_fail: Whether the grid can be down in this episode; in a batch, in each.
    """

    decision_key = "dispatch"
    load_key = "net_load"
    inputs_key = "inputs"
    action = staticmethod(as_action)

    inputs: Inputs = Inputs(0.0)
    usual_prices: Floats | None = None

    def __init__(
        self,
        plant: PlantLike = None,
        batch_size: int | None = None,
        step_minutes: int = STEP_MINUTES,
    ) -> None:
        super().__init__(batch_size)
        self.plant = plant = as_plant(plant)
        self.model = model = Model(plant, batch_size, step_minutes)
        self.step_minutes, self.rules = step_minutes, Rules(model)
        self.available = model.all_available
        self.start = self.model.start
        self.action_space = spaces.Box(-1, 1, (plant.size + 1,), np.float32)
        self.on_grid = plant.grid is not None
        self.grid_may_fail: Any = bool(plant.grid and plant.grid.outage_rate)
        self.width = 3 * plant.size + 1 + self.on_grid
        self.price_scale = price_scale(plant)
        self.load_scale = plant.power_scale
        self._holds = np.maximum(np.maximum(model.min_up, model.min_down) - 1, 1).tolist()
        self._energy = plant.battery.energy or 1.0
        self._tried: deque[tuple[Inputs, State, list[float], StepResult]] = deque(maxlen=4)
        self._layout = f"{self.width}f"

    def batched(self, batch_size: int) -> "HybridProblem":
        problem = HybridProblem(self.plant, batch_size, self.step_minutes)
        problem.usual_prices = self.usual_prices
        return problem

    # A round

    @property
    def load(self) -> Any:
        return self.inputs.load

    @load.setter
    def load(self, load: Any) -> None:
        self.inputs = self.inputs._replace(load=load)

    @property
    def available(self) -> Any:
        return self.inputs.available

    @available.setter
    def available(self, available: Any) -> None:
        self.inputs = self.inputs._replace(available=available)

    def step(self, state: State, decision: Decision) -> StepResult:
        """This round, played from any state."""
        return self.model.step(state, decision, self.inputs)

    def transition(self, state: State, decision: Decision) -> tuple[State, Cost]:
        """The state after this round, and the round's whole cost."""
        if self.batch_size is None and type(decision) is np.ndarray:
            result = self.model.step(state, entries := decision.tolist(), self.inputs)
            self._tried.appendleft((self.inputs, state, entries, result))
        else:
            result = self.model.step(state, decision, self.inputs)
        return result.state, result.hitting + result.switching

    def play(self, previous: State, action: Any) -> Played:
        entries, inputs = self._entries(action), self.inputs
        for given, state, tried, result in self._tried:  # noqa: B007
            if given is inputs and tried == entries and type(state) is tuple and state == previous:
                break  # for speed alone: CostShield has just worked this step out
        else:
            result = self.model.step(previous, entries, inputs)
        return result.state, result.hitting + result.switching, self.report(result), None

    def play_batch(self, previous: State, actions: Any) -> tuple[State, dict[str, Any]]:
        result = self.step(previous, actions)
        return result.state, self.report(result)

    def report(self, result: StepResult) -> dict[str, Any]:
        """What `info` says of a round."""
        state, switching, hitting, fuel, _, _, bill, made, flow, unserved, spilled, _, _ = result
        inputs = self.inputs
        info = {
            "hitting_cost": hitting,
            "switching_cost": switching,
            "dispatch": self.describe(state),
            "net_load": inputs.load,
            "stored_energy": state[-1] if self.batch_size is None else state[:, -1].copy(),
            "unserved": unserved,
            "spilled": spilled,
            "generation": made,
            "battery_flow": flow,
            "fuel_cost": fuel,
        }
        if self.on_grid:
            info["bill"], info["imported"], info["exported"] = (
                bill,
                result.imported,
                result.exported,
            )
            info["import_price"], info["export_price"] = inputs.import_price, inputs.export_price
        return info

    def happened(
        self, before: State, decision: Decision, running: Any = None, stored: float | None = None
    ) -> StepResult:
        """One episode's round as it really went, with what was measured in place of the model's.

        `running` overrides holds and outages. `stored` is the energy afterwards, and the battery's
        flow is the nearest to it that the generators and the battery's limits allow.
        """
        model, size = self.model, self.plant.size
        planned = self.step(before, decision)
        state, switching = list(planned.state), planned.switching
        request = model.request(float(decision[-1]))
        for i, on in enumerate([] if running is None else np.not_equal(running, 0).tolist()):
            if on != state[i]:
                was, terms = bool(before[i]), model.terms[i]
                switching -= switch(was, before[size + i], state[i], self.available[i], terms)[2]
                # Only a generator that stays as it was keeps its hold.
                held = before[size + i] * (on == was)
                state[i], state[size + i], cost = switch(was, held, on, True, terms)
                switching = max(switching + cost, 0.0)
        if stored is not None:
            request = model.flow_to(before[-1], stored)
        curve = model.supply_curve(tuple(state[:size]))
        served = model.serve(curve, self.inputs, request, before[-1])
        state[-1] = served.state if stored is None else float(stored)
        return served._replace(state=tuple(state), switching=float(switching))

    @property
    def baselines(self) -> Mapping[str, Callable[[State], Decision]]:
        """The rules that need no forecast, each from a state to this round's decision."""
        rules = {"load_following": self.load_following, "cycle_charging": self.cycle_charging}
        return {"self_consumption": self.self_consumption} | rules if self.on_grid else rules

    def load_following(self, state: State) -> Decision:
        return self.rules.load_following(state, *self.inputs[:2], self.inputs.grid_available)

    def cycle_charging(self, state: State) -> Decision:
        return self.rules.cycle_charging(state, *self.inputs[:2], self.inputs.grid_available)

    def self_consumption(self, state: State) -> Decision:
        inputs = self.inputs
        return self.rules.self_consumption(
            state, inputs.load, inputs.available, inputs.grid_available
        )

    @cached_property
    def cost_unit(self) -> float:
        """A typical cost that a step can avoid: a start, a stop and a step of running idle."""
        if not self.plant.size:
            return self.price_scale * self.load_scale * self.step_hours
        avoidable = self.plant.start_cost + self.plant.stop_cost + self.model.idle_cost
        return max(float(avoidable.mean()), float(self.model.full_cost.mean()) / 2) or 1.0

    def least_cost(self) -> Cost:
        """This round's hitting cost without the battery, with the best number of generators.

        No action changes it. They join in merit order and share the load above their minimum.
        """
        plant, order = self.plant, self.plant.order
        if self.on_grid:
            return self._least_cost_on_grid()
        room = plant.capacity - plant.min_output
        base = self.model.base_cost
        each = np.stack([plant.min_output, room, base, room * plant.marginal_cost])[:, order]
        available = np.atleast_2d(self.available)[:, order] if self._outages() else np.ones((1, 1))
        lowest, room, base, dear = (each[..., None] * available.T).cumsum(axis=1)
        extra = np.minimum(np.maximum(self.load - lowest, 0), room)
        unserved = np.maximum(self.load - (lowest + room), 0)
        price = dear / np.where(room > 0, room, 1)
        costs = (base + price * extra + plant.value_of_lost_load * unserved).min(0, initial=np.inf)
        least = np.minimum(costs, plant.value_of_lost_load * np.maximum(self.load, 0))
        least *= self.step_hours
        return float(least[0]) if self.batch_size is None else least

    def _least_cost_on_grid(self) -> Cost:
        model, size = self._arrays, self.plant.size
        firsts = np.argsort(self.plant.order)[:, None] < np.arange(size + 1)
        available = np.atleast_2d(self.available).T if self._outages() else np.ones((size, 1))
        curve = model.supply_curve(1.0 * firsts[..., None] * available[:, None])
        least = model.serve(curve, self.inputs, 0.0, 0.0).hitting.min(axis=0)
        return float(least[0]) if self.batch_size is None else least

    @cached_property
    def _arrays(self) -> Model:
        return self.model.batched(1)

    def _outages(self) -> bool:
        return self.available is not self.model.all_available

    # Actions

    def decode(self, action: Any) -> Decision:
        return np.array(self._entries(action), _FLOAT32)

    def _entries(self, action: Any) -> Any:
        """One checked action as a list. The usual kind is checked here, ten times as fast."""
        if type(action) is np.ndarray and action.dtype is _FLOAT32 and action.ndim == 1:
            entries = action.tolist()
            for entry in entries:
                if not -1.0 <= entry <= 1.0:
                    break
            else:
                if len(entries) == self.plant.size + 1:
                    return entries
        return check_action(self.action_space, action).tolist()

    def decide(self, action: Any) -> Decision:
        return action

    def encode(self, decision: Decision) -> Any:
        return np.array(decision, _FLOAT32, order="C")

    # States and observations

    def check_state(self, state: Any) -> State:
        """One episode's state from any sequence of numbers, if the plant can be in it."""
        plant, size = self.plant, self.plant.size
        values = numbers("the plant's state", state)
        if len(values) != 2 * size + 1:
            raise ValueError(f"the plant's state has {2 * size + 1} numbers, got {len(values)}")
        running, held = values[:size], values[size:-1]
        longest = np.where(running == 1, self.model.min_up, self.model.min_down) - 1
        if not (np.isin(running, (0, 1)) & (held % 1 == 0) & (held >= 0) & (held <= longest)).all():
            raise ValueError(f"the generators cannot be in the state {reprlib.repr(state)}")
        if (stored := number("the stored energy", float(values[-1]), 0)) > plant.battery.energy:
            raise ValueError(f"the battery holds {plant.battery.energy:g} MWh, not {stored:g}")
        return (*(running == 1).tolist(), *held.astype(int).tolist(), stored)

    def describe(self, decision: State) -> Any:
        if self.batch_size is None:
            return np.array(decision[: self.plant.size], np.int8)
        return decision[:, : self.plant.size].astype(np.int8)

    def packed(self, decision: State) -> bytes:
        size, full = self.plant.size, decision[-1] / self._energy
        if self.on_grid and not size:  # for speed alone
            return pack(self._layout, full, self.inputs.grid_available)
        held, available = map(truediv, decision[size:], self._holds), self.inputs.available
        if self.on_grid:
            return pack(
                self._layout, *decision[:size], *held, *available, full, self.inputs.grid_available
            )
        return pack(self._layout, *decision[:size], *held, *available, full)

    def observe(self, observation: Observation, decision: State) -> Observation:
        if self.batch_size is not None or observation.dtype is not _FLOAT32 or observation.ndim > 1:
            return super().observe(observation, decision)
        shown = observation.copy()
        shown.data.cast("B")[: 4 * self.width] = self.packed(decision)  # sooner than by an array
        return shown

    def features(self, decision: State) -> Any:
        if self.batch_size is None:
            return np.frombuffer(self.packed(decision), dtype=np.float32)
        size, state = self.plant.size, columns(decision)
        shown = np.empty((self.width, len(decision)), dtype=np.float32)
        shown[:size] = state[:size]
        shown[size : 2 * size] = state[size:-1] / np.array(self._holds, dtype=np.float64)[:, None]
        shown[2 * size : 3 * size] = self.available.T
        shown[3 * size] = state[-1] / self._energy
        if self.on_grid:
            shown[-1] = self.inputs.grid_available
        return shown.T

    def observation_space(self, forecast_steps: int) -> spaces.Box:
        space = super().observation_space(forecast_steps)
        if not self.on_grid:
            return space
        limits = np.repeat(np.float32([1, PRICE_LIMIT]), [2, 2 + 2 * forecast_steps])  # type: ignore[arg-type]
        return spaces.Box(np.append(space.low, -limits), np.append(space.high, limits))

    def read(self, observation: Any) -> Any:
        """A `PlantObservation`, or on a grid a `GridObservation`."""
        values, size = np.asarray(observation, dtype=np.float32), self.plant.size
        count = (values.shape[-1] - self.width - 2) // 3  # on a grid: of loads, and of each price
        shown, load, forecasts = super().read(
            values[..., : self.width + count] if self.on_grid else values
        )
        running, held, available = np.split(shown[..., : 3 * size], 3, axis=-1)
        held = np.rint(held * np.array(self._holds)).astype(np.intp)
        stored = shown[..., 3 * size].astype(np.float64) * self.plant.battery.energy
        seen = PlantObservation(running, load, forecasts, held, available > 0.5, stored[()])
        if not self.on_grid:
            return seen
        context = values[..., self.width + count :].astype(np.float64)
        minute = np.rint(np.arctan2(context[..., 0], context[..., 1]) * (720 / np.pi)) % 1440
        prices = np.split(context[..., 2 : 2 + 2 * count] * self.price_scale, 2, axis=-1)
        return GridObservation(*seen, shown[..., -1] > 0.5, minute / 60, *prices)
