"""Asking the policy only every k rounds: section 3.3 of the paper."""

from __future__ import annotations

import copy
import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from soo_gym._support.checks import integer
from soo_gym._support.wrapper_stack import with_record
from soo_gym.actions import rows_of
from soo_gym.algorithms.layer import Guarantee
from soo_gym.envs.base import layers_of
from soo_gym.wrappers._infos import (
    BatchReset,
    BatchStep,
    PassesAutoresetMode,
    Seeds,
    check_info_is_dict,
    cost_of,
    costs_of,
)
from soo_gym.wrappers._shared import ChangesActions, Guarded
from soo_gym.wrappers.safety import Act, Obs

# How the rounds of one step combine in `info`; any other key describes the last round.
_SUMMED = ("hitting_cost", "switching_cost", "rounds")


def _guarantee(env: Any, k: int, total_cost: Any) -> Guarantee:
    for below in layers_of(env):
        if isinstance(below, Guarded):
            return below.guarantee()
    statement = (
        f"For L-Lipschitz hitting costs, total cost ≤ (1 + {k - 1} L) × that of any sequence of "
        "decisions that agrees with these in the rounds asked. Nothing limits bad advice."
    )
    return Guarantee(statement, total_cost + math.inf, total_cost, robust=False)


def _recording(space: gym.Space[Any], env: Any, k: int) -> gym.Space[Any]:
    """The action space, which tells whoever scores a model how long its actions were held."""
    stacks = sum(isinstance(below, gym.wrappers.FrameStackObservation) for below in layers_of(env))
    return with_record(space, space, "Frugal", k=k, stacks=stacks)


def _add_round(info: dict[str, Any], earlier: dict[str, Any]) -> None:
    for key in _SUMMED:
        if key in info and key in earlier:
            info[key] = info[key] + earlier[key]
    if "overridden" in info and "overridden" in earlier:
        latest = info["overridden"]
        info["overridden"] = latest | earlier["overridden"]
        reason = np.where(latest, info["override_reason"], earlier["override_reason"])
        numeric = reason.dtype.kind in "iu"  # with text_info=False
        info["override_reason"] = reason if numeric and reason.ndim else reason.astype(object)[()]


class Frugal(ChangesActions, gym.Wrapper[Obs, Act, Obs, Act], gym.utils.RecordConstructorArgs):
    """One step holds the action for `k` rounds, so the policy is called k times less often.

    The reward, "hitting_cost" and "switching_cost" are sums over those rounds, "rounds" is their
    number, and "overridden" is true if it was in any. Put it above a safety wrapper, which then
    still acts in every round.

    Args:
        env: The environment, with any safety layer.
        k: The rounds in one step.

    >>> env = Frugal(gym.make("soo_gym:MicrogridDispatch-v0"), k=3)
    >>> _ = env.reset(options={"net_load": [2.0, 2.0, 2.0, 2.0]})
    >>> env.step([1, 0, 0, 0, 0, 0])[1]  # one start 8, three rounds of fuel
    -11.0
    """

    def __init__(self, env: gym.Env[Obs, Act], k: int = 4) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, k=k)
        gym.Wrapper.__init__(self, env)
        if any(isinstance(below, gym.wrappers.Autoreset) for below in layers_of(env)):
            raise ValueError(
                "Frugal would hold an action into the next episode; put Autoreset above it"
            )
        self.k = integer("k", k, 1)
        self.action_space = _recording(env.action_space, env, self.k)
        self._total_cost = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._total_cost = 0.0
        return result

    def step(self, action: Act) -> tuple[Obs, float, bool, bool, dict[str, Any]]:
        total = 0.0
        earlier: dict[str, Any] = {}
        for _ in range(self.k):
            observation, reward, terminated, truncated, info = self.env.step(action)
            info = info | {"rounds": 1}
            _add_round(info, earlier)
            total, earlier = total + float(reward), info
            if terminated or truncated:
                break
        self._total_cost += cost_of(info, total)
        return observation, total, terminated, truncated, info

    def guarantee(self) -> Guarantee:
        """The guarantee of the safety wrapper below, if there is one."""
        return _guarantee(self.env, self.k, self._total_cost)


class VectorFrugal(ChangesActions, VectorWrapper, PassesAutoresetMode):
    """One step of a vector environment holds each action for `k` rounds, and sums their rewards.

    A step returns as soon as any environment needs a new action. If episodes are out of phase,
    the others keep the action that they hold until their k rounds are over.

    Args:
        env: What `gym.make_vec` returns, with any safety layer.
        k: The rounds in one step.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], k: int = 4) -> None:
        check_info_is_dict(env, "Frugal")
        super().__init__(env)
        self.k = integer("k", k, 1)
        self.single_action_space = _recording(env.single_action_space, env, self.k)
        self._next_step = env.metadata.get("autoreset_mode") is AutoresetMode.NEXT_STEP
        self._held: Any = None
        self._left = np.zeros(env.num_envs, dtype=int)
        self._ended = np.zeros(env.num_envs, dtype=bool)
        self._total_cost = np.zeros(env.num_envs)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> BatchReset:
        mask = options.get("reset_mask", ...) if isinstance(options, dict) else ...
        result = self.env.reset(seed=seed, options=options)
        self._left[mask] = self._ended[mask] = self._total_cost[mask] = 0
        return result

    def step(self, actions: ArrayLike) -> BatchStep:
        holding = self._left > 0
        if holding.any():
            rows = zip(holding, self._held, rows_of(actions, self.num_envs), strict=True)
            actions = [held if hold else fresh for hold, held, fresh in rows]
        resting = self._ended & self._next_step  # a step that only resets takes no action
        left = np.where(holding, self._left, np.where(resting, 1, self.k))
        total = np.zeros(self.num_envs)
        earlier: dict[str, Any] = {}
        while left.all():
            observation, reward, terminated, truncated, info = self.env.step(actions)
            ended = terminated | truncated
            for part in filter(None, [info.get("final_info"), info]):
                part |= {"rounds": (~resting).astype(int), "_rounds": ~resting}
                _add_round(part, earlier)
            total, earlier, left = total + reward, info, np.where(ended, 0, left - 1)
        self._total_cost = np.where(self._ended, 0, self._total_cost) + costs_of(info, total)
        self._held = copy.deepcopy(rows_of(actions, self.num_envs)) if left.any() else None
        self._left, self._ended = left, ended
        return observation, total, terminated, truncated, info

    def guarantee(self) -> Guarantee:
        """The guarantee of the safety wrapper below, if there is one."""
        return _guarantee(self.env, self.k, self._total_cost.copy())
