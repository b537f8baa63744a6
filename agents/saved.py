"""Loading shipped and saved agents."""

import os
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from soo_gym._support.archive import read_archive
from soo_gym._support.files import PathLike, user_path
from soo_gym.agents.interface import Interface
from soo_gym.agents.network import Network
from soo_gym.agents.sb3 import read_sb3
from soo_gym.agents.trained import VERSION, TrainedAgent
from soo_gym.forecasts import forecaster_from_json
from soo_gym.forecasts.simple import Exact

SHIPPED = ("supervised", "ppo")
AGENT_FILE = "agent.npz"  # in a run's folder


def load(name_or_path: PathLike, env: Any = None) -> TrainedAgent:
    """Load a trained agent.

    Args:
        name_or_path: "supervised" or "ppo" for a shipped agent; a saved agent's file; a run's
            folder; or an SB3 model whose name ends in .zip. Only the last can run code when it is
            loaded, so open no .zip that you do not trust.
        env: The environment to act in, single or vector, wrapped or not. The agent is checked
            against it and answers in its action mode. Without it, our agents answer in the
            default mode of their environment, and an SB3 model in its own action space.

    >>> import gymnasium as gym
    >>> observation, _ = gym.make("MicrogridDispatch-v0").reset(options={"net_load": [4.0]})
    >>> load("supervised").predict(observation)[0].tolist()
    [1, 1, 0, 0, 0, 0]
    """
    agent = _read(name_or_path)
    try:
        return agent if env is None else agent.for_env(env)
    except ValueError as error:
        raise ValueError(f"{name_or_path}: {error}") from None


def _read(name_or_path: PathLike) -> TrainedAgent:
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"name_or_path must be a name or a path, got {name_or_path!r}")
    if name_or_path in SHIPPED:
        with as_file(files("soo_gym.agents") / "shipped" / f"{name_or_path}.npz") as path:
            return _read_ours(path)
    path = user_path(name_or_path)
    if path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise FileNotFoundError(
                f"{path} has no {AGENT_FILE}: it is not a run's folder, or the run has not "
                "reached its first checkpoint"
            )
        return _read_ours(path / AGENT_FILE)
    if not path.exists():
        raise FileNotFoundError(
            f"there is no agent {str(name_or_path)!r}; expected {', '.join(map(repr, SHIPPED))}, "
            "a saved agent's file, a run's folder or an SB3 .zip"
        )
    # The name decides, never the contents: a file that passes for ours is never unpickled.
    return read_sb3(path) if path.suffix.lower() == ".zip" else _read_ours(path)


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
