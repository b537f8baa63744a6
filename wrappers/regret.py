"""A reward that is far easier to learn from than the cost, and has the same best policy."""

from __future__ import annotations

from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from soo_gym._support.checks import choice, number
from soo_gym.envs.base import layers_of
from soo_gym.envs.descriptions import description_of
from soo_gym.envs.vector import LoadVectorEnv, masked
from soo_gym.loads import LoadProblem
from soo_gym.problem import Cost, HasConstants, offered, optional, problem_of
from soo_gym.wrappers._infos import PassesAutoresetMode, check_info_is_dict, of_step
from soo_gym.wrappers._shared import Guarded
from soo_gym.wrappers.frugal import Frugal, VectorFrugal

LEARN_FROM = ("applied", "advice")
_UNITS = 5  # in the dearest move or round, so that most rewards lie within ±1


class Floored(Protocol):
    """A problem with state that says which part of a round's cost no action can change."""

    cost_unit: float  # a typical cost that a step can avoid

    def least_cost(self) -> Cost:
        """A cost of this round that depends on no action, past or present."""


class _Floor:
    """`Floored` for a problem without state, whose least cost is that of the greedy decision."""

    def __init__(self, problem: Any) -> None:
        if not hasattr(problem, "minimize"):
            raise TypeError(
                "RegretReward needs a problem with state to have `cost_unit` and `least_cost()`, "
                "a cost of the round that depends on no action"
            )
        self._problem = self._probe = problem
        description = description_of(problem)
        if description and len(description.modes) > 1:  # the fewest actions are searched soonest
            probe = description.problem(description.terms(problem), description.modes[-1])
            self._probe = probe.batched(problem.batch_size) if problem.batch_size else probe
        dearest = optional(problem, HasConstants).diameter or 0.0
        if isinstance(self._probe, LoadProblem):
            idle: Any = self._probe.batched(1)
            idle.load = idle.ops.fill(idle.load_scale)
            dearest = max(dearest, idle.hitting_cost(idle.ops.fill(idle.start))[0])
        self.cost_unit = float(dearest) / _UNITS if 0 < dearest < np.inf else 1.0

    def least_cost(self) -> Cost:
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
        self._guarded = any(isinstance(each, Guarded) for each in below)
        self._advice = choice("learn_from", learn_from, LEARN_FROM) == "advice"
        if self._advice and not self._guarded:
            raise ValueError("learn_from='advice' needs a safety layer below RegretReward")
        problem = problem_of(env)
        self._floor: Floored = offered(problem, Floored) or _Floor(problem)
        given = self._floor.cost_unit if scale is None else scale
        self.scale = number("scale", given, 0, above=True)
        self._total: Any = 0.0
        self._saved: Any = 0.0  # by the safety layer, so far in the episode

    def _reward(self, reward: Any, least: Cost, saved: Cost) -> Any:
        if self._advice:
            reward, self._saved = reward - (saved - self._saved), saved
        return (reward + least) / self.scale


class RegretReward(_Regret, gym.Wrapper[Any, Any, Any, Any]):
    """The reward plus the least that the round can cost, over `scale`.

    Most of a round's cost is set by its load. No action changes that part, so taking it away
    leaves the best policy as it is and removes most of the noise from the returns.

    The costs in `info` stay true, and it gains the episode's running "total_cost". A statistics
    wrapper below this one records true costs, and `SB3VecEnv` does so above it.

    Args:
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
        self, env: gym.Env[Any, Any], scale: float | None = None, learn_from: str = "applied"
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
    ) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._total, self._saved, self._running = 0.0, 0.0, True
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        # Outside an episode there may be no round to cost, and the environment says why.
        least = self._floor.least_cost() if self._running else 0.0
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._running = not (terminated or truncated)
        if not self._guarded:  # a safety layer keeps the total itself
            self._total -= float(reward)
            info = info | {"total_cost": self._total}
        saved = info["advice_cost"] - info["total_cost"] if self._advice else 0.0
        return observation, float(self._reward(reward, least, saved)), terminated, truncated, info


class VectorRegretReward(_Regret, VectorWrapper, PassesAutoresetMode):
    """`soo_gym.wrappers.RegretReward` for a native vector environment."""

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

    def step(self, actions: Any) -> Any:
        playing, fresh = ~self._base.resting(), self._base.steps == 0
        least = np.where(playing, self._floor.least_cost(), 0.0)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        saved: Any = 0.0
        if self._advice:
            self._saved = np.where(playing & ~fresh, self._saved, 0.0)
            advice, total = (of_step(info, key) for key in ("advice_cost", "total_cost"))
            assert advice is not None and total is not None
            saved = advice - total
        elif not self._guarded:
            self._total = np.where(playing & ~fresh, self._total, 0.0) - rewards
            values = {"total_cost": self._total.copy()}
            if "final_info" in info:
                playing = ~info["_final_info"]
                info["final_info"] |= masked(values, ~playing)
            info |= masked(values, playing)
        return observations, self._reward(rewards, least, saved), terminated, truncated, info
