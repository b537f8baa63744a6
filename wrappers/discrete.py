"""Discrete actions for the hybrid plant, with masks for MaskablePPO."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from soo_gym.actions import Mask, check_action, check_actions, describe_invalid
from soo_gym.envs.base import layers_of, reset_needed, transforms_observations
from soo_gym.envs.descriptions import description_of
from soo_gym.problems.hybrid.discrete_actions import SETTINGS, DiscreteActions
from soo_gym.wrappers._infos import PassesAutoresetMode
from soo_gym.wrappers._shared import ChangesActions, Guarded


class _Discrete(ChangesActions, gym.utils.RecordConstructorArgs):
    """Keeps the last observation, from which the choices are read."""

    def __init__(self, env: Any, action_space: Any, battery: ArrayLike) -> None:
        super().__init__(battery=battery)
        problem: Any = getattr(env.unwrapped, "problem", None)
        description = description_of(problem)
        choices = description and description.choices(problem, battery=battery)
        if not choices or action_space != problem.action_space:
            raise ValueError(
                "DiscreteDispatch needs HybridMicrogrid-v0 with its own actions, from gym.make or "
                f"from gym.make_vec's default mode; got {env}"
            )
        for below in filter(transforms_observations, layers_of(env)):
            raise ValueError(
                f"DiscreteDispatch reads the observations, which {type(below).__name__} changes; "
                "put that wrapper above it"
            )
        self.choices: DiscreteActions = choices
        self._shielded = any(isinstance(below, Guarded) for below in layers_of(env))
        self._last: Any = None

    def action_masks(self) -> Mask:
        """Which actions the holds and outages allow now. Another acts as the nearest of them."""
        return self.choices.masks(self._seen())

    def _seen(self) -> Any:
        if self._last is None:
            raise reset_needed(False)
        return self._last

    def _keep(self, result: Any) -> Any:
        self._last = result[0].copy()
        return result


class DiscreteDispatch(_Discrete, gym.Wrapper[Any, Any, Any, Any]):
    """Action k × len(battery) + j runs k generators and requests battery[j] of its power.

    Held generators count first, then those that run, then the cheapest. Put it above a safety
    layer. `choices.actions(observation, action)` gives the plant's own action.

    Args:
        battery: Shares of the battery's power, from -1 (charge) to 1 (discharge). A plant without
            a battery has only the n + 1 counts.

    >>> env = DiscreteDispatch(gym.make("soo_gym:HybridMicrogrid-v0"))
    >>> _ = env.reset(options={"net_load": [3.0, 3.0]})
    >>> env.step(2 * 3 + 0)[4]["generation"]  # two generators, charging
    4.0
    >>> env.action_masks().reshape(7, 3).all(axis=1).tolist()  # both are now held on
    [False, False, True, True, True, True, True]
    """

    def __init__(self, env: gym.Env[Any, Any], battery: ArrayLike = SETTINGS) -> None:
        _Discrete.__init__(self, env, env.action_space, battery)
        gym.Wrapper.__init__(self, env)
        self.action_space = gym.spaces.Discrete(self.choices.n)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._keep(self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Any:
        seen = self._seen()
        try:
            meant = self.choices.actions(seen, check_action(self.action_space, action))
        except ValueError:
            if not self._shielded:
                raise
            meant = None  # the safety layer deals with invalid advice
        return self._keep(self.env.step(meant))


class VectorDiscreteDispatch(_Discrete, VectorWrapper, PassesAutoresetMode):
    """`DiscreteDispatch` for a vector environment; `action_masks()` has a row for each."""

    def __init__(self, env: VectorEnv[Any, Any, Any], battery: ArrayLike = SETTINGS) -> None:
        _Discrete.__init__(self, env, env.single_action_space, battery)
        VectorWrapper.__init__(self, env)
        self.single_action_space = gym.spaces.Discrete(self.choices.n)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._base: Any = env.unwrapped

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        return self._keep(self.env.reset(seed=seed, options=options))

    def step(self, actions: Any) -> Any:
        space = self.single_action_space
        checked, valid = check_actions(space, actions, self.num_envs)
        meant = self.choices.actions(self._seen(), checked)
        if valid is not True and (invalid := ~valid & ~self._base.resting()).any():
            if not self._shielded:
                raise ValueError(describe_invalid(space, actions, invalid))
            meant[invalid] = np.nan
        return self._keep(self.env.step(meant))
