"""Discrete actions for a plant, on an island or on a grid, with masks for MaskablePPO."""

from __future__ import annotations

from typing import Any, SupportsFloat, SupportsIndex, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from soo_gym._support.wrapper_stack import with_record
from soo_gym.actions import Mask, check_action, check_actions, describe_invalid
from soo_gym.envs.base import layers_of, reset_needed, transforms_observations
from soo_gym.envs.descriptions import description_of
from soo_gym.envs.vector import masked
from soo_gym.loads import Observation
from soo_gym.problems.hybrid.discrete_actions import DiscreteActions, Requests
from soo_gym.wrappers._infos import BatchReset, BatchStep, PassesAutoresetMode, Seeds
from soo_gym.wrappers._shared import ChangesActions, Guarded

_Result = TypeVar("_Result", bound=tuple[Any, ...])


class _Discrete(ChangesActions, gym.utils.RecordConstructorArgs):
    """Keeps the last observation, from which the choices are read."""

    def __init__(self, env: Any, action_space: Any, battery: Requests) -> None:
        problem: Any = getattr(env.unwrapped, "problem", None)
        description = description_of(problem)
        choices = description and description.choices(problem, battery=battery)
        if not choices or action_space != problem.action_space:
            raise ValueError(
                "DiscreteDispatch needs HybridMicrogrid-v0 or GridMicrogrid-v0 with its own "
                f"actions, from gym.make or from gym.make_vec's default mode; got {env}"
            )
        for below in filter(transforms_observations, layers_of(env)):
            raise ValueError(
                f"DiscreteDispatch reads the observations, which {type(below).__name__} changes; "
                "put that wrapper above it"
            )
        self.choices: DiscreteActions = choices
        shares = self.choices.requests
        super().__init__(battery=shares)
        self._space = with_record(
            Discrete(choices.n), action_space, "DiscreteDispatch", battery=shares
        )
        self._shielded = any(isinstance(below, Guarded) for below in layers_of(env))
        self._last: Any = None

    def action_masks(self) -> Mask:
        """Which actions the holds and outages allow now. Another acts as the nearest of them."""
        return self.choices.masks(self._seen())

    def _seen(self) -> Any:
        if self._last is None:
            raise reset_needed(False)
        return self._last

    def _applied(self, info: dict[str, Any], proposed: Any) -> Any:
        """The index of what a safety layer applied, for the observation before the step."""
        if not np.any(info["overridden"]):
            return proposed
        request = info["applied_action"][..., -1]
        found = self.choices.index(self._last, info["dispatch"], request)
        return np.where(info["overridden"], found, proposed)

    def _keep(self, result: _Result) -> _Result:
        self._last = result[0].copy()
        return result


class DiscreteDispatch(_Discrete, gym.Wrapper[Observation, Any, Observation, Any]):
    """Action k × len(battery) + j runs k generators and requests battery[j] of its power.

    Held generators count first, then those that run, then the cheapest. Put it above a safety
    layer; `info["applied_index"]` is then the action that does what the layer applied, or -1 if
    none does. `choices.actions(observation, action)` gives the plant's own action.

    Args:
        env: A plant with its own actions, with any safety layer.
        battery: What may be asked of the battery: shares of its power, from -1 (charge) to 1
            (discharge), or "load", which covers just the site's own net load or stores its surplus.
            The default is (-1, 0, 1), and on a grid (-1, 0, 1, "load"). A plant without a battery
            has only the n + 1 counts, and one without generators only these requests.

    >>> env = DiscreteDispatch(gym.make("soo_gym:HybridMicrogrid-v0"))
    >>> _ = env.reset(options={"net_load": [3.0, 3.0]})
    >>> env.step(2 * 3 + 0)[4]["generation"]  # two generators, charging
    4.0
    >>> env.action_masks().reshape(7, 3).all(axis=1).tolist()  # both are now held on
    [False, False, True, True, True, True, True]
    """

    def __init__(self, env: gym.Env[Any, Any], battery: Requests = ...) -> None:
        _Discrete.__init__(self, env, env.action_space, battery)
        gym.Wrapper.__init__(self, env)
        self.action_space = self._space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        return self._keep(self.env.reset(seed=seed, options=options))

    def step(
        self, action: SupportsIndex
    ) -> tuple[Observation, SupportsFloat, bool, bool, dict[str, Any]]:
        seen = self._seen()
        try:
            index = check_action(self.action_space, action)
            meant = self.choices.actions(seen, index)
        except ValueError:
            if not self._shielded:
                raise
            index, meant = -1, None  # the safety layer deals with invalid advice
        result = self.env.step(meant)
        if self._shielded:
            result[4]["applied_index"] = int(self._applied(result[4], index))
        return self._keep(result)


class VectorDiscreteDispatch(_Discrete, VectorWrapper, PassesAutoresetMode):
    """For a native batch: action k × len(battery) + j runs k generators and requests battery[j].

    `action_masks()` has a row for each environment. Above a safety layer, `info["applied_index"]`
    is the action that does what the layer applied, or -1 if none does.

    Args:
        env: A batch of plants with their own actions, with any safety layer.
        battery: Shares of the battery's power, from -1 (charge) to 1 (discharge), or "load" for
            just the site's own net load. The default is (-1, 0, 1), and on a grid also "load".
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], battery: Requests = ...) -> None:
        _Discrete.__init__(self, env, env.single_action_space, battery)
        VectorWrapper.__init__(self, env)
        self.single_action_space = self._space
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._base: Any = env.unwrapped

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> BatchReset:
        return self._keep(self.env.reset(seed=seed, options=options))

    def step(self, actions: ArrayLike) -> BatchStep:
        space = self.single_action_space
        checked, valid = check_actions(space, actions, self.num_envs)
        meant = self.choices.actions(self._seen(), checked)
        if valid is not True and (invalid := ~valid & ~self._base.resting()).any():
            if not self._shielded:
                raise ValueError(describe_invalid(space, actions, invalid))
            meant[invalid] = np.nan
        result: BatchStep = self.env.step(meant)
        for info in (result[4], result[4].get("final_info")) if self._shielded else ():
            if info is not None:
                index = np.array(self._applied(info, checked), np.int64)
                info |= masked({"applied_index": index}, info["_overridden"].copy())
        return self._keep(result)
