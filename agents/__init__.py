"""Policies, all with SB3's `predict`: dispatch rules, online algorithms and model predictive
control, which need no training, and `load` for trained networks and SB3 models.
"""

from soo_gym.agents.descent import BalancedDescent
from soo_gym.agents.planning import MPC, Greedy, Hysteresis, MeritOrder, WorkFunction
from soo_gym.agents.rules import CycleCharging, LoadFollowing, SelfConsumption
from soo_gym.agents.saved import load
from soo_gym.agents.trained import ForecasterWarning, TrainedAgent

__all__ = [
    "MPC",
    "BalancedDescent",
    "CycleCharging",
    "ForecasterWarning",
    "Greedy",
    "Hysteresis",
    "LoadFollowing",
    "MeritOrder",
    "SelfConsumption",
    "TrainedAgent",
    "WorkFunction",
    "load",
]
