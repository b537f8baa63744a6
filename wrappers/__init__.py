"""Wrappers that turn any policy into untrusted advice for a safety layer."""

from soo_gym.wrappers import vector
from soo_gym.wrappers.balanced import AdaptiveOnlineBalancedDescent
from soo_gym.wrappers.discrete import DiscreteDispatch
from soo_gym.wrappers.frugal import Frugal
from soo_gym.wrappers.regret import RegretReward
from soo_gym.wrappers.safety import DART, AdaptiveOnlineSwitching, CostShield, FollowThePrediction

__all__ = [
    "DART",
    "AdaptiveOnlineBalancedDescent",
    "AdaptiveOnlineSwitching",
    "CostShield",
    "DiscreteDispatch",
    "FollowThePrediction",
    "Frugal",
    "RegretReward",
    "vector",
]
