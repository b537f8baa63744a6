"""What a safety wrapper sees of each step that its layer cannot: the reward, and invalid steps."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from soo_gym.algorithms import SafetyLayer
from soo_gym.algorithms.checked import assumption
from soo_gym.algorithms.guarantee import Guarantee
from soo_gym.algorithms.layer import INVALID
from soo_gym.algorithms.machine import Machine
from soo_gym.envs.base import layers_of
from soo_gym.guard import CostMismatchWarning
from soo_gym.problem import Cost, Flags, Problem

_TOLERANCE = 1e-5  # of 1 + the cost; an environment may work in float32
_PASSED = 1e-4  # of 1 + the bound: more than the rounding of actions explains
_KNOWN = ("gymnasium.", "stable_baselines3.common.monitor")


def _may_change_reward(wrapper: Any) -> bool:
    """False only for a wrapper whose `step` is known to pass the reward on."""
    step = type(wrapper).step
    return not step.__module__.startswith(_KNOWN) or "Reward" in step.__qualname__


class StepChecks(Machine):
    """Counts an episode's invalid steps, and compares each step's booked cost with its reward."""

    invalid: Any
    mismatched: Flags

    def __init__(self, problem: Problem, env: Any) -> None:
        super().__init__(problem)
        changing = (type(each).__name__ for each in layers_of(env) if _may_change_reward(each))
        self._hidden_by, self._mismatch = next(changing, ""), ""
        self._assumed = bool(assumption(problem))
        self.reset()

    def initial(self) -> dict[str, Any]:
        return {"invalid": 0, "mismatched": False}

    def note(self, layer: SafetyLayer, reward: Any, playing: Flags = True) -> None:
        """Take in the step that `layer` and the environment have just played."""
        self.invalid = self.invalid + (layer.reason == INVALID)
        if not self._hidden_by:
            cost, paid = layer.applied.cost, -(float(reward) if playing is True else reward)
            if self.ops.any(differs := (cost != paid) & playing):
                self._compare(cost, paid, differs)

    def _compare(self, cost: Cost, paid: Cost, differs: Flags) -> None:
        close = np.isfinite(cost - paid) & (abs(cost - paid) <= _TOLERANCE * (1 + abs(cost)))
        if self.ops.any(first := differs > (close | self.mismatched)):
            booked, real = (np.ravel(each)[np.argmax(first)] for each in (cost, paid))
            self._mismatch = (
                f"in one step the problem described a cost of {booked:.7g}, and the reward was "
                f"{0.0 - real:.7g}"
            )
            self.mismatched = self.mismatched | first
            message = (
                f"the guarantee no longer covers the environment's costs: {self._mismatch}. A "
                "problem must describe the whole of minus the reward; see soo_gym.check_problem"
            )
            warnings.warn(message, CostMismatchWarning, stacklevel=4)

    def applied_to(self, guarantee: Guarantee) -> Guarantee:
        """The layer's guarantee, with what the steps have shown."""
        guarantee = replace(guarantee, invalid_steps=self.invalid)
        if self.ops.any(self.mismatched):
            statement = (
                f"This no longer covers the environment's costs: {self._mismatch}. Of the costs as "
                f"described: {guarantee.statement}"
            )
            return replace(guarantee, statement=statement, robust=False, covers_rewards=False)
        if guarantee.robust and self._assumed and not guarantee.in_expectation:
            bound, total = guarantee.bound, guarantee.total_cost
            if self.ops.any(total > bound + _PASSED * (1 + abs(bound))):
                note = "The total has passed the bound, so what this assumes is false here."
                return replace(guarantee, statement=f"{note} {guarantee.statement}", robust=False)
        if self._hidden_by:
            note = f"Costs are not compared with the rewards, which {self._hidden_by} may change."
            return replace(guarantee, statement=f"{guarantee.statement} {note}")
        return guarantee
