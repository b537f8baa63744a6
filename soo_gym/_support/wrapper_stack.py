"""Finding out which wrappers stand between a model and its environment.

Wrappers in this process are read as they are, and those in a worker process by their names. Ours,
like our environments, also leave a record on their action space, which SB3 saves with a model.
"""

import copy
import re
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, TypeVar

import gymnasium as gym

Space = TypeVar("Space", bound=gym.Space[Any])
Record = list[tuple[str, dict[str, Any]]]  # names and settings, innermost first
_RECORD = "soo_gym_wrappers"

# What is copied from a worker, by class. It must be safe to pickle, or the worker would die.
_SETTINGS = {
    "NormalizeObservation": ("obs_rms", "epsilon"),
    "NormalizeReward": ("epsilon",),
    "FrameStackObservation": ("stack_size", "padding_type", "padding_value"),
    "FlattenObservation": (),
    "DiscreteDispatch": ("choices",),
    "LoadEnv": ("problem", "forecast_steps"),
}
# Their `step` and `reset` pass observations and actions on as they are.
_TRANSPARENT = {
    "gymnasium": "Wrapper VectorWrapper RewardWrapper VectorRewardWrapper NormalizeReward "
    "OrderEnforcing PassiveEnvChecker TimeLimit Autoreset RecordEpisodeStatistics "
    "RenderCollection RecordVideo HumanRendering",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecVideoRecorder",
}


class Hidden(str):
    """Says what could not be seen, in the place of the wrappers concerned."""


def with_record(space: Space, below: gym.Space[Any], name: str, **settings: Any) -> Space:
    """A copy of `space` that records one more wrapper than `below`. Settings are plain values."""
    marked = copy.copy(space)
    setattr(marked, _RECORD, [*getattr(below, _RECORD, []), (name, settings)])
    return marked


def record_of(owner: Any) -> Record:
    """The record on the action space of a model or of any kind of environment."""
    space = getattr(owner, "single_action_space", getattr(owner, "action_space", None))
    return getattr(space, _RECORD, [])


def wrappers_of(env: Any) -> Iterator[Any]:
    """SB3's wrappers, then those of its first environment, then that one, as far as reachable."""
    while isinstance(env, gym.Env | gym.vector.VectorEnv) or hasattr(env, "step_wait"):
        yield env
        own = vars(env)  # SB3's wrappers pass unknown attributes on
        if isinstance(env, gym.vector.AsyncVectorEnv) or "remotes" in own:
            ask = env.env_method if "remotes" in own else env.call
            closed = Hidden("any wrappers in its worker processes, which are closed")
            yield from [closed] if env.closed else _in_a_worker(ask)
            return
        if isinstance(env, gym.Env) and not isinstance(env, gym.Wrapper):
            return
        below = own.get("venv", own.get("env", own.get("envs")))
        if below is None and not isinstance(env, gym.vector.VectorEnv):
            yield Hidden(f"any wrappers inside {type(env).__name__}")
        env = below[0] if isinstance(below, list) else below


def is_transparent(kind: Any) -> bool:
    """Whether a class of wrappers is ours, or known to change neither observations nor actions."""
    methods = getattr(kind, "step_wait", kind.step), kind.reset
    owners = [(f.__module__.partition(".")[0], f.__qualname__.partition(".")[0]) for f in methods]
    return all(
        package == "soo_gym" or name in _TRANSPARENT.get(package, "").split()
        for package, name in owners
    )


def _in_a_worker(ask: Callable[..., Any]) -> Iterator[Any]:
    """Stand-ins, with only their `_SETTINGS`, for the first worker's layers that matter."""
    text = ask("__str__")[0]  # <Monitor<OrderEnforcing<CartPoleEnv<CartPole-v1>>>>
    known, taken = _classes(gym.Env), set[str]()
    for name in re.findall(r"<(\w+)(?=<| instance>)", text) or [text]:
        kinds = [kind for kind in known if kind.__name__ == name]
        if len(kinds) != 1:
            yield Hidden(f"{name} in a worker process")
            continue
        (kind,) = kinds
        shipped = kind.__module__.startswith(("gymnasium.", "soo_gym."))
        keys = [_SETTINGS[x.__name__] for x in kind.__mro__ if shipped and x.__name__ in _SETTINGS]
        if keys and taken.isdisjoint(keys[0]):  # a worker gives the outermost attribute of a name
            layer: Any = object.__new__(kind)
            for key in keys[0]:
                setattr(layer, key, ask("get_wrapper_attr", key)[0])
            taken.update(keys[0])
            yield layer
        elif not issubclass(kind, gym.Wrapper):
            yield SimpleNamespace(read_observation=getattr(kind, "read_observation", None))
        elif not is_transparent(kind):
            yield Hidden(f"{name} in a worker process")


def _classes(base: type) -> set[type]:
    return {base}.union(*map(_classes, base.__subclasses__()))
