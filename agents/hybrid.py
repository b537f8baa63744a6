"""Agents for the hybrid plant that need no training."""

from typing import Any

import gymnasium as gym
import numpy as np

from soo_gym.agents.planning import Planner
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.rules import Rules


class _Rule(Planner):
    def __init__(self, env: Any = None) -> None:
        super().__init__(gym.make("soo_gym:HybridMicrogrid-v0") if env is None else env)
        if not isinstance(self._problem, HybridProblem):
            raise ValueError(f"{type(self).__name__} runs HybridMicrogrid-v0 only")
        self._rules = Rules(self._problem.model, observed=True)

    def _situation(self, reading: Any) -> tuple[Any, Any, Any]:
        state = np.column_stack([reading.dispatch, reading.held, reading.stored_energy])
        return state, reading.net_load, reading.available


class LoadFollowing(_Rule):
    """Use the battery first, and run the fewest generators that cover the rest of the load.

    Those that are held on count first, then those that run, then the cheapest at full output.
    """

    def _decide(self, reading: Any) -> Any:
        return self._rules.load_following(*self._situation(reading))


class CycleCharging(_Rule):
    """Start generators as `LoadFollowing` does, but run them flat out to charge the battery.

    While the battery is under 80%, those that the load alone needs keep running.
    """

    def _decide(self, reading: Any) -> Any:
        return self._rules.cycle_charging(*self._situation(reading))
