"""The plant behind a dispatcher: a round's observation and report, and what it really cost.

Each kind keeps the latest round in `last`, so that it can be priced again once the next round's
measurements show how it went.
"""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats, number
from soo_gym.guard import Guard
from soo_gym.loads import Observation
from soo_gym.problems.hybrid.plant import PlantLike
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.microgrid.fleet import FleetLike, as_fleet
from soo_gym.problems.microgrid.problem import dispatch_problem

_LOAD_LIMIT = 1e6  # times the capacity; a meter's code for "no value" would wreck the ledger
_METER_ERROR = 0.05  # the share of the battery by which a reading may pass empty or full
_ROUNDING = 1e-6  # the share of it within which a reading agrees with the model


class Round(NamedTuple):
    """A round as the ledger has it. `load` is None if there has been none, or it is not known."""

    load: float | None
    before: Any
    applied: Any
    available: Any = None


class Equipment(ABC):
    problem: Any
    last: Round

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The dispatcher's arguments that describe it, as plain values."""

    @abstractmethod
    def reset(self, guard: Guard) -> None:
        """Take the layer's position as the truth, with no round before it."""

    @abstractmethod
    def begin(
        self, guard: Guard, load: float, running: Any, stored_energy: Any, available: Any
    ) -> None:
        """Correct the ledger by the measurements, and pose this round's problem."""

    @abstractmethod
    def end(self, guard: Guard) -> dict[str, Any]:
        """Keep the round just played, and return what an environment's `info` says of it."""

    @abstractmethod
    def _checked(self, saved: Round, guard: Guard) -> Round: ...

    def check_load(self, net_load: Any) -> float:
        load = number("net_load", net_load)
        if abs(load) > _LOAD_LIMIT * self.problem.load_scale:
            raise ValueError(f"net_load {load:g} MW is over a million times the plant's capacity")
        return load

    def observe(self, guard: Guard, forecasts: Floats) -> Observation:
        """What the policy is to see this round."""
        problem = self.problem
        loads = problem.scale(np.r_[problem.load, forecasts])
        parts = [problem.features(guard.layer.applied.position), loads]
        return np.asarray(guard.show(np.concatenate(parts, dtype=np.float32)))

    def state(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in self.last._asdict().items()}

    def restore(self, guard: Guard, state: Mapping[str, Any] | None) -> None:
        """Take up what `state` returned, after the guard has been restored."""
        self.reset(guard)
        if state is not None:
            saved = Round(*(state[name] for name in Round._fields))
            load = None if saved.load is None else self.check_load(saved.load)
            self.last = self._checked(saved._replace(load=load), guard)


class Microgrid(Equipment):
    """`last.before` and `last.applied` are 0/1 per generator, which a level cannot always tell."""

    def __init__(self, fleet: FleetLike, action_mode: str) -> None:
        self.problem = dispatch_problem(as_fleet(fleet), action_mode)
        self._displaced = False

    def arguments(self) -> dict[str, Any]:
        return {"fleet": self.problem.fleet.arguments(), "action_mode": self.problem.action_mode}

    def reset(self, guard: Guard) -> None:
        running = self.problem.describe(guard.layer.applied.position)
        self.last = Round(None, running, running)

    def begin(
        self, guard: Guard, load: float, running: Any, stored_energy: Any, available: Any
    ) -> None:
        if stored_energy is not None or available is not None:
            raise ValueError("stored_energy and available are for a hybrid plant; give plant=")
        layer, ordered = guard.layer, self.last.applied
        real = _switches("running", running, ordered)
        differs = bool((real != ordered).any())
        self._displaced = differs and np.array_equal(layer.advice.position, layer.applied.position)
        if differs:
            guard.amend(self.problem.from_dispatch(real), self._cost(real) - self._cost(ordered))
            self.last = self.last._replace(applied=real)
        self.problem.load = load

    def observe(self, guard: Guard, forecasts: Floats) -> Observation:
        observation = super().observe(guard, forecasts)
        if self._displaced:  # a policy that was being followed sees the plant, not its own order
            observation = self.problem.observe(observation, guard.layer.applied.position)
        return observation

    def end(self, guard: Guard) -> dict[str, Any]:
        problem, applied, before = self.problem, guard.layer.applied, self.last.applied
        dispatch = problem.describe(applied.position)
        switching = booked = problem.distance(applied.previous, applied.position)
        if (before != problem.features(applied.previous)).any():  # the plant was at no level
            switching = self._switching(before, dispatch)
            guard.amend(applied.position, switching - booked)
        self.last = Round(problem.load, before, dispatch.copy())
        return {
            "hitting_cost": applied.hitting,
            "switching_cost": switching,
            "dispatch": dispatch,
            "net_load": problem.load,
        }

    def _switching(self, before: Any, after: Any) -> float:
        return float((before != after) @ self.problem.fleet.switching_costs)

    def _cost(self, dispatch: Any) -> float:
        """What the last round cost if `dispatch` ran in it."""
        if self.last.load is None:
            return 0.0
        fleet = self.problem.fleet
        shortfall = max(self.last.load - dispatch @ fleet.capacities, 0)
        hitting = dispatch @ fleet.fuel_costs + fleet.shortfall_penalty * shortfall
        return float(hitting) + self._switching(self.last.before, dispatch)

    def _checked(self, saved: Round, guard: Guard) -> Round:
        before = _switches("before", saved.before, self.last.before, gaps=False)
        applied = _switches("applied", saved.applied, self.last.applied, gaps=False)
        if not np.array_equal(self.problem.from_dispatch(applied), guard.layer.applied.position):
            raise ValueError("its last round does not end where its ledger does")
        return Round(saved.load, before, applied)


class Hybrid(Equipment):
    """`last.before` is a state of the plant, and `last.applied` an action."""

    def __init__(self, plant: PlantLike) -> None:
        self.problem = HybridProblem(plant)
        self._everything = np.ones(self.problem.plant.size, dtype=np.int8)

    def arguments(self) -> dict[str, Any]:
        return {"plant": self.problem.plant.arguments()}

    def reset(self, guard: Guard) -> None:
        idle = np.zeros(self.problem.action_space.shape, dtype=np.float32)
        self.last = Round(None, guard.layer.applied.position, idle, self._everything)

    def begin(
        self, guard: Guard, load: float, running: Any, stored_energy: Any, available: Any
    ) -> None:
        problem, last, layer = self.problem, self.last, guard.layer
        expected, stored = layer.applied.position, self._stored(stored_energy)
        if last.load is None and stored is not None:  # every copy starts with the real charge
            expected = (*expected[:-1], stored)
            layer.applied.position = layer.advice.position = layer.baseline.position = expected
        ordered = problem.describe(expected)
        real = _switches("running", running, ordered)
        usable = _switches(
            "available", self._everything if available is None else available, last.available
        )
        drift = 0.0 if stored is None else abs(stored - expected[-1])
        if (real != ordered).any() or drift > _ROUNDING * problem.plant.battery.energy:
            if last.load is None:  # the plant was running already, and nothing holds it
                guard.amend(problem.check_state([*real, *(0 * real), expected[-1]]))
            else:
                self._pose(last.load, last.available)
                booked = problem.transition(last.before, last.applied)[1]
                played = problem.happened(last.before, last.applied, real, stored)
                guard.amend(played.state, played.hitting + played.switching - booked)
        self._pose(load, usable)

    def end(self, guard: Guard) -> dict[str, Any]:
        problem, applied = self.problem, guard.layer.applied
        usable = np.array(problem.available, dtype=np.int8)
        self.last = Round(problem.load, applied.previous, problem.encode(applied.decision), usable)
        return dict(problem.report(problem.round(applied.previous, applied.decision)))

    def _pose(self, load: float, available: Any) -> None:
        self.problem.load, self.problem.available = load, tuple((available == 1).tolist())

    def _stored(self, reading: Any) -> float | None:
        if reading is None or (isinstance(reading, float | np.floating) and np.isnan(reading)):
            return None
        stored, energy = number("stored_energy", reading), self.problem.plant.battery.energy
        within = float(min(max(stored, 0.0), energy))
        if abs(stored - within) > _METER_ERROR * energy:
            raise ValueError(f"stored_energy must be from 0 to {energy:g} MWh, got {stored:g}")
        return within

    def _checked(self, saved: Round, guard: Guard) -> Round:
        problem = self.problem
        before, applied = problem.check_state(saved.before), problem.decode(saved.applied)
        usable = _switches("available", saved.available, self._everything, gaps=False)
        return Round(saved.load, before, applied, usable)


def _switches(name: str, given: Any, assumed: Any, gaps: bool = True) -> Any:
    """0/1 per generator. With `gaps`, `assumed` stands in for None and NaN: not measured."""
    if given is None and gaps:
        return assumed
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (OverflowError, TypeError, ValueError):
        values = np.empty(0)
    if values.shape == assumed.shape:
        values = np.where(np.isnan(values) & gaps, assumed, values)
        if ((values == 0) | (values == 1)).all():
            return values.astype(np.int8)
    raise ValueError(
        f"{name} must hold 0 or 1 for each of {len(assumed)} generators, got {reprlib.repr(given)}"
    )
