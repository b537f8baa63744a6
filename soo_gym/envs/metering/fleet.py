"""A fleet of on-off generators, with readings of which of them ran."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from soo_gym.algorithms import SafetyLayer
from soo_gym.envs.metering.base import LastStep, Metering, on_off
from soo_gym.loads import Observation
from soo_gym.problems.microgrid.problem import DispatchProblem, dispatch_problem


class FleetMetering(Metering):
    """`last.before` and `last.applied` are 0/1 per generator, which a level cannot always tell."""

    def __init__(self, problem: DispatchProblem) -> None:
        self.problem, self._displaced = problem, False
        self._binary = dispatch_problem(problem.fleet)  # it can cost any dispatch

    def arguments(self) -> dict[str, Any]:
        return {"fleet": self.problem.fleet.arguments(), "action_mode": self.problem.action_mode}

    def reset(self, layer: SafetyLayer) -> None:
        running = self.problem.describe(layer.applied.position)
        self.last = LastStep(None, running, running)

    def begin(self, layer: SafetyLayer, load: float, readings: Mapping[str, Any]) -> None:
        if others := [name for name in readings if name != "running"]:
            raise ValueError(f"{others[0]} is for a hybrid plant; give plant=")
        ordered = self.last.applied
        real = on_off("running", readings.get("running"), ordered)
        differs = bool((real != ordered).any())
        self._displaced = differs and np.array_equal(layer.advice.position, layer.applied.position)
        if differs:
            layer.amend(self.problem.from_dispatch(real), self._cost(real) - self._cost(ordered))
            self.last = self.last._replace(applied=real)
        self.problem.load = load

    def shown(self, layer: SafetyLayer, observation: Observation) -> Observation:
        if self._displaced:  # a policy that was being followed sees the plant, not its own order
            observation = self.problem.observe(observation, layer.applied.position)
        return observation

    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        problem, applied, before = self.problem, layer.applied, self.last.applied
        dispatch = problem.describe(applied.position)
        switching = booked = problem.distance(applied.previous, applied.position)
        if (before != problem.features(applied.previous)).any():  # the plant was at no level
            switching = self._binary.distance(*map(self._binary.from_dispatch, (before, dispatch)))
            layer.amend(applied.position, switching - booked)
        self.last = LastStep(problem.load, before, dispatch.copy())
        return {
            "hitting_cost": applied.hitting,
            "switching_cost": switching,
            "dispatch": dispatch,
            "net_load": problem.load,
        }

    def _cost(self, dispatch: Any) -> float:
        """What the last step cost if `dispatch` ran in it."""
        if self.last.load is None:
            return 0.0
        binary, self._binary.load = self._binary, self.last.load
        before, after = map(binary.from_dispatch, (self.last.before, dispatch))
        return float(binary.hitting_cost(after) + binary.distance(before, after))

    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep:
        before = on_off("before", saved.before, self.last.before, gaps=False)
        applied = on_off("applied", saved.applied, self.last.applied, gaps=False)
        if not np.array_equal(self.problem.from_dispatch(applied), layer.applied.position):
            raise ValueError("its last round does not end where its ledger does")
        return LastStep(saved.load, before, applied)
