"""A hybrid plant, with readings of its generators and its battery."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from soo_gym._support.checks import number
from soo_gym.algorithms import SafetyLayer
from soo_gym.envs.metering.base import LastStep, Metering, on_off
from soo_gym.problems.hybrid.problem import HybridProblem

_METER_ERROR = 0.05  # the share of the battery by which a reading may pass empty or full
_ROUNDING = 1e-6  # the share of it within which a reading agrees with the model


class PlantMetering(Metering):
    """`last.before` is a state of the plant, and `last.applied` an action."""

    def __init__(self, problem: HybridProblem) -> None:
        self.problem = problem
        self._everything = np.ones(self.problem.plant.size, dtype=np.int8)

    def arguments(self) -> dict[str, Any]:
        return {"plant": self.problem.plant.arguments()}

    def reset(self, layer: SafetyLayer) -> None:
        idle = np.zeros(self.problem.action_space.shape, dtype=np.float32)
        self.last = LastStep(None, layer.applied.position, idle, self._everything)

    def begin(self, layer: SafetyLayer, load: float, readings: Mapping[str, Any]) -> None:
        problem, last = self.problem, self.last
        expected, stored = layer.applied.position, self._stored(readings.get("stored_energy"))
        if last.load is None and stored is not None:  # every copy starts with the real charge
            expected = (*expected[:-1], stored)
            layer.applied.position = layer.advice.position = layer.baseline.position = expected
        ordered = problem.describe(expected)
        real = on_off("running", readings.get("running"), ordered)
        usable = on_off("available", readings.get("available", self._everything), last.available)
        drift = 0.0 if stored is None else abs(stored - expected[-1])
        if (real != ordered).any() or drift > _ROUNDING * problem.plant.battery.energy:
            if last.load is None:  # the plant was running already, and nothing holds it
                layer.amend(problem.check_state([*real, *(0 * real), expected[-1]]))
            else:
                self._pose(last.load, last.available)
                booked = problem.transition(last.before, last.applied)[1]
                played = problem.happened(last.before, last.applied, real, stored)
                layer.amend(played.state, played.hitting + played.switching - booked)
        self._pose(load, usable)

    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        problem, applied = self.problem, layer.applied
        usable = np.array(problem.available, dtype=np.int8)
        self.last = LastStep(
            problem.load, applied.previous, problem.encode(applied.decision), usable
        )
        return dict(problem.report(problem.step(applied.previous, applied.decision)))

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

    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep:
        problem = self.problem
        before, applied = problem.check_state(saved.before), problem.decode(saved.applied)
        usable = on_off("available", saved.available, self._everything, gaps=False)
        return LastStep(saved.load, before, applied, usable)
