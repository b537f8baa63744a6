"""Fitting, evaluating and comparing agents. Each name loads its dependencies on first use."""

from typing import TYPE_CHECKING, Any

from soo_gym import _lazy
from soo_gym._extras import require

if TYPE_CHECKING:
    from soo_gym.training.evaluation import evaluate
    from soo_gym.training.fitting import train
    from soo_gym.training.runs import read_run
    from soo_gym.training.settings import TrainSettings
    from soo_gym.training.sweeps import sweep
    from soo_gym.training.vec_env import SB3VecEnv

__all__ = ["SB3VecEnv", "TrainSettings", "evaluate", "read_run", "sweep", "train"]

_MODULES = {
    "SB3VecEnv": "vec_env",
    "TrainSettings": "settings",
    "evaluate": "evaluation",
    "read_run": "runs",
    "sweep": "sweeps",
    "train": "fitting",
}


def __getattr__(name: str) -> Any:
    if name == "SB3VecEnv":
        require("train", name)
    return _lazy.load(__name__, _MODULES, name)
