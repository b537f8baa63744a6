"""Policies, all with SB3's `predict`."""

from soo_gym.agents.descent import BalancedDescent
from soo_gym.agents.hybrid import CycleCharging, LoadFollowing
from soo_gym.agents.planning import MPC, Greedy, Hysteresis, MeritOrder, WorkFunction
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
    "TrainedAgent",
    "WorkFunction",
    "load",
]
