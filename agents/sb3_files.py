"""The files that Stable-Baselines3 saves. They are pickles, so opening one can run code."""

import json
import pickle
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from soo_gym._support.archive import DAMAGE
from soo_gym._support.extras import MissingExtraError, require
from soo_gym._support.files import PathLike, user_path

_BASE, _CONTRIB = "stable_baselines3", "sb3_contrib"
# A zip names its policy's class but not its algorithm.
_ALGORITHMS = {
    (_CONTRIB, "RecurrentActorCriticPolicy"): "RecurrentPPO",
    (_CONTRIB, "MaskableActorCriticPolicy"): "MaskablePPO",
    (_CONTRIB, "QRDQNPolicy"): "QRDQN",
    (_CONTRIB, "CrossQPolicy"): "CrossQ",
    (_CONTRIB, "TQCPolicy"): "TQC",
    (_CONTRIB, "ARSPolicy"): "ARS",
    (_BASE, "ActorCriticPolicy"): "A2C",
    (_BASE, "DQNPolicy"): "DQN",
    (_BASE, "SACPolicy"): "SAC",
    (_BASE, "TD3Policy"): "TD3",
}
_MARK = b"VecNormalize"  # among the first bytes of its pickle


def read_model(path: Path) -> Any:
    """The model in a zip, as the algorithm that it is."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                saved = json.loads(archive.read("data"))
            policy = json.dumps({"policy": saved["policy_class"]})
        except DAMAGE as error:
            raise ValueError(f"{path} is damaged or is not an SB3 model ({error})") from None
    require("train", "loading an SB3 model")
    from stable_baselines3.common.save_util import json_to_data

    try:
        algorithm = _algorithm(json_to_data(policy)["policy"], saved)
        # Acting needs no replay buffer, and a saved seed would reseed the caller's generators.
        unused = {"buffer_size": 1, "seed": None}
        return algorithm.load(path, device="cpu", custom_objects=unused)
    except ModuleNotFoundError as error:
        hint = "pip install sb3-contrib" if error.name == _CONTRIB else "install it"
        raise MissingExtraError(f"{path} needs the module {error.name}: {hint}") from None
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} could not be loaded as an SB3 model: {error!r}") from error


def _algorithm(policy: type, saved: dict[str, Any]) -> Any:
    kinds = [(kind.__module__.partition(".")[0], kind.__name__) for kind in policy.__mro__]
    known = next((kind for kind in kinds if kind in _ALGORITHMS), None)
    if known is None:
        raise ValueError(
            f"{policy.__module__}.{policy.__name__} is no policy of SB3 or sb3-contrib; load the "
            "model with its own package and pass the object"
        )
    package, name = known[0], _ALGORITHMS[known]
    # Algorithms that share a policy differ in their settings.
    if name == "A2C" and "clip_range" in saved:
        name = "PPO"
    elif name == "A2C" and "cg_max_steps" in saved:
        package, name = _CONTRIB, "TRPO"
    elif name == "TD3" and (saved.get("policy_delay"), saved.get("target_noise_clip")) == (1, 0):
        name = "DDPG"
    return getattr(import_module(package), name)


def read_statistics(name: PathLike) -> Any:
    """The VecNormalize in a file that the user named."""
    from stable_baselines3.common.vec_env import VecNormalize

    path = user_path(name)
    with path.open("rb") as file:
        if _MARK not in file.read(256):
            raise ValueError(f"{path} is not a file that VecNormalize.save wrote")
        file.seek(0)
        try:
            statistics = pickle.load(file)
        except Exception as error:  # unpickling can raise anything
            raise ValueError(f"{path} is damaged or cut short ({error!r})") from error
    if not isinstance(statistics, VecNormalize):
        raise ValueError(f"{path} holds a {type(statistics).__name__}, not a VecNormalize")
    return statistics


def statistics_beside(path: Path) -> Path | None:
    """A file near a zip that seems to hold a VecNormalize. Nothing is unpickled to find out."""
    # RL Zoo keeps it in a folder named for the environment.
    found = [*path.parent.glob("*.pkl"), *path.parent.glob("*-v[0-9]*/vecnormalize.pkl")]
    # A checkpoint's statistics have the same number of steps in their name.
    ending = "_".join(path.stem.split("_")[-2:])
    for file in sorted(found, key=lambda each: (not each.stem.endswith(ending), each)):
        if file.is_file() and ("normalize" in file.name.lower() or _marked(file)):
            return file
    return None


def _marked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in file.read(256)
    except OSError:
        return False
