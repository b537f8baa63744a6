"""A fleet of on-off generators, with readings of which of them ran."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from soo_gym.algorithms import CostShield, SafetyLayer
from soo_gym.envs.metering.base import LastStep, Metering
from soo_gym.envs.metering.failed_starts import FailedStarts
from soo_gym.envs.metering.readings import Readings, on_off
from soo_gym.loads import Observation
from soo_gym.problems.microgrid.problem import DispatchProblem, dispatch_problem


class FleetMetering(Metering):
    """`last.before` and `last.applied` are 0/1 per generator, which a level cannot always tell."""

    def __init__(self, problem: DispatchProblem) -> None:
        self.problem, self._displaced = problem, False
        self._binary = dispatch_problem(problem.fleet)  # it can cost any dispatch
        self._binary.step_minutes = problem.step_minutes

    def arguments(self) -> dict[str, Any]:
        return {"fleet": self.problem.fleet.arguments(), "action_mode": self.problem.action_mode}

    def start_from(self, state: Mapping[str, Any] | None) -> None:
        if state is not None:
            raise ValueError("state is for a hybrid plant; a fleet's first round takes running=")

    def reset(self, layer: SafetyLayer) -> None:
        running = self.problem.describe(layer.applied.position)
        self.last = LastStep(None, running, running)
        self.starts = FailedStarts.none(len(running))

    def begin(self, layer: SafetyLayer, load: float, readings: Readings) -> None:
        readings.allow(["running"], "is for a hybrid plant; give plant=")
        ordered = self.last.applied
        real, seen = readings.on_off("running", ordered)
        self.starts = self.starts.after(ordered, real, seen, self.problem.step_minutes)
        readings.notes |= self.starts.notes(
            "a fleet has no outages, so describe it without that one"
        )
        differs = bool((real != ordered).any())
        self._displaced = differs and np.array_equal(layer.advice.position, layer.applied.position)
        if differs:
            position, (cost, unserved) = self.problem.from_dispatch(real), self._change(real)
            if isinstance(layer, CostShield):
                layer.amend(position, cost, unserved)
            else:
                layer.amend(position, cost)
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

    def _change(self, real: Any) -> tuple[float, float]:
        """How much more the last step cost, and shed in MWh, as `real` ran and not the order."""
        last, binary = self.last, self._binary
        if last.load is None:
            return 0.0, 0.0
        binary.load, before = last.load, binary.from_dispatch(last.before)
        both = [binary.from_dispatch(each) for each in (real, last.applied)]
        costs = [binary.hitting_cost(x) + binary.distance(before, x) for x in both]
        shed = [binary.unserved(before, x, x) for x in both]
        return float(costs[0] - costs[1]), float(shed[0] - shed[1])

    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep:
        before = on_off("before", saved.before, self.problem.width)
        applied = on_off("applied", saved.applied, self.problem.width)
        if not np.array_equal(self.problem.from_dispatch(applied), layer.applied.position):
            raise ValueError("its last round does not end where its ledger does")
        return LastStep(saved.load, before, applied)
