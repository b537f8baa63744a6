"""Loading shipped and saved agents."""

from __future__ import annotations

import os
from importlib.resources import as_file, files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from soo_gym._support.archive import read_archive
from soo_gym._support.files import PathLike, user_path
from soo_gym._support.preprocessing import is_sb3
from soo_gym.agents.interface import AnyEnv, Interface
from soo_gym.agents.network import Network
from soo_gym.agents.sb3 import open_sb3
from soo_gym.agents.trained import VERSION, TrainedAgent
from soo_gym.forecasts import forecaster_from_json
from soo_gym.forecasts.simple import Exact

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

    from soo_gym.loads import Observation

SHIPPED = ("supervised", "ppo", "supervised-fitted", "ppo-fitted", "hybrid", "grid")
AGENT_FILE = "agent.npz"  # in a run's folder


def load(
    name_or_path: PathLike | BaseAlgorithm,
    env: AnyEnv | None = None,
    *,
    normalize: VecNormalize | PathLike | bool | None = None,
    action_masks: Callable[[Observation], ArrayLike] | bool | None = None,
) -> TrainedAgent:
    """Load a trained agent.

    Args:
        name_or_path: A shipped agent: "supervised-fitted" or "ppo-fitted" for fitted forecasts,
            "supervised" or "ppo" for exact ones, "hybrid" for the default island, "grid" for any
            lone battery on a grid. Or a saved agent's file; a run's folder; or a model of SB3 or
            sb3-contrib, itself or in a .zip file.
            Only such a file can run code when it is loaded, so open none that you do not trust.
        env: The environment to act in, single or vector, wrapped or not. The agent is checked
            against it and answers in its action mode. Without it, our agents answer in the
            default mode of their environment, and an SB3 model in its own action space.
        normalize: For a model trained under VecNormalize, that object or the file that it saved,
            which is a pickle too. False says that the model needs none. A model that still has
            its environment brings its own, and stacked frames are recognised either way.
        action_masks: For MaskablePPO, a function from one observation to its mask, or False to act
            without. It is not needed for the masks of `wrappers.DiscreteDispatch`.

    >>> import gymnasium as gym
    >>> observation, _ = gym.make("MicrogridDispatch-v0").reset(options={"net_load": [4.0]})
    >>> load("supervised").predict(observation)[0].tolist()
    [1, 1, 0, 0, 0, 0]
    """
    source: Any = name_or_path if is_sb3(name_or_path) else _find(name_or_path)
    # The name decides, never the contents: a file that passes for ours is never unpickled.
    if is_sb3(source) or (isinstance(source, Path) and source.suffix.lower() == ".zip"):
        agent: TrainedAgent = open_sb3(source, env, normalize, action_masks)
    elif normalize or action_masks:
        raise ValueError(f"normalize and action_masks are for SB3 models, not for {name_or_path}")
    else:
        with as_file(source) as path:
            agent = _read_ours(path)
    try:
        return agent if env is None else agent.for_env(env)
    except ValueError as error:
        name = type(source).__name__ if is_sb3(source) else name_or_path
        raise ValueError(f"{name}: {error}") from None


def _find(name_or_path: object) -> Any:
    """The file that holds an agent."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(
            f"name_or_path must be a name or a path, or an SB3 model, got {name_or_path!r}"
        )
    if name_or_path in SHIPPED:
        return files("soo_gym.agents") / "shipped" / f"{name_or_path}.npz"
    path = user_path(name_or_path)
    if path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise FileNotFoundError(
                f"{path} has no {AGENT_FILE}: it is not a run's folder, or the run has not "
                "reached its first checkpoint"
            )
        return path / AGENT_FILE
    if not path.exists():
        raise FileNotFoundError(
            f"there is no agent {str(name_or_path)!r}; expected {', '.join(map(repr, SHIPPED))}, "
            "a saved agent's file, a run's folder or an SB3 .zip"
        )
    return path


def _read_ours(path: Path) -> TrainedAgent:
    header, arrays = read_archive(path, "agent", VERSION)
    try:
        network = Network.restored(header["network"], arrays)
        interface = Interface.restored(header["interface"])
        exact = Exact(interface.forecast_steps).to_json()
        saved = header["forecaster"] if header["version"] > 1 else exact
        forecaster = None if saved is None else forecaster_from_json(saved)
        return TrainedAgent(network, interface, header["details"], forecaster=forecaster)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
