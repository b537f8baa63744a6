"""A native vector environment, shielded or not, as Stable-Baselines3's `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from soo_gym.envs.base import layers_of


class SB3VecEnv(VecEnv):
    """Lets SB3 step a whole batch at once, in any autoreset mode.

    An episode's last `info` has "terminal_observation", "TimeLimit.truncated" and, as under SB3's
    `Monitor`, "episode" with its reward and length.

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
        self.envs, self.step_info = envs, step_info
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._same_step = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, dtype=np.intp)
        self._began = time.monotonic()

    def reset(self) -> Any:
        seeds: Any = None if self._seeds[0] is None else list(self._seeds)
        options = self._options[0]
        if not all(_same_options(options, other) for other in self._options):
            if any(other.keys() != options.keys() for other in self._options):
                raise ValueError("set_options must name the same options for every environment")
            options = {key: [other[key] for other in self._options] for key in options}
        observations, _ = self.envs.reset(seed=seeds, options=options or None)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in dones]
        if self.step_info:
            _share_out(info, infos)
            _share_out(info.get("final_info", {}), infos)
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
                observations, _ = self.envs.reset(options={"reset_mask": dones.copy()})
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The batch's attribute, once for each index."""
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute that the whole batch shares."""
        self._check_all("set_attr", indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the batch once, and return its result for each index."""
        self._check_all("env_method", indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        found = any(isinstance(layer, wrapper_class) for layer in layers_of(self.envs))
        return [found or wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> Any:
        base = self.envs.unwrapped
        for layer in (*layers_of(self.envs), base, getattr(base, "single", base)):
            if hasattr(layer, name):
                return layer
        raise AttributeError(f"{self.envs} has no attribute {name!r}")

    def _check_all(self, method: str, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise ValueError(f"the environments are one object, so {method} acts on all or none")


def _same_options(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


def _share_out(info: dict[str, Any], infos: list[dict[str, Any]]) -> None:
    """Give each episode the entries that a vector environment's `info` marks as its own."""
    for key, values in info.items():
        if f"_{key}" in info and key != "final_obs" and not isinstance(values, dict):
            rows = values.tolist() if values.ndim == 1 else values
            for i in np.flatnonzero(info[f"_{key}"]).tolist():
                infos[i][key] = rows[i]
