"""ServerScaling-v0, as training and evaluation see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym.envs.descriptions.base import FITTING, Description, Recipe, Terms
from soo_gym.problems.servers import ServerProblem

_PRICES = ("idle_cost", "shortfall_penalty", "switching_cost")  # the capacity only sets the scale
_BAND = f"{FITTING}.actors:Band"


class Servers(Description):
    name = "ServerScaling-v0"
    problem_type = ServerProblem
    recipes: Mapping[str, Recipe] = {
        "ppo": Recipe(1_500_000, 3e-3, 128, actor=_BAND),
        "a2c": Recipe(2_000_000, 3e-3, 128, actor=_BAND),
        "sac": Recipe(100_000, 2e-3, 16, actor=_BAND),
    }
    unsuited = "{env} has continuous actions; use agent {agents}"
    references: Mapping[str, str] = {"obd": "soo_gym.agents:BalancedDescent"}
    layers = ("none", "aos", "aobd")

    def terms(self, problem: ServerProblem) -> Terms:
        return {"prices": {name: getattr(problem, name) for name in _PRICES}}

    def problem(self, terms: Mapping[str, Any], action_mode: str) -> ServerProblem:
        return ServerProblem(1.0, *(terms["prices"][name] for name in _PRICES))

    def mode_for(self, actions: spaces.Space[Any], width: int) -> str | None:
        return super().mode_for(actions, width) if width == 1 else None

    def shares(self, problem: ServerProblem) -> Any:
        return np.ones(1)

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        return ["optimum", "obd", "greedy", "off"], action_mode
