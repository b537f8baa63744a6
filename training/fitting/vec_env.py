"""A native vector environment, shielded or not, as Stable-Baselines3's `VecEnv`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from soo_gym.actions import Mask
from soo_gym.algorithms.layer import Guarantee
from soo_gym.envs.base import layers_of
from soo_gym.wrappers._infos import check_info_is_dict, costs_of

_FAULTS = ("forecast_noise", "forecast_bias", "forecast_drift", "forecast_freeze", "fault_start")
# Methods whose result is the same for all environments, even if it happens to have as many rows.
_SHARED = ("episode_loads", "episode_forecasts", "read_observation")
_QUESTIONS = ("action_masks", *_SHARED)  # they change nothing, so any indices may ask


class SB3VecEnv(VecEnv):
    """Lets SB3 step a whole batch at once, in any autoreset mode.

    An episode's last `info` has "terminal_observation", "TimeLimit.truncated" and, as under SB3's
    `Monitor`, "episode" with its reward and length. That reward is minus the true cost: it leaves
    out override penalties and whatever else a wrapper does to rewards.

    Args:
        envs: What `gym.make_vec` returns, with any wrappers of `soo_gym.wrappers.vector`.
        step_info: Whether to split the environment's own `info` into one dict for each episode,
            which takes longer than the step itself.

    >>> from stable_baselines3 import PPO
    >>> from soo_gym.wrappers.vector import CostShield
    >>> envs = SB3VecEnv(CostShield(gym.make_vec("MicrogridDispatch-v0", num_envs=8)))
    >>> PPO("MlpPolicy", envs, n_steps=8).learn(64).num_timesteps
    64
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, step_info: bool = True) -> None:
        if not isinstance(envs, VectorEnv):
            raise TypeError(f"envs must be what gym.make_vec returns, got {type(envs).__name__}")
        check_info_is_dict(envs, "SB3VecEnv")
        self.envs, self.step_info = envs, step_info
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._same_step = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        self.costs = np.zeros(self.num_envs)
        """What each environment really paid in the latest step."""
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, dtype=np.intp)
        self._began = time.monotonic()

    def reset(self) -> VecEnvObs:
        seeds: Any = None if self._seeds[0] is None else list(self._seeds)
        options = self._options[0]
        if not all(_same_options(options, other) for other in self._options):
            if any(other.keys() != options.keys() for other in self._options):
                raise ValueError("set_options must name the same options for every environment")
            options = {key: [other[key] for other in self._options] for key in options}
        observations, info = self.envs.reset(seed=seeds, options=options or None)
        self._note_resets(info, np.ones(self.num_envs, dtype=bool))
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return cast(VecEnvObs, observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        self.costs = costs_of(info, rewards)
        self._returns -= self.costs
        self._lengths += 1
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in dones]
        if self.step_info:  # where an episode has just ended, `info` itself is about the next
            _share_out(info, infos, ~(dones & self._same_step))
            _share_out(info.get("final_info", {}), infos, dones)
        if dones.any():
            final = info["final_obs"] if self._same_step else observations
            seconds = round(time.monotonic() - self._began, 6)
            for i in np.flatnonzero(dones):
                infos[i] |= {
                    "terminal_observation": final[i].copy(),
                    "TimeLimit.truncated": bool(truncated[i] and not terminated[i]),
                    "episode": {"r": self._returns[i], "l": self._lengths[i], "t": seconds},
                }
            self._returns[dones], self._lengths[dones] = 0, 0
            if not self._same_step:
                observations, info = self.envs.reset(options={"reset_mask": dones.copy()})
            self._note_resets(info, dones)
        return observations, rewards.astype(np.float32), dones, infos

    def _note_resets(self, info: dict[str, Any], restarted: Mask) -> None:
        for i in np.flatnonzero(restarted):
            self.reset_infos[i] = {}
        _share_out(info, self.reset_infos, restarted)

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each environment's attribute. One that they share is repeated."""
        owner, base = self._owner(attr_name), self.envs.unwrapped
        if hasattr(base, "get_attr") and (owner is None or attr_name in _FAULTS):
            values = base.get_attr(attr_name)
        else:
            values = [getattr(owner, attr_name)] * self.num_envs
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Set an attribute. Of a native batch's, only the forecast faults can differ by index."""
        owner, base = self._owner(attr_name), self.envs.unwrapped
        if hasattr(base, "set_attr") and (owner is None or attr_name in _FAULTS):
            chosen, old = set(self._get_indices(indices)), self.get_attr(attr_name)
            base.set_attr(attr_name, [value if i in chosen else each for i, each in enumerate(old)])
        else:
            self._check_all("set_attr", indices)
            setattr(owner, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the batch once, and give each index its own part of the result."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, indices=indices)  # type: ignore[misc]
        if method_name == "set_wrapper_attr":
            self.set_attr(*args, indices=indices)  # type: ignore[misc]
            return [True for _ in self._get_indices(indices)]
        if method_name not in _QUESTIONS:
            self._check_all("env_method", indices)
        if (owner := self._owner(method_name)) is None:
            results = self.envs.unwrapped.call(method_name, *args, **kwargs)  # type: ignore[attr-defined]
        else:
            result = getattr(owner, method_name)(*args, **kwargs)
            results = _parts(result, self.num_envs, shared=method_name in _SHARED)
        return [results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        found = any(isinstance(layer, wrapper_class) for layer in layers_of(self.envs))
        return [found or wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> Any:
        """The outermost object with an attribute; None if separate environments each have it."""
        base = self.envs.unwrapped
        for layer in (*layers_of(self.envs), base, getattr(base, "single", base)):
            if hasattr(layer, name):
                return layer
        separate = isinstance(base, SyncVectorEnv | AsyncVectorEnv)
        if separate and all(base.call("has_wrapper_attr", name)):  # type: ignore[attr-defined]
            return None
        raise AttributeError(f"{self.envs} has no attribute {name!r}")

    def _check_all(self, method: str, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise ValueError(f"the environments are one object, so {method} acts on all or none")


def _parts(result: Any, count: int, shared: bool = False) -> Sequence[Any]:
    """Each environment's part of what a method of the batch returned."""
    if isinstance(result, Guarantee):
        fields = {name: _parts(value, count) for name, value in vars(result).items()}
        return [
            replace(result, **{name: parts[i] for name, parts in fields.items()})
            for i in range(count)
        ]
    listed = isinstance(result, list | tuple) or getattr(result, "ndim", 0) > 0
    return result if listed and len(result) == count and not shared else [result] * count


def _same_options(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


def _share_out(info: dict[str, Any], infos: list[dict[str, Any]], chosen: Mask) -> None:
    """Give each chosen episode the entries that a vector environment's `info` marks as its own."""
    for key, values in info.items():
        if (
            f"_{key}" in info
            and key not in ("final_obs", "final_info")
            and not isinstance(values, dict)
        ):
            rows = values.tolist() if values.ndim == 1 else values
            for i in np.flatnonzero(info[f"_{key}"] & chosen).tolist():
                infos[i][key] = rows[i]
