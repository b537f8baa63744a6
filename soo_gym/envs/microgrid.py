"""MicrogridDispatch-v0."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from soo_gym.data import load_site
from soo_gym.data.loading import SiteData
from soo_gym.envs.load_env import Frame, LoadEnv
from soo_gym.envs.rendering import Picture, status_line
from soo_gym.envs.settings import EPISODE_STEPS, fixed_settings, settings_of
from soo_gym.envs.vector import LoadVectorEnv
from soo_gym.forecasts import ForecasterLike
from soo_gym.problems.microgrid.fleet import (
    CAPACITY,
    FUEL_COSTS,
    SHORTFALL_PENALTY,
    SWITCHING_COST,
    Fleet,
    FleetLike,
    as_fleet,
)
from soo_gym.problems.microgrid.problem import DispatchProblem, dispatch_problem


@fixed_settings
class MicrogridDispatchEnv(LoadEnv):
    """Switch n generators on and off at every step, to serve demand less wind.

    This is section 4 of Rutten, Christianson, Mukherjee and Wierman (2023).

    Actions, by `action_mode`:
        "binary": MultiBinary(n), one entry per generator. Floats 0.0 and 1.0 are accepted.
        "index": Discrete(2**n); bit i of the number runs generator i. At most 14 generators.
        "level": Discrete(n + 1); k runs the k generators that are cheapest per MW.

    Observation:
        n + 1 + `forecast_steps` float32 values: the previous dispatch, the net load to serve
        now, and forecasts of the next ones. Loads are divided by the fleet's total capacity and
        clipped to ±10; `read_observation` gives them back in MW. Exact forecasts look past the
        end of an episode but not of the split, where the last load is held.

    Reward:
        Minus (hitting cost + switching cost). The hitting cost is the fuel of the generators
        that run plus `shortfall_penalty` per MW not served; each start or stop costs its
        switching cost. `info` has "hitting_cost", "switching_cost", "dispatch" (0/1 per
        generator) and "net_load" (the load just served).

    Start:
        All generators are off. `reset` draws an episode of the split, unless `options` has
        "episode" (its number in calendar order), "start" (a step or a time of the data) or
        "net_load" (exactly these loads, with their "forecasts" if you have them). Its `info` has
        "episode_index": the episode's number, or −1.

    End:
        The episode is truncated after its last load. It never terminates.

    Args:
        data: None for the bundled year; or net load in MW as an array, a pandas object or a
            file's path.
        split: "train", "validation", "test" or "all".
        episode_steps: The length of an episode; four days unless given, which is 384 quarter hours.
        forecast_steps: How many future loads the observation shows.
        forecast_noise: The deviation in MW of Gaussian noise on forecasts, fresh each step.
        forecast_bias: MW added to every forecast.
        fuel_costs: The cost per step of running each generator; its length sets their number.
        capacities: Output in MW; one number, or one per generator.
        switching_costs: The cost of a start or a stop; one number, or one per generator.
        shortfall_penalty: The cost per step of each MW of load that is not served.
        action_mode: "binary", "index" or "level".
        render_mode: "rgb_array", "ansi", or "human" for a window (text if there is no screen).
        fleet: A `Fleet`, a dict or a TOML file's path, in place of the four fleet arguments.
        random_starts: Draw episodes that start at any step of the split, for varied training.
        in_order: Play the episodes in calendar order, from the first at each seeded reset.
        forecaster: "exact" (the true future), "persistence", "fitted" (learnt from the training
            split), "supplied" (imported with the site), a `soo_gym.forecasts.Forecaster`, or an
            array of shape (len(data), forecast_steps) whose row t is known at step t.
        forecast_drift: The deviation in MW of an error that lasts for hours.
        forecast_freeze: The forecasts stop changing.
        fault_start: The step of each episode at which the noise, bias, drift and freeze begin. All
            five can be set later, and then apply from the next reset.
        step_minutes: Any divisor of a day from 1 to 60; None is a site's own step, and 15
            for any other data.
            The fleet's costs are per step, whatever its length.
        time_info: Add the step's "time", and its number in the data as "site_step", to `info`.

    >>> import gymnasium as gym
    >>> env = gym.make("soo_gym:MicrogridDispatch-v0")
    >>> observation, _ = env.reset(options={"net_load": [3.0, 6.0]})
    >>> float(env.unwrapped.read_observation(observation).net_load)
    3.0
    >>> env.step([1, 0, 0, 0, 0, 0])[1]  # fuel 1, one MW short 3, one start 8
    -12.0
    """

    metadata = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 12}  # noqa: RUF012
    problem: DispatchProblem

    def __init__(
        self,
        data: SiteData | None = None,
        split: str = "train",
        episode_steps: int | None = EPISODE_STEPS,
        forecast_steps: int = 10,
        forecast_noise: float = 0.0,
        forecast_bias: float = 0.0,
        fuel_costs: ArrayLike = FUEL_COSTS,
        capacities: ArrayLike = CAPACITY,
        switching_costs: ArrayLike = SWITCHING_COST,
        shortfall_penalty: float = SHORTFALL_PENALTY,
        action_mode: str = "binary",
        render_mode: str | None = None,
        *,
        fleet: FleetLike = None,
        random_starts: bool = False,
        in_order: bool = False,
        forecaster: ForecasterLike = "exact",
        forecast_drift: float = 0.0,
        forecast_freeze: bool = False,
        fault_start: int = 0,
        step_minutes: int | None = None,
        time_info: bool = False,
    ) -> None:
        self.fleet = as_fleet(
            fleet,
            fuel_costs=fuel_costs,
            capacities=capacities,
            switching_costs=switching_costs,
            shortfall_penalty=shortfall_penalty,
        )
        self.action_mode = action_mode
        for name, value in self.fleet.arguments().items():
            setattr(self, name, value)
        super().__init__(
            dispatch_problem(self.fleet, action_mode),
            load_site(data, step_minutes),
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
        self._picture = Picture(self.fleet)

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Frame:
        loads = np.array([load for load, _ in history])
        dispatch = np.array([self.problem.features(decision) for _, decision in history])
        dispatch = dispatch.reshape(len(history), self.fleet.size)
        line = status_line(self.fleet, steps, loads, dispatch)
        return self._picture.render(self, line, steps, loads, dispatch)

    def close(self) -> None:
        self._picture.close()


@settings_of(MicrogridDispatchEnv)
class MicrogridDispatchVectorEnv(LoadVectorEnv):
    """What `gym.make_vec` builds; it takes every argument of the single environment."""

    fleet: Fleet
    action_mode: str

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(
            MicrogridDispatchEnv(**arguments), num_envs, autoreset_mode, max_episode_steps
        )
