"""`train`, `evaluate` and `sweep`, and the commands. A name loads its dependencies on first use."""

from typing import TYPE_CHECKING, Any

from soo_gym._support import lazy
from soo_gym._support.extras import require

if TYPE_CHECKING:
    from soo_gym.training.evaluation.comparison import evaluate
    from soo_gym.training.fitting.loop import train
    from soo_gym.training.fitting.runs import read_run
    from soo_gym.training.fitting.settings import TrainSettings
    from soo_gym.training.fitting.vec_env import SB3VecEnv
    from soo_gym.training.sweeps.running import sweep

__all__ = ["SB3VecEnv", "TrainSettings", "evaluate", "read_run", "sweep", "train"]

_MODULES = {
    "SB3VecEnv": "fitting.vec_env",
    "TrainSettings": "fitting.settings",
    "evaluate": "evaluation.comparison",
    "read_run": "fitting.runs",
    "sweep": "sweeps.running",
    "train": "fitting.loop",
}


def __getattr__(name: str) -> Any:
    if name == "SB3VecEnv":
        require("train", name)
    return lazy.load(__name__, _MODULES, name)
