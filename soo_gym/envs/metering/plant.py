"""A hybrid plant, with readings of its generators, its battery and its flows."""

import reprlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from soo_gym._support.checks import check_keys, number
from soo_gym.algorithms import CostShield, SafetyLayer
from soo_gym.envs.metering.base import LastStep, Metering
from soo_gym.envs.metering.failed_starts import FailedStarts
from soo_gym.envs.metering.readings import Readings, on_off
from soo_gym.envs.metering.state_of_charge import DRIFT_LIMIT, ROUNDING, StateOfCharge
from soo_gym.problems.hybrid import measured
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.starting import starting_state
from soo_gym.problems.hybrid.step_model import Inputs, StepResult

_METER_ERROR = 0.05  # the share of the battery by which a reading may pass empty or full
_OUT_OF_ORDER = "it is treated as unavailable, and ordered on as a test from time to time"


class PlantMetering(Metering):
    """`last.before` is a state of the plant, and `last.applied` an action.

    `battery` is the estimate at the start of the last step, and `unserved` the MWh since the reset.
    """

    takes: tuple[str, ...] = ("running", "stored_energy", "available", "flows")

    def __init__(self, problem: HybridProblem) -> None:
        self.problem, self.model = problem, problem.model
        self._everything = np.ones(problem.plant.size, dtype=np.int8)
        self._energy = problem.plant.battery.energy or 1.0

    def arguments(self) -> dict[str, Any]:
        return {"plant": self.problem.plant.arguments()}

    def start_from(self, state: Mapping[str, Any] | None) -> dict[str, Any] | None:
        self.problem.start = start = starting_state(self.model, state)
        running, held = np.array(start[:-1], dtype=int).reshape(2, -1).tolist()
        plain = {"stored_energy": start[-1], "running": running, "held": held}
        return None if state is None else plain

    def reset(self, layer: SafetyLayer) -> None:
        idle = np.zeros(self.problem.action_space.shape, dtype=np.float32)
        self.last = LastStep(None, layer.applied.position, idle, self._everything)
        self.starts = FailedStarts.none(len(self._everything))
        self.battery = StateOfCharge(layer.applied.position[-1] / self._energy)
        self.unserved, self._previous_unserved, self._drifting = 0.0, 0.0, False

    # From readings to the ledger

    def begin(self, layer: SafetyLayer, load: float, readings: Readings) -> None:
        readings.allow(self.takes, "is for a plant with a [grid] table")
        level, flows = readings.get("stored_energy", self._level), self._flows(readings)
        ordered = self.problem.describe(layer.applied.position) | self._tested()
        running, seen = readings.on_off("running", ordered)
        if self.last.load is None:
            self._first(layer, running, level)
        else:
            self._rebook(layer, running, level, flows)
            minutes, rest = self.model.step_minutes, self.model.min_down
            self.starts = self.starts.after(ordered, running, seen, minutes, rest)
        readings.notes |= self.starts.notes(_OUT_OF_ORDER) | self._drift_note()
        assumed = self.last.available if "available" in readings.given else self._everything
        self._available = readings.on_off("available", assumed)[0]
        self.problem.inputs = self._inputs(load, self._available * (self.starts.wait == 0))

    def _first(self, layer: SafetyLayer, running: Any, level: float | None) -> None:
        """Readings with no step before them say how the plant starts."""
        start = layer.applied.position
        if level is not None:  # every copy starts with the real charge
            self.battery = StateOfCharge(min(max(level, 0.0), 1.0))
            stored = self.battery.level * self.problem.plant.battery.energy
            for copy in (layer.applied, layer.advice, layer.baseline):
                copy.position = (*copy.position[:-1], stored)
        if not (same := running == self.problem.describe(start)).all():
            held = same * np.array(start[len(same) : -1])  # nothing holds the others
            layer.amend(self.problem.check_state([*running, *held, layer.applied.position[-1]]))

    def _rebook(
        self, layer: SafetyLayer, running: Any, level: float | None, flows: Mapping[str, float]
    ) -> None:
        """Cost the last step as it went, and go on from where it really left the plant."""
        problem, last, model, energy = self.problem, self.last, self.model, self._energy
        hours, before = model.step_hours, self.battery
        problem.inputs = self._last_inputs()
        booked = problem.step(last.before, last.applied)
        step = measured.Replay(problem, last.before, last.applied, running)
        limits = [share * problem.plant.battery.energy for share in before.views()]
        real = step.within(*limits)
        expected = before.level + self._gain(real.flow)
        flow = flows.get("battery_flow", real.flow)
        if "battery_flow" in flows:
            real = step.with_flow(flow, limits[0])
        after, jumped = before.moved(self._gain(flow), hours).read(level, flow != 0)
        if overruled := jumped and before.fresh and "battery_flow" not in flows:
            real = step.towards(before.level * energy, after.level * energy)
        self.battery = after.drifted(after.level - expected, hours)
        real = step.with_items(real, flows)
        self._previous_unserved = real.unserved

        # What the plant did other than it was told adds to the bound. What is only an error of
        # the model or of the meter is lent to it, and paid back from the slack.
        if (running != problem.describe(booked.state)).any() and (after.inexact or flows):
            booked = self._amend(layer, booked, step.within(*[last.before[-1]] * 2), False)
        reach = -self._gain(problem.plant.battery.power)
        stored = after.dependable(reach) * problem.plant.battery.energy
        lent = after.inexact or bool(flows) or (jumped and not overruled)
        self._amend(layer, booked, real._replace(state=(*real.state[:-1], stored)), lent)

    def _amend(
        self, layer: SafetyLayer, booked: StepResult, real: StepResult, lent: bool
    ) -> StepResult:
        cost = real.hitting + real.switching - booked.hitting - booked.switching
        unserved = (real.unserved - booked.unserved) * self.model.step_hours
        moved = abs(real.state[-1] - booked.state[-1]) > ROUNDING * self._energy
        dearer = abs(cost) > ROUNDING * self.problem.cost_unit
        if moved or dearer or real.state[:-1] != booked.state[:-1]:
            assert isinstance(layer, CostShield)  # no other layer takes a problem with state
            layer.amend(real.state, cost, unserved, lent=lent)
            self.unserved = max(self.unserved + unserved, 0.0)
        return real

    def _gain(self, flow: float) -> float:
        """The share of the battery that the model adds for a step of `flow`."""
        return float(self.model.gain(max(-flow, 0.0), max(flow, 0.0))) / self._energy

    def _level(self, reading: Any) -> float:
        stored, energy = number("stored_energy", reading), self.problem.plant.battery.energy
        if not -_METER_ERROR * energy <= stored <= (1 + _METER_ERROR) * energy:
            raise ValueError(f"stored_energy must be from 0 to {energy:g} MWh, got {stored:g}")
        return stored / self._energy

    def _flows(self, readings: Readings) -> dict[str, float]:
        given, plant = readings.given.get("flows", {}), self.problem.plant
        try:
            if not isinstance(given, Mapping):
                raise ValueError(f"expected a dict of MW by name, got {reprlib.repr(given)}")
            check_keys(given, measured.ranges(plant))
        except ValueError as error:
            raise ValueError(f"flows: {error}") from None
        readings.given |= given
        found = {k: readings.get(k, partial(measured.checked, plant, k)) for k in given}
        return {name: value for name, value in found.items() if value is not None}

    def _drift_note(self) -> dict[str, str]:
        battery = self.battery
        # Once it has warned, the drift must halve before it can warn again.
        self._drifting = abs(battery.drift) > DRIFT_LIMIT / (1 + self._drifting)
        if not self._drifting:
            return {}
        side, energy = "below" if battery.drift < 0 else "above", abs(battery.drift) * self._energy
        return {
            "drift": f"the stored energy keeps reading {side} the model, lately by {energy:.2g} "
            "MWh in all; check the battery's efficiencies and size, and give stored_energy every "
            "round, as the ledger misses what happens between readings"
        }

    def _inputs(self, load: float, available: Any) -> Inputs:
        return Inputs(load, tuple((available == 1).tolist()))

    def _last_inputs(self) -> Inputs:
        assert self.last.load is not None
        return self._inputs(self.last.load, self.last.available * (self.starts.wait == 0))

    def _tested(self) -> Any:
        """The generators that are out of order, and that the last step ordered on as a test."""
        return self.last.available * (self.starts.wait == 1)

    # From the layer's decision to orders

    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        problem, applied = self.problem, layer.applied
        result = problem.step(applied.previous, applied.decision)
        action = problem.encode(applied.decision)
        if self.battery.inexact:  # it may hold more than is counted on, and must not use that
            action[-1] = self.model.share(result.flow)
        self.last = LastStep(problem.load, applied.previous, action.copy(), self._available)
        self.unserved += result.unserved * self.model.step_hours
        out, tested = self.starts.wait > 0, self._tested()
        action[:-1][out] = 2 * tested[out] - 1
        return dict(problem.report(result)) | {
            "dispatch": problem.describe(result.state) | tested,
            "applied_action": action,
            "out_of_order": out.astype(np.int8),
            "previous_unserved": self._previous_unserved,
            "total_unserved": self.unserved,
        }

    def caveats(self) -> list[str]:
        if not (self.battery.inexact or abs(self.battery.drift) > DRIFT_LIMIT):
            return []
        return [
            "The battery or its meter departs from the model, so the total is an estimate from the "
            "readings; costs that no reading shows are not covered."
        ]

    def state(self) -> dict[str, Any]:
        saved = super().state()
        saved["readings"] |= {"battery": self.battery.state(), "unserved": self.unserved}
        return saved

    def restore(self, layer: SafetyLayer, saved: Mapping[str, Any]) -> None:
        super().restore(layer, saved)
        if (readings := saved["readings"]) is None:
            self.battery = StateOfCharge(self.last.before[-1] / self._energy)
        else:
            self.battery = StateOfCharge.restored(readings["battery"])
            self.unserved = number("unserved", readings["unserved"], 0)

    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep:
        problem = self.problem
        before, applied = problem.check_state(saved.before), problem.decode(saved.applied)
        usable = on_off("available", saved.available, len(self._everything))
        return LastStep(saved.load, before, applied, usable)
