"""The same wrappers for `gym.make_vec`, on the same algorithm code.

Arguments are those of the single wrappers. Each environment's ledgers clear on its own reset,
and a custom baseline is called with the whole batch of observations.
"""

from __future__ import annotations

import re
from typing import Any, Unpack

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from soo_gym import algorithms
from soo_gym._support.checks import Floats
from soo_gym.envs.vector import LoadVectorEnv, masked
from soo_gym.policy import PolicyLike
from soo_gym.wrappers import balanced, safety
from soo_gym.wrappers._infos import BatchReset, BatchStep, Seeds
from soo_gym.wrappers._shared import Guarded, LayerOptions
from soo_gym.wrappers.discrete import VectorDiscreteDispatch as DiscreteDispatch
from soo_gym.wrappers.frugal import VectorFrugal as Frugal
from soo_gym.wrappers.regret import VectorRegretReward as RegretReward

__all__ = [
    "DART",
    "AdaptiveOnlineBalancedDescent",
    "AdaptiveOnlineSwitching",
    "CostShield",
    "DiscreteDispatch",
    "FollowThePrediction",
    "Frugal",
    "RegretReward",
]

Envs = VectorEnv[Any, Any, Any]
_IN_A_BATCH = (
    "This one wraps what `gym.make_vec` returns. Each environment has its own ledgers and random\n"
    "draws, and a policy as baseline is called with the whole batch of observations."
)


class VectorSafetyWrapper(Guarded[Floats], VectorWrapper):
    """Puts one batched safety layer between a policy and a native vector environment."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__ == __name__:
            single = vars(balanced).get(cls.__name__) or vars(safety)[cls.__name__]
            without_examples = re.sub(r"\n\n>>>.*?(?=\n\n)", "", single.__doc__, flags=re.DOTALL)
            cls.__doc__ = f"{without_examples}\n\n{_IN_A_BATCH}"

    def __init__(
        self,
        env: Envs,
        layer: type[algorithms.SafetyLayer],
        settings: dict[str, Any],
        **options: Unpack[LayerOptions],
    ) -> None:
        if not isinstance(getattr(env, "unwrapped", None), LoadVectorEnv):
            raise TypeError(
                f"soo_gym.wrappers.vector needs a native vector environment, got {env}; use "
                "gym.make_vec's default mode, or wrap each environment with soo_gym.wrappers"
            )
        VectorWrapper.__init__(self, env)
        Guarded.__init__(self, env, env.single_action_space, layer, settings, **options)
        self.single_observation_space = self._guard.observation_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """The batch's own; clients such as TorchRL look for it on the outermost wrapper."""
        mode: AutoresetMode = self._base.autoreset_mode
        return mode

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> BatchReset:
        mask = options.get("reset_mask") if isinstance(options, dict) else None
        if mask is not None and self._seen is not None:
            self._check_settled()
            self._check_untouched()
        observation, info = self.env.reset(seed=seed, options=options)
        self._check_fresh(self._base.steps[... if mask is None else mask])
        self._unsettled = False
        self._accept(observation)
        if seed is not None:
            self._guard.layer.seed(seed, mask)
        self._guard.reset(mask)
        self._checks.reset(mask)
        return self._guard.show(observation), info

    def step(self, actions: ArrayLike) -> BatchStep:
        guard, base = self._guard, self._base
        self._check_settled()
        resting = base.resting()
        self._check_untouched()
        expected = base.steps + 1
        applied = guard.act(actions, ignored=resting)
        self._unsettled = True
        observation, reward, terminated, truncated, info = self.env.step(applied)
        same_step = base.autoreset_mode is AutoresetMode.SAME_STEP
        restarted = truncated if same_step else resting
        obeyed = guard.ops.same(base.decision, guard.layer.applied.position)
        self._check_obeyed(
            np.where(restarted, base.steps == 0, obeyed & (base.steps == expected)).all()
        )
        self._accept(observation)
        self._unsettled = False
        self._checks.note(guard.layer, reward, ~resting)
        values = guard.info()
        values["overridden"] &= ~resting
        if self.override_penalty:
            reward = reward - self.override_penalty * values["overridden"]
        info |= masked(values, ~restarted)
        if restarted.any():
            if same_step:
                info["final_info"] |= masked(values, restarted.copy())
                info["final_obs"] = guard.show(info["final_obs"])
            guard.reset(restarted)
            self._checks.reset(restarted)
        return guard.show(observation), reward, terminated, truncated, info


class FollowThePrediction(VectorSafetyWrapper):
    def __init__(self, env: Envs, **options: Unpack[LayerOptions]) -> None:
        super().__init__(env, algorithms.FollowThePrediction, {}, **options)


class AdaptiveOnlineSwitching(VectorSafetyWrapper):
    def __init__(
        self,
        env: Envs,
        delta: float = 0.1,
        gamma: float | None = None,
        baseline: str | PolicyLike | None = "greedy",
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"delta": delta, "gamma": gamma, "baseline": baseline}
        super().__init__(env, algorithms.AdaptiveOnlineSwitching, settings, **options)


class AdaptiveOnlineBalancedDescent(VectorSafetyWrapper):
    def __init__(
        self,
        env: Envs,
        delta: float | None = None,
        beta_low: float | None = None,
        beta_high: float | None = None,
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"delta": delta, "beta_low": beta_low, "beta_high": beta_high}
        super().__init__(env, algorithms.AdaptiveOnlineBalancedDescent, settings, **options)


class CostShield(VectorSafetyWrapper):
    def __init__(
        self,
        env: Envs,
        slack: float = 0.05,
        allowance: float | None = None,
        baseline: str | PolicyLike | None = None,
        *,
        lights_on: bool = True,
        patience: float | None = None,
        max_unserved: float | None = None,
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"slack": slack, "allowance": allowance, "baseline": baseline}
        settings |= {"lights_on": lights_on, "patience": patience, "max_unserved": max_unserved}
        super().__init__(env, algorithms.CostShield, settings, **options)


class DART(VectorSafetyWrapper):
    def __init__(
        self,
        env: Envs,
        epsilon: float = 0.5,
        baseline: str | PolicyLike | None = None,
        seed: int | None = None,
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"epsilon": epsilon, "baseline": baseline, "seed": seed}
        super().__init__(env, algorithms.DART, settings, **options)
