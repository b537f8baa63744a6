"""Adaptive Online Balanced Descent as a wrapper."""

from __future__ import annotations

from typing import Unpack

import gymnasium as gym

from soo_gym import algorithms
from soo_gym.wrappers._shared import LayerOptions
from soo_gym.wrappers.safety import Act, Obs, SafetyWrapper


class AdaptiveOnlineBalancedDescent(SafetyWrapper[Obs, Act]):
    """AOBD, Algorithm 3 of the paper, for one-dimensional convex problems.

    Total cost ≤ (1 + δ) × the advice's, and ≤ (1 + 3/δ + 2/δ²) × the optimum, at every step. The
    baseline is plain Online Balanced Descent; invalid advice is replaced by its decision and then
    balanced like any other. `info` also has "filtered_cost".

    Args:
        delta: δ, above 0 and at most 2; 0.5 if nothing is given. The smaller, the more it trusts
            the advice. It stands for beta_low = δ / (2 + δ) and beta_high = 1 / δ.
        beta_low, beta_high: In place of `delta`: the least and the most that a step's switching
            cost may be, as multiples of its hitting cost.

    >>> env = gym.make("soo_gym:ServerScaling-v0", capacity=8)
    >>> env = AdaptiveOnlineBalancedDescent(env, beta_low=4, beta_high=12)
    >>> _ = env.reset(options={"demand": [4.0]})
    >>> info = env.step([-1.0])[-1]  # the advice is to stay off
    >>> info["servers"], info["switching_cost"] / info["hitting_cost"], info["override_reason"]
    (3.0, 4.0, 'balanced')
    """

    def __init__(
        self,
        env: gym.Env[Obs, Act],
        delta: float | None = None,
        beta_low: float | None = None,
        beta_high: float | None = None,
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"delta": delta, "beta_low": beta_low, "beta_high": beta_high}
        super().__init__(env, algorithms.AdaptiveOnlineBalancedDescent, settings, **options)
