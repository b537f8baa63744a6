"""Agents that need no training: the baselines and model predictive control."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import flag, integer, number
from soo_gym.agents.interface import AnyEnv, Memory, Prediction
from soo_gym.algorithms.baselines import BASELINES
from soo_gym.envs.base import check_readable
from soo_gym.envs.descriptions import MICROGRID, described, description_of
from soo_gym.loads import LoadObservation, LoadProblem

_GAP, _TIME_LIMIT = 0.005, 10.0


class Planner:
    """An agent that reads the observation back in MW and acts in `env`'s action mode.

    `env` may be single or vector, in wrappers that leave observations as they are; None is the
    default environment.
    """

    _default_env = MICROGRID
    _control: Callable[[Any], Any]

    def __init__(self, env: AnyEnv | None = None) -> None:
        check_readable(env)
        base: Any = (gym.make(f"soo_gym:{self._default_env}") if env is None else env).unwrapped
        base = getattr(base, "single", base)
        if not isinstance(getattr(base, "problem", None), LoadProblem):
            raise ValueError(f"{type(self).__name__} cannot read the observations of {base}")
        self._problem: Any = base.problem.batched(1)
        self._size, self._forecast_steps = base.observation_space.shape[0], base.forecast_steps
        self._exact_forecasts = base.forecaster.name == "exact"
        self._controllers = getattr(description_of(self._problem), "controllers", {})

    def _controller(self, name: str, *options: Any) -> Any:
        """The method `name`, as the environment's description supplies it."""
        if name not in self._controllers:
            names = " and ".join(each.name for each in described() if name in each.controllers)
            raise ValueError(f"{type(self).__name__} runs {names} only")
        return resolve_name(self._controllers[name])(self._problem, *options)

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> Prediction:
        """The action for one observation, or the actions for a batch, as in SB3."""
        batch = np.atleast_2d(observation)
        # One more value is the budget that CostShield can append.
        if batch.ndim != 2 or batch.shape[1] - self._size not in (0, 1):
            raise ValueError(
                f"observation must have {self._size} values, got shape {np.shape(observation)}; "
                f"give {type(self).__name__} the environment that it is to act in"
            )
        if not np.isfinite(batch).all():
            raise ValueError("observation must be finite")
        if len(batch) != self._problem.batch_size:
            self._problem = self._problem.batched(len(batch))
        reading = self._problem.read(batch[:, : self._size])
        self._problem.load = reading.net_load
        self._recall(state, episode_start)
        actions = self._problem.encode(self._decide(reading))
        return (actions if np.ndim(observation) == 2 else actions[0]), self._memory()

    def _decide(self, reading: LoadObservation) -> Any:
        return self._control(reading)

    def _recall(self, state: Any, episode_start: Any) -> None:
        """Take up what `_memory` returned; most planners remember nothing."""

    def _memory(self) -> Any:
        return None


class Greedy(Planner):
    """Minimise this round's hitting cost, whatever the switching costs.

    On the hybrid plant, take the cheapest step, with its starts and stops.
    """

    def __init__(self, env: AnyEnv | None = None) -> None:
        super().__init__(env)
        self._own = self._controller("greedy") if "greedy" in self._controllers else None

    def _decide(self, reading: LoadObservation) -> Any:
        return self._own(reading) if self._own else self._problem.minimize(())


class WorkFunction(Planner):
    """The work function algorithm. It remembers the loads that it has seen.

    When an episode starts, call `reset()` or pass `episode_start` to `predict`. To use one agent
    in several places at once, also pass back the state that `predict` returns, as in SB3.
    """

    _baseline_name = "work_function"

    def __init__(self, env: AnyEnv | None = None) -> None:
        super().__init__(env)
        if hasattr(self._problem, "transition"):
            raise ValueError(f"{type(self).__name__} cannot run a plant with state; use MPC")
        self.reset()

    def reset(self) -> None:
        """Forget the loads seen so far."""
        self._baseline: Any = BASELINES[self._baseline_name](self._problem)
        self._baseline.reset()

    def _recall(self, state: Any, episode_start: Any) -> None:
        if self._baseline.problem is not self._problem:
            self.reset()
        if state is not None:
            self._baseline.work, self._baseline.index = state
        if np.any(episode_start):
            self._baseline.reset(np.broadcast_to(episode_start, self._problem.batch_size))

    def _decide(self, reading: LoadObservation) -> Any:
        return self._baseline.decide()

    def _memory(self) -> Any:
        return self._baseline.work, self._baseline.index


class Hysteresis(WorkFunction):
    """`WorkFunction` with a quarter of the switching cost, so that it follows the load sooner."""

    _baseline_name = "hysteresis"


class MeritOrder(WorkFunction):
    """`Hysteresis` among the merit-order levels alone, for a fleet of any size."""

    _baseline_name = "merit_order"


class MPC(Planner):
    """Model predictive control: plan for the load and its forecasts, and apply the first step.

    Plans are exact, by table. With more than 14 unequal generators they come from Lagrangian
    relaxation and a local search. On the hybrid plant they come from dynamic programming on an
    aggregated model, which values the energy and the running generators left at the horizon.

    Args:
        env: The environment to act in, single or vector; None is MicrogridDispatch-v0.
        horizon: How many of the forecasts to use; None is all.
        gap, time_limit: Change either, and each plan of a fleet without a table is a MILP instead,
            solved to within `gap` of its optimum or for `time_limit` seconds. That is far slower.
        smooth: On a grid, allow for forecast errors by averaging the value of stored energy over
            nearby levels. None does so unless the environment's forecasts are exact.
    """

    def __init__(
        self,
        env: AnyEnv | None = None,
        horizon: int | None = None,
        *,
        gap: float = _GAP,
        time_limit: float | None = _TIME_LIMIT,
        smooth: bool | None = None,
    ) -> None:
        super().__init__(env)
        most = self._forecast_steps
        self.horizon = most if horizon is None else integer("horizon", horizon, 0, most)
        self.gap = number("gap", gap, 0)
        self.time_limit = (
            None if time_limit is None else number("time_limit", time_limit, 0, above=True)
        )
        limits = {"gap": self.gap, "time_limit": self.time_limit}
        milp = None if (self.gap, self.time_limit) == (_GAP, _TIME_LIMIT) else limits
        self.smooth = not self._exact_forecasts if smooth is None else flag("smooth", smooth)
        self._control = self._controller("mpc", self.horizon, milp, self.smooth)
