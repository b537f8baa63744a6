"""The safety layers and their baselines, as state machines over a problem, without Gymnasium.

CostShield keeps a budget against a baseline; FtP, AOS and AOBD are the paper's three algorithms,
and DART is a randomised one. Each runs one episode or a batch.
"""

from soo_gym.algorithms.aobd import AdaptiveOnlineBalancedDescent
from soo_gym.algorithms.aos import AdaptiveOnlineSwitching
from soo_gym.algorithms.dart import DART
from soo_gym.algorithms.ftp import FollowThePrediction
from soo_gym.algorithms.layer import SafetyLayer
from soo_gym.algorithms.shield import CostShield
from soo_gym.algorithms.slow import SlowLayerWarning

LAYERS: dict[str, type[SafetyLayer]] = {
    "ftp": FollowThePrediction,
    "aos": AdaptiveOnlineSwitching,
    "cost_shield": CostShield,
    "dart": DART,
    "aobd": AdaptiveOnlineBalancedDescent,
}

__all__ = [
    "DART",
    "AdaptiveOnlineBalancedDescent",
    "AdaptiveOnlineSwitching",
    "CostShield",
    "FollowThePrediction",
    "SafetyLayer",
    "SlowLayerWarning",
]
