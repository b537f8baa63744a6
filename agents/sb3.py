"""Opening a model that Stable-Baselines3 saved. SB3 unpickles it, so the file can run code."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym._support.archive import DAMAGE
from soo_gym._support.extras import require
from soo_gym.agents.interface import Interface
from soo_gym.agents.trained import TrainedAgent
from soo_gym.envs.descriptions import described
from soo_gym.loads import LOAD_LIMIT

# A zip does not name its algorithm, but each algorithm saves a setting that later ones lack.
_MARKS = {
    "clip_range": "PPO",
    "gae_lambda": "A2C",
    "exploration_fraction": "DQN",
    "target_entropy": "SAC",
    "policy_delay": "TD3",
}


def read_sb3(path: Path) -> TrainedAgent:
    """The model in `path`, acting in its own action space."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                saved = json.loads(archive.read("data"))
            name = next((name for mark, name in _MARKS.items() if mark in saved), None)
        except DAMAGE as error:
            raise ValueError(f"{path} is damaged or is not an SB3 model ({error})") from None
    if name is None:
        raise ValueError(f"{path} is a model of none of {', '.join(_MARKS.values())}")
    require("train", "loading an SB3 model")
    import stable_baselines3

    try:
        # Acting needs no replay buffer, and a saved seed would reseed the caller's generators.
        unused = {"buffer_size": 1, "seed": None}
        model = getattr(stable_baselines3, name).load(path, device="cpu", custom_objects=unused)
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} could not be loaded as SB3's {name}: {error!r}") from error
    return TrainedAgent(model, _interface(path, model), {"agent": name.lower()})


def _interface(path: Path, model: Any) -> Interface:
    """Work the environment out from the spaces: only the loads can be negative."""
    seen, actions = model.observation_space, model.action_space
    if isinstance(seen, spaces.Box) and len(seen.shape) == 1:
        loads = np.flatnonzero(seen.low == -LOAD_LIMIT).tolist()
        if loads and loads[0] > 0:
            sizes = (loads[0], len(loads) - 1, bool(seen.low[-1] == 0))
            for each in described():
                if mode := each.mode_for(actions, loads[0]):
                    guess = Interface(each.name, *sizes, mode, actions)
                    if (guess.observation_size,) == seen.shape:
                        return guess
    names = " or ".join(each.name for each in described())
    raise ValueError(
        f"{path} was not trained on the observations and actions of {names}: "
        f"it takes shape {seen.shape} and acts in {actions}"
    )
