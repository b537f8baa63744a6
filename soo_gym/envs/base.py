"""What the environments have in common."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

from soo_gym.problem import Decision


class SwitchingEnv(gym.Env[Any, Any]):
    """An environment that shows what it last did.

    A safety wrapper compares these attributes with what it sent and received, and so notices
    any wrapper below it that changes, repeats or drops actions, or changes observations.
    """

    decision: Decision = None
    """The decision last applied."""

    steps: int = 0
    """The steps taken in this episode."""

    observation: Any = None
    """The observation last returned."""


def layers_of(env: Any) -> Iterator[Any]:
    """The wrappers around an environment, outermost first."""
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield env
        env = env.env


def transforms_observations(wrapper: Any) -> bool:
    return isinstance(wrapper, gym.ObservationWrapper | gym.vector.VectorObservationWrapper)


def check_readable(env: Any) -> None:
    """Raise if a wrapper would make an agent misread the environment's observations."""
    for wrapper in filter(transforms_observations, layers_of(env)):
        raise ValueError(
            f"the agent needs observations as the environment makes them, and "
            f"{type(wrapper).__name__} changes them"
        )


def reset_needed(started: bool) -> ResetNeeded:
    """The error for a step outside an episode."""
    when = "after the episode ended" if started else "before reset()"
    return ResetNeeded(f"step() was called {when}; call reset() first")


def check_options(options: Any, known: Collection[str]) -> dict[str, Any]:
    """Return the options of `reset` as a new dict, refusing any that is not `known`."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise ValueError(f"options must be a dict, got {type(options).__name__}")
    for name in options:
        if name not in known:
            raise ValueError(f"options has the unknown key {name!r}; expected {', '.join(known)}")
    return dict(options)
