"""Safety layers as wrappers: the action given to `step` is untrusted advice."""

from __future__ import annotations

from inspect import cleandoc
from typing import Any, SupportsFloat, Unpack

import gymnasium as gym
from typing_extensions import TypeVar

from soo_gym import algorithms
from soo_gym.envs.base import SwitchingEnv, reset_needed
from soo_gym.loads import LoadProblem
from soo_gym.policy import PolicyLike
from soo_gym.wrappers._shared import OPTIONS_HELP, Guarded, LayerOptions

Obs = TypeVar("Obs", default=Any)
Act = TypeVar("Act", default=Any)


class SafetyWrapper(Guarded[float], gym.Wrapper[Obs, Act, Obs, Act]):
    """Puts a safety layer between a policy and an environment that has a `problem`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("soo_gym."):
            cls.__doc__ = f"{cleandoc(cls.__doc__ or '')}\n\n{cleandoc(OPTIONS_HELP)}"

    def __init__(
        self,
        env: gym.Env[Obs, Act],
        layer: type[algorithms.SafetyLayer],
        settings: dict[str, Any],
        **options: Unpack[LayerOptions],
    ) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(
                f"{type(self).__name__} wraps one gymnasium.Env, got {type(env).__name__}; "
                "for a vector environment use soo_gym.wrappers.vector"
            )
        gym.Wrapper.__init__(self, env)
        Guarded.__init__(self, env, env.action_space, layer, settings, **options)
        self.observation_space = self._guard.observation_space(env.observation_space)
        self._verifiable = isinstance(self._base, SwitchingEnv)
        self._own_costs = isinstance(self._guard.problem, LoadProblem)
        self._started = self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Obs, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self._verifiable:
            self._check_fresh(self._base.steps)
            self._accept(observation)
        if seed is not None:
            self._guard.layer.seed(seed)
        self._guard.reset()
        self._checks.reset()
        self._started, self._running, self._unsettled = True, True, False
        return self._guard.show(observation), info

    def step(self, action: Act) -> tuple[Obs, SupportsFloat, bool, bool, dict[str, Any]]:
        if not self._running:
            self._check_settled()
            raise reset_needed(self._started)
        guard, base = self._guard, self._base
        if self._verifiable:
            self._check_untouched()
            expected = base.steps + 1
        elif base.problem is not self._problem:
            raise RuntimeError("the environment replaced its `problem`; update that one in place")
        if self._own_costs:
            applied = guard.act(action)
        else:  # a user's hitting cost or solver may raise with some ledgers already moved
            with guard.undone_on_error():
                applied = guard.act(action)
        self._running, self._unsettled = False, True
        observation, reward, terminated, truncated, info = self.env.step(applied)
        if self._verifiable:
            same = guard.ops.same(base.decision, guard.layer.applied.position)
            self._check_obeyed(same and base.steps == expected)
            self._accept(observation)
        self._running, self._unsettled = not (terminated or truncated), False
        self._checks.note(guard.layer, reward)
        info = info | guard.info()
        if self.override_penalty and info["overridden"]:
            reward = float(reward) - self.override_penalty
        return guard.show(observation), reward, terminated, truncated, info


class FollowThePrediction(SafetyWrapper[Obs, Act]):
    """FtP, Algorithm 1 of the paper. It filters the advice but does not limit bad advice.

    Costs must not be negative. It changes nothing on the default fleet, where leaving the advice
    costs more than it can save. On invalid advice it applies the greedy choice.
    """

    def __init__(self, env: gym.Env[Obs, Act], **options: Unpack[LayerOptions]) -> None:
        super().__init__(env, algorithms.FollowThePrediction, {}, **options)


class AdaptiveOnlineSwitching(SafetyWrapper[Obs, Act]):
    """AOS, Algorithm 2 of the paper: total cost ≤ (1 + delta + gamma) × FtP's, at every step.

    Costs must not be negative. Its robustness theorem does not cover the microgrid; `guarantee()`
    says why. `info` also has "filtered_cost", FtP's running total.

    Args:
        delta: The larger, the sooner it leaves the advice.
        gamma: The larger, the longer it stays with the baseline; None means `delta`.
        baseline: "greedy", "work_function", "hysteresis", "merit_order" or a policy that you trust.
    """

    def __init__(
        self,
        env: gym.Env[Obs, Act],
        delta: float = 0.1,
        gamma: float | None = None,
        baseline: str | PolicyLike | None = "greedy",
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"delta": delta, "gamma": gamma, "baseline": baseline}
        super().__init__(env, algorithms.AdaptiveOnlineSwitching, settings, **options)


class CostShield(SafetyWrapper[Obs, Act]):
    """Total cost ≤ (1 + slack) × the baseline's + allowance, at every step, for any advice.

    Costs may be negative. The bound is then the baseline's total + slack × Σ |its cost in each
    step| + allowance.

    Args:
        slack: The share of the baseline's cost that may be spent on top of it.
        allowance: A fixed sum that may be spent too; None is the problem's own `allowance`, as
            the hybrid plant derives one, or else its diameter. `guarantee().allowance_needed`
            tells how much a policy needs.
        baseline: "greedy", "work_function", "hysteresis", "merit_order" or a policy that you
            trust; None is "hysteresis" where the problem allows, else "merit_order" on a fleet,
            else "greedy". The hybrid plant has "load_following", its default, and
            "cycle_charging"; on a grid the default is "self_consumption". A baseline runs on its
            own copy of the plant.
        lights_on: On the hybrid plant, start idle generators rather than shed load, where the
            budget allows. False leaves it to the advice whether a start is worth its cost.
        patience: How far the advice may fall behind before the shield sides with the baseline, and
            the reverse; None is the diameter or, on the hybrid plant, derived from the plant. More
            of it lets good advice pass, and bad advice cost more. The guarantee is the same.
        max_unserved: The MWh of load that may be left unserved beyond what the baseline leaves, at
            every step, for any advice. None promises nothing of unserved load.
        observe_budget: Append the unspent budget b to the observation, as b / (b + diameter).

    >>> env = CostShield(gym.make("soo_gym:MicrogridDispatch-v0"), allowance=20)
    >>> _ = env.reset(options={"net_load": [0.0]})
    >>> info = env.step([1, 1, 1, 1, 1, 1])[-1]  # 57 for nothing, with 20 to spend
    >>> info["dispatch"].tolist(), info["override_reason"]
    ([0, 0, 0, 0, 0, 0], 'following_baseline')
    """

    def __init__(
        self,
        env: gym.Env[Obs, Act],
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


class DART(SafetyWrapper[Obs, Act]):
    """A random choice of advice or baseline, whose two bounds hold in expectation only.

    They are (1 + ε) × the advice's total, and (4 + 4/ε) × the baseline's + (4/ε + 2) × the
    problem's diameter.

    Args:
        epsilon: ε. It follows the advice while that has cost at most 4/ε times the baseline.
        baseline: "greedy", "work_function", "hysteresis", "merit_order" or a policy that you trust.
        seed: Seeds the draws, together with any seed given to `reset`.
    """

    def __init__(
        self,
        env: gym.Env[Obs, Act],
        epsilon: float = 0.5,
        baseline: str | PolicyLike | None = None,
        seed: int | None = None,
        **options: Unpack[LayerOptions],
    ) -> None:
        settings = {"epsilon": epsilon, "baseline": baseline, "seed": seed}
        super().__init__(env, algorithms.DART, settings, **options)
