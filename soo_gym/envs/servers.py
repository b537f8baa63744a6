"""ServerScaling-v0."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from soo_gym.data import load_site
from soo_gym.data.loading import SiteData
from soo_gym.envs.load_env import LoadEnv
from soo_gym.envs.settings import EPISODE_STEPS, fixed_settings, settings_of
from soo_gym.envs.vector import LoadVectorEnv
from soo_gym.forecasts import ForecasterLike, forecaster_name
from soo_gym.problems.servers import ServerProblem


@fixed_settings
class ServerScalingEnv(LoadEnv):
    """Choose at every step how many MW of servers are on, against a changing demand.

    The problem is one-dimensional and convex, the setting of Adaptive Online Balanced Descent.

    Action:
        Box(-1, 1, (1,), float32), linear from no servers at −1 to `capacity` at 1. Decisions and
        demand are rounded to multiples of `capacity` / 2²⁴, so that an action is exact.

    Observation:
        2 + `forecast_steps` float32 values: the servers that are on, the demand to serve now,
        and forecasts of the next ones, all divided by `capacity`. Demand is clipped to ±10.

    Reward:
        Minus (hitting cost + switching cost). The hitting cost is `idle_cost` per MW above the
        demand or `shortfall_penalty` per MW below it; servers at work are not charged, and
        negative demand counts as none. Each MW switched on or off costs `switching_cost`. `info`
        has "hitting_cost", "switching_cost", "servers" (MW on) and "demand" (just served).

    Start:
        No servers are on. `reset` draws an episode of the split, unless `options` has "episode"
        (its number in calendar order), "start" (a step or a time) or "demand" (these values).

    End:
        The episode is truncated after its last demand. It never terminates.

    Args:
        data: None for the bundled year; or an array, a pandas object or a file's path. The series
            is the site's demand in MW, or its net load if it has none.
        split: "train", "validation", "test" or "all".
        episode_steps: The length of an episode; four days unless given.
        random_starts: Draw episodes that start at any step of the split, for varied training.
        in_order: Play the episodes in calendar order, from the first at each seeded reset.
        forecast_steps: How many future demands the observation shows.
        forecaster: "exact" (the true future), "persistence", "fitted" (learnt from the training
            split), "supplied" (imported with the site), a `Forecaster`, or an array.
        forecast_noise: The deviation in MW of Gaussian noise on forecasts, fresh each step.
        forecast_bias: MW added to every forecast.
        forecast_drift: The deviation in MW of an error that lasts for hours.
        forecast_freeze: The forecasts stop changing.
        fault_start: The step of each episode at which the noise, bias, drift and freeze begin. All
            five can be set later, and then apply from the next reset.
        step_minutes: Any divisor of a day from 1 to 60; None is the data's own step, usually 15.
            The costs are per step, whatever its length.
        time_info: Add the step's "time", and its number in the data as "site_step", to `info`.
        capacity: The MW of all servers; None is the series' peak, 12 for the bundled year.
        idle_cost: The cost per step of each MW above the demand; positive, like the next two.
        shortfall_penalty: The cost per step of each MW below the demand.
        switching_cost: The cost of each MW that is switched on or off.
        render_mode: "ansi" for one line of text.

    >>> import gymnasium as gym
    >>> env = gym.make("soo_gym:ServerScaling-v0", capacity=8)
    >>> _ = env.reset(options={"demand": [5.0, 5.0, 5.0]})
    >>> env.step([0.0])[1]  # 4 MW switched on 16, one MW short 3
    -19.0
    >>> env.unwrapped.problem.optimum([5.0, 5.0, 5.0]).cost
    20.0
    """

    metadata = {"render_modes": ["ansi"], "render_fps": 12}  # noqa: RUF012
    problem: ServerProblem

    def __init__(
        self,
        data: SiteData | None = None,
        split: str = "train",
        episode_steps: int | None = EPISODE_STEPS,
        forecast_steps: int = 10,
        forecast_noise: float = 0.0,
        forecast_bias: float = 0.0,
        capacity: float | None = None,
        idle_cost: float = 1.0,
        shortfall_penalty: float = 3.0,
        switching_cost: float = 4.0,
        render_mode: str | None = None,
        *,
        random_starts: bool = False,
        in_order: bool = False,
        forecaster: ForecasterLike = "exact",
        forecast_drift: float = 0.0,
        forecast_freeze: bool = False,
        fault_start: int = 0,
        step_minutes: int | None = None,
        time_info: bool = False,
    ) -> None:
        site = load_site(data, step_minutes)
        if site.demand is not None:
            if forecaster_name(forecaster) == "supplied":
                site.supplied_forecasts(0, "demand")  # raises if there are none
            supplied = {"net_load": site.forecasts["demand"]} if "demand" in site.forecasts else {}
            site = replace(
                site, net_load=site.demand, demand=None, wind=None, solar=None, forecasts=supplied
            )
        if capacity is None:
            capacity = float(np.nanmax(site.net_load))
            if capacity <= 0:
                raise ValueError("capacity must be given, as data has no positive demand")
        self.capacity = capacity
        super().__init__(
            ServerProblem(capacity, idle_cost, shortfall_penalty, switching_cost),
            site,
            split=split,
            episode_steps=episode_steps,
            forecast_steps=forecast_steps,
            forecast_noise=forecast_noise,
            forecast_bias=forecast_bias,
            random_starts=random_starts,
            render_mode=render_mode,
            in_order=in_order,
            forecaster=forecaster,
            forecast_drift=forecast_drift,
            forecast_freeze=forecast_freeze,
            fault_start=fault_start,
            time_info=time_info,
        )

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> str:
        if not history:
            return "step 0: no servers on"
        demand, servers = history[-1]
        return f"step {steps}: {servers:.2f} MW of servers on for a demand of {demand:.2f} MW"


@settings_of(ServerScalingEnv)
class ServerScalingVectorEnv(LoadVectorEnv):
    """What `gym.make_vec` builds; it takes every argument of the single environment."""

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(ServerScalingEnv(**arguments), num_envs, autoreset_mode, max_episode_steps)
