"""A reward that is far easier to learn from than the cost, and has the same best policy."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from soo_gym._support.checks import choice, number
from soo_gym.envs.base import layers_of
from soo_gym.envs.descriptions import description_of
from soo_gym.envs.vector import LoadVectorEnv, masked
from soo_gym.loads import LoadProblem
from soo_gym.problem import Cost, HasConstants, optional, problem_of
from soo_gym.wrappers._infos import (
    BatchStep,
    PassesAutoresetMode,
    check_info_is_dict,
    cost_of,
    costs_of,
    of_step,
)
from soo_gym.wrappers._shared import Guarded
from soo_gym.wrappers.frugal import Frugal, VectorFrugal
from soo_gym.wrappers.safety import Act, Obs

LEARN_FROM = ("applied", "advice")
_LEDGER = ("total_cost", "advice_cost", "overridden")
_REWARD_WRAPPERS = gym.RewardWrapper, gym.wrappers.NormalizeReward
_UNITS = 5  # in the dearest move or round, so that most rewards lie within ±1


class Floored(Protocol):
    """Read by `RegretReward`; a problem with state needs `least_cost`."""

    cost_unit: float | None  # a typical cost that a step can avoid
    least_cost: Callable[[], Cost] | None  # a cost of this round that depends on no action, ever


class _Floor:
    """A problem's own `Floored` members, or else those of its greedy decisions and diameter."""

    def __init__(self, problem: Any) -> None:
        own = optional(problem, Floored)
        if not (own.least_cost or hasattr(problem, "minimize")):
            raise TypeError(
                "RegretReward needs a problem with state to have `least_cost()`, "
                "a cost of the round that depends on no action"
            )
        self._problem = self._probe = problem
        self.least_cost = own.least_cost or self._greedy_cost
        description = description_of(problem)
        if description and len(description.modes) > 1:  # the fewest actions are searched soonest
            probe = description.problem(description.terms(problem), description.modes[-1])
            self._probe = probe.batched(problem.batch_size) if problem.batch_size else probe
        dearest = optional(problem, HasConstants).diameter or 0.0
        if isinstance(self._probe, LoadProblem) and not own.least_cost:
            idle: Any = self._probe.batched(1)
            idle.load = idle.ops.fill(idle.load_scale)
            dearest = max(dearest, idle.hitting_cost(idle.ops.fill(idle.start))[0])
        self.cost_unit = own.cost_unit or (float(dearest) / _UNITS if 0 < dearest < np.inf else 1.0)

    def _greedy_cost(self) -> Cost:
        if self._probe is not self._problem:
            self._probe.load = self._problem.load
        return self._probe.hitting_cost(self._probe.minimize(()))


class _Regret(gym.utils.RecordConstructorArgs):
    """The arguments and the reward, for one environment and for a batch."""

    def __init__(self, env: Any, scale: float | None, learn_from: str) -> None:
        super().__init__(scale=scale, learn_from=learn_from)
        below = list(layers_of(env))
        if any(isinstance(each, Frugal | VectorFrugal) for each in below):
            raise ValueError("RegretReward must see every round; put Frugal above it")
        if any(isinstance(each, _Regret) for each in below):
            raise ValueError("the environment is in RegretReward already")
        self._layer = next((each for each in below if isinstance(each, Guarded)), None)
        self._guarded = self._layer is not None
        self._reshaped = any(isinstance(each, _REWARD_WRAPPERS) for each in below)
        self._advice = choice("learn_from", learn_from, LEARN_FROM) == "advice"
        if self._advice and not self._guarded:
            raise ValueError("learn_from='advice' needs a safety layer below RegretReward")
        self._floor = _Floor(problem_of(env))
        given = self._floor.cost_unit if scale is None else scale
        self.scale = number("scale", given, 0, above=True)
        self._total: Any = 0.0
        self._saved: Any = 0.0  # by the safety layer, so far in the episode
        self._warned = False

    def _as_advised(self, reward: Any, total: Cost, advised: Cost, overridden: Any) -> Any:
        """The reward of the advice, from the layer's running totals for the plant and for it."""
        assert self._layer is not None
        plain = self._total - total - self._layer.override_penalty * overridden
        if np.count_nonzero(abs(reward - plain) > 1e-6 * abs(plain) + 1e-9 * (1 + abs(total))):
            self._warn(
                "with learn_from='advice', the reward below RegretReward must be minus the "
                "problem's cost, but something changes it. That change describes what the plant "
                "did, and is now mixed with the advice's cost. Make a further cost part of the "
                "problem, and put a wrapper that scales rewards above RegretReward"
            )
        saved, self._saved, self._total = self._saved, advised - total, total
        return reward - (self._saved - saved)

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(message, stacklevel=4)


class RegretReward(_Regret, gym.Wrapper[Obs, Act, Obs, Act]):
    """The reward plus the least that the round can cost, over `scale`.

    Most of a round's cost is set by its load. No action changes that part, so taking it away
    leaves the best policy as it is and removes most of the noise from the returns.

    The costs in `info` stay true, and it gains the episode's running "total_cost". A statistics
    wrapper below this one records true costs, and `SB3VecEnv` does so above it.

    Args:
        env: The environment, with any safety layer. Put a wrapper that scales rewards above.
        scale: The cost that a reward of −1 stands for. None suits the problem: it is 9.6 on the
            default microgrid.
        learn_from: Above a safety layer, whose cost the reward holds. "applied" is what the plant
            paid, which is much the same for all bad advice and so teaches little. "advice" is
            what the policy's own actions would have cost, while the layer still guards the plant.

    >>> env = RegretReward(gym.make("soo_gym:MicrogridDispatch-v0"), scale=10)
    >>> _ = env.reset(options={"net_load": [2.0, 2.0]})
    >>> [env.step([1, 0, 0, 0, 0, 0])[1] for _ in range(2)]  # one start 8; the fuel is needed
    [-0.8, 0.0]
    """

    def __init__(
        self, env: gym.Env[Obs, Act], scale: float | None = None, learn_from: str = "applied"
    ) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(
                f"RegretReward wraps one gymnasium.Env, got {type(env).__name__}; "
                "for a vector environment use soo_gym.wrappers.vector"
            )
        if any(isinstance(below, gym.wrappers.Autoreset) for below in layers_of(env)):
            raise ValueError("RegretReward must see every reset; put Autoreset above it")
        gym.Wrapper.__init__(self, env)
        _Regret.__init__(self, env, scale, learn_from)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._total, self._saved, self._running = 0.0, 0.0, True
        return result

    def step(self, action: Act) -> tuple[Obs, float, bool, bool, dict[str, Any]]:
        # Outside an episode there may be no round to cost, and the environment says why.
        least = self._floor.least_cost() if self._running else 0.0
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._running = not (terminated or truncated)
        if self._advice:
            reward = self._as_advised(reward, *(info[key] for key in _LEDGER))
        elif not self._guarded:  # a safety layer keeps the total itself
            if self._reshaped and "hitting_cost" not in info:
                self._warn(
                    "total_cost is summed from rewards that a wrapper below RegretReward changes; "
                    "put that one above it, or give `info` a hitting_cost and a switching_cost"
                )
            self._total += cost_of(info, reward)
            info = info | {"total_cost": self._total}
        return observation, float(float(reward) + least) / self.scale, terminated, truncated, info


class VectorRegretReward(_Regret, VectorWrapper, PassesAutoresetMode):
    """Each reward plus the least that its round can cost, over `scale`, for a native batch.

    Args:
        env: What `gym.make_vec` returns, with any safety layer.
        scale: The cost that a reward of −1 stands for; None suits the problem.
        learn_from: Above a safety layer, "applied" rewards what the plant paid, and "advice" what
            the policy's own actions would have cost.
    """

    def __init__(
        self, env: VectorEnv[Any, Any, Any], scale: float | None = None, learn_from: str = "applied"
    ) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, LoadVectorEnv):
            raise TypeError(
                f"soo_gym.wrappers.vector needs a native vector environment, got {env}; use "
                "gym.make_vec's default mode, or wrap each environment with soo_gym.wrappers"
            )
        check_info_is_dict(env, "RegretReward")
        VectorWrapper.__init__(self, env)
        _Regret.__init__(self, env, scale, learn_from)
        self._base = base

    def step(self, actions: ArrayLike) -> BatchStep:
        playing = ~self._base.resting()
        going = playing & (self._base.steps > 0)  # in an episode that has begun
        least = np.where(playing, self._floor.least_cost(), 0.0)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._advice:
            self._saved, self._total = (np.where(going, x, 0.0) for x in (self._saved, self._total))
            played = np.where(playing, rewards, 0.0)
            rewards = self._as_advised(played, *(of_step(info, key) for key in _LEDGER))
        elif not self._guarded:
            self._total = np.where(going, self._total, 0.0) + costs_of(info, rewards)
            values = {"total_cost": self._total.copy()}
            if "final_info" in info:
                playing = ~info["_final_info"]
                info["final_info"] |= masked(values, ~playing)
            info |= masked(values, playing)
        return observations, (rewards + least) / self.scale, terminated, truncated, info
