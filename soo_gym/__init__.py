"""Reinforcement learning with switching costs, for policies that are useful but not trusted."""

from typing import TYPE_CHECKING, Any

import gymnasium

from soo_gym._support import lazy, links

if TYPE_CHECKING:
    from soo_gym.algorithms.guarantee import Guarantee
    from soo_gym.checking import check_problem
    from soo_gym.dispatcher import Dispatcher
    from soo_gym.envs.metering.readings import ReadingWarning
    from soo_gym.guard import CostMismatchWarning, InvalidAdviceWarning
    from soo_gym.problem import Problem, Stateful
    from soo_gym.problems.hybrid.plant import Plant
    from soo_gym.problems.hybrid.solvers.optimum import HybridOptimum, hybrid_optimum
    from soo_gym.problems.microgrid.fleet import Fleet
    from soo_gym.problems.microgrid.optimum import Optimum, offline_optimum

__version__ = "0.3.0"
__all__ = [
    "CostMismatchWarning",
    "Dispatcher",
    "Fleet",
    "Guarantee",
    "HybridOptimum",
    "InvalidAdviceWarning",
    "Optimum",
    "Plant",
    "Problem",
    "ReadingWarning",
    "Stateful",
    "check_problem",
    "hybrid_optimum",
    "offline_optimum",
]

_MODULES = {
    "CostMismatchWarning": "guard",
    "Dispatcher": "dispatcher",
    "Fleet": "problems.microgrid.fleet",
    "Guarantee": "algorithms.guarantee",
    "InvalidAdviceWarning": "guard",
    "HybridOptimum": "problems.hybrid.solvers.optimum",
    "Optimum": "problems.microgrid.optimum",
    "Plant": "problems.hybrid.plant",
    "Problem": "problem",
    "ReadingWarning": "envs.metering.readings",
    "Stateful": "problem",
    "check_problem": "checking",
    "hybrid_optimum": "problems.hybrid.solvers.optimum",
    "offline_optimum": "problems.microgrid.optimum",
}
links.stand_in()


def __getattr__(name: str) -> Any:
    return lazy.load(__name__, _MODULES, name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]


# The environments check their own input and call order, so Gymnasium's wrappers for that would
# only cost time.
gymnasium.register(
    "MicrogridDispatch-v0",
    entry_point="soo_gym.envs.microgrid:MicrogridDispatchEnv",
    vector_entry_point="soo_gym.envs.microgrid:MicrogridDispatchVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    "HybridMicrogrid-v0",
    entry_point="soo_gym.envs.hybrid:HybridMicrogridEnv",
    vector_entry_point="soo_gym.envs.hybrid:HybridMicrogridVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    "GridMicrogrid-v0",
    entry_point="soo_gym.envs.hybrid:HybridMicrogridEnv",
    vector_entry_point="soo_gym.envs.hybrid:HybridMicrogridVectorEnv",
    kwargs={"defaults": "grid"},
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    "ServerScaling-v0",
    entry_point="soo_gym.envs.servers:ServerScalingEnv",
    vector_entry_point="soo_gym.envs.servers:ServerScalingVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    "SmoothedOptimization-v0",
    entry_point="soo_gym.envs.smoothed:SmoothedOptimizationEnv",
    order_enforce=False,
    disable_env_checker=True,
)
