"""A vector environment's autoreset mode, and reading its `info` in any of them."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from soo_gym._support.checks import Floats
from soo_gym.actions import Mask
from soo_gym.envs.base import layers_of
from soo_gym.loads import Observation

Seeds = int | Any | None  # one for the batch, or a list; Gymnasium types only the first
BatchReset = tuple[Observation, dict[str, Any]]
BatchStep = tuple[Observation, Floats, Mask, Mask, dict[str, Any]]


class PassesAutoresetMode:
    """Gives a vector wrapper the attribute that TorchRL reads, which Gymnasium does not pass on."""

    metadata: dict[str, Any]

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return AutoresetMode(self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))


def check_info_is_dict(env: Any, user: str) -> None:
    """Raise if `env` gives `info` as a list."""
    if any(isinstance(below, gym.wrappers.vector.DictInfoToList) for below in layers_of(env)):
        raise ValueError(
            f"{user} cannot go above DictInfoToList, which leaves no info dict to read; make "
            "DictInfoToList the outermost wrapper, or leave it out"
        )


def of_step(info: dict[str, Any], key: str) -> Floats | None:
    """Each environment's value in the step just taken: zero if it rested, None if none has one."""
    parts = [part for part in (info, info.get("final_info", {})) if key in part]
    values = [np.where(part[f"_{key}"], part[key], 0.0) for part in parts]
    return sum(values[1:], values[0]) if values else None


def costs_of(info: dict[str, Any], rewards: Floats) -> Floats:
    """What each environment really paid, whatever wrappers have made of its reward."""
    hitting, switching = of_step(info, "hitting_cost"), of_step(info, "switching_cost")
    return -rewards if hitting is None or switching is None else hitting + switching


def cost_of(info: dict[str, Any], reward: SupportsFloat) -> float:
    """`costs_of` for a single environment."""
    itemised = "hitting_cost" in info and "switching_cost" in info
    return float(info["hitting_cost"] + info["switching_cost"]) if itemised else -float(reward)
