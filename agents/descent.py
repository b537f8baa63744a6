"""Online Balanced Descent as an agent."""

from __future__ import annotations

from typing import Any

import numpy as np

from soo_gym._support.checks import number
from soo_gym.agents.interface import AnyEnv
from soo_gym.agents.planning import Planner
from soo_gym.algorithms.balance import OBD_BETA, balancer
from soo_gym.loads import LoadObservation


class BalancedDescent(Planner):
    """Move towards the demand until the move costs `beta` times the hitting cost that is left.

    It uses no forecast and pays at most max(2 + 2β, 1 + 1/β) times the optimum, which is 3 at the
    default. `env` is a ServerScaling-v0, single or vector; None is the default one.
    """

    _default_env = "ServerScaling-v0"

    def __init__(self, env: AnyEnv | None = None, beta: float = OBD_BETA) -> None:
        super().__init__(env)
        balancer(self._problem, self._problem.ops, type(self).__name__)  # refuses other problems
        self.beta = number("beta", beta, 0, above=True)

    def _decide(self, reading: LoadObservation) -> Any:
        problem = self._problem
        share = np.clip(reading.dispatch[:, 0].astype(np.float64), 0, 1)
        previous = problem.snap(share * problem.capacity)
        balance = balancer(problem, problem.ops, type(self).__name__)  # each batch size has its own
        return balance(previous, self.beta)[0]
