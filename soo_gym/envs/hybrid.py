"""HybridMicrogrid-v0."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from soo_gym._support.checks import Floats, flag
from soo_gym._support.random import ENERGY_STREAM, Keys, derive, uniform
from soo_gym.actions import Mask
from soo_gym.data import load_site
from soo_gym.data.loading import SiteData
from soo_gym.envs.base import reset_needed
from soo_gym.envs.hybrid_rendering import TRACED, PlantPicture, status_line
from soo_gym.envs.load_env import Frame, LoadEnv
from soo_gym.envs.settings import EPISODE_STEPS, fixed_settings, settings_of
from soo_gym.envs.vector import LoadVectorEnv
from soo_gym.forecasts import ForecasterLike
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.plant import Plant, PlantLike, as_plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.starting import as_state, starting_states
from soo_gym.problems.hybrid.step_model import Inputs, State, record


class Extras(NamedTuple):
    """The plant's own options of `reset`, checked, with a first axis for the episode."""

    available: Mask | None = None
    states: Floats | None = None
    energy_given: bool = False


class PlantSizeWarning(UserWarning):
    """The plant is so small or so large for the loads that a unit is probably wrong."""


@fixed_settings
class HybridMicrogridEnv(LoadEnv):
    """Run n generators at part load and a battery to serve an island.

    docs/hybrid.md has the model and the plant's parameters.

    Actions:
        Box(-1, 1, (n + 1,)). Generator i is wanted if entry i is above 0; one that is held by
        its minimum up or down time, or unavailable, ignores that. The last entry, times the
        battery's power, is the MW requested of it: +1 uses the battery first, and -1 charges it
        as hard as the running generators can. The battery then balances what is left.

    Observation:
        3n + 2 + `forecast_steps` float32 values: which generators run, the share of its longest
        hold that each has left, which are available now, the share of the battery that is full,
        the net load to serve now, and forecasts of the next ones. Loads are divided by the
        generators' total capacity and clipped to ±10; `read_observation` undoes the scaling.

    Reward:
        Minus (hitting cost + switching cost), in the plant's currency. The hitting cost is fuel,
        battery wear and unserved load; the switching cost is starts and stops. `info` has
        "hitting_cost", "switching_cost", "dispatch" (0/1 per generator), "stored_energy" (MWh
        after the step), and in MW "net_load", "generation", "battery_flow" (out of the battery),
        "unserved" and "spilled". "fuel_cost" is the generators' part of the hitting cost.

    Start:
        All generators are off and none is held. `reset` draws an episode of the split, unless
        `options` has "episode" (its number in calendar order) or "net_load" (exactly these
        loads, perhaps with their "forecasts"). Outages come from the seed, whatever the actions,
        unless `options` has "available": zeros and ones of shape (steps, n).

    End:
        The episode is truncated after its last load; energy that is left is worth nothing.

    Args:
        plant: A `soo_gym.Plant`, a dict or a TOML file's path; None is the default plant.
        forecaster: "fitted" (learnt from the training split), "persistence", "supplied", "exact"
            (the true future), a `soo_gym.forecasts.Forecaster`, or an array.
        The others are those of `MicrogridDispatchEnv`.

    >>> import gymnasium as gym
    >>> env = gym.make("soo_gym:HybridMicrogrid-v0")
    >>> _ = env.reset(options={"net_load": [1.0, 2.5]})
    >>> _, reward, _, _, info = env.step([1, 0, 0, 0, 0, 0, -1])  # run one, and charge
    >>> info["generation"], info["battery_flow"], info["stored_energy"]
    (2.0, -1.0, 0.2375)
    >>> reward  # a start 100, and a quarter of an hour at 160 + 2 × 250
    -265.0
    """

    metadata = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 12}  # noqa: RUF012
    extra_options = ("available", "state")
    problem: HybridProblem

    def __init__(
        self,
        data: SiteData | None = None,
        split: str = "train",
        episode_steps: int | None = EPISODE_STEPS,
        forecast_steps: int = 10,
        *,
        plant: PlantLike = None,
        forecaster: ForecasterLike = "fitted",
        forecast_noise: float = 0.0,
        forecast_bias: float = 0.0,
        forecast_drift: float = 0.0,
        forecast_freeze: bool = False,
        fault_start: int = 0,
        step_minutes: int | None = None,
        time_info: bool = False,
        random_starts: bool = False,
        in_order: bool = False,
        random_energy: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.plant, site = as_plant(plant), load_site(data, step_minutes)
        self.random_energy = flag("random_energy", random_energy)
        super().__init__(
            HybridProblem(self.plant, None, site.step_minutes),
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
        self._available: Mask | None = None  # at each step and after the last; None if always
        self._picture = PlantPicture(self.plant)
        if warning := self.plant.size_warning(self.site.net_load):
            warnings.warn(warning, PlantSizeWarning, stacklevel=4)

    def check_extras(self, options: dict[str, Any], steps: int, count: int | None = None) -> Extras:
        model, extras = self.problem.model, Extras()
        if "available" in options:
            name, sizes = "options['available']", (steps, model.size)
            tables = outages.check_available(name, options["available"], *sizes, count)
            extras = Extras(np.broadcast_to(tables, (count or 1, *sizes)))
        if (state := options.get("state")) is not None:
            states = starting_states(model, state, "options['state']", count or 1)
            extras = extras._replace(states=states, energy_given="stored_energy" in state)
        return extras

    def first_states(self, extras: Extras, keys: Keys) -> Floats:
        """The states in which episodes with these keys start, a row for each."""
        usual = self.problem.model.start if extras.states is None else extras.states
        states = np.array(np.broadcast_to(usual, (len(keys), 2 * self.plant.size + 1)), float)
        if self.random_energy and not extras.energy_given:
            states[:, -1] = self.plant.battery.energy * uniform(derive(keys, ENERGY_STREAM))
        return states

    def begin(self, extras: Extras) -> State:
        problem, self._available = self.problem, None
        if extras.available is not None:
            self._available = np.concatenate([extras.available[0], extras.available[0, -1:]])
        elif self.plant.outage_rate.any():
            self._available = outages.draw(problem.model, self.episode_key, self.length + 1)[0]
        problem.start = as_state(self.first_states(extras, self.episode_key)[0])
        return problem.start

    def inputs_at(self, steps: Any, loads: Floats) -> Iterable[Inputs]:
        available: Any = repeat(self.problem.model.all_available)
        if self._available is not None:
            available = self._available[steps].tolist()
        return map(record, repeat(Inputs), zip(loads.tolist(), available, strict=False))

    def episode_availability(self) -> Mask:
        """Which generators are available at each step of this episode, shape (steps, n).

        It is for `hybrid_optimum`: a policy sees only the present step's.
        """
        if not self.length:
            raise reset_needed(False)
        if self._available is None:
            return np.ones((self.length, self.plant.size), dtype=bool)
        return self._available[:-1].copy()

    def traced(self, decision: State, info: dict[str, Any]) -> Floats:
        flows = np.stack([info[name] for name in TRACED], axis=-1)
        return np.concatenate([flows, info["dispatch"]], axis=-1)

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Frame:
        loads, rows = np.array([load for load, _ in history]), np.array([row for _, row in history])
        line = status_line(self.plant, steps, loads, rows)
        return self._picture.render(self, line, steps, loads, rows)

    def close(self) -> None:
        self._picture.close()


@settings_of(HybridMicrogridEnv)
class HybridMicrogridVectorEnv(LoadVectorEnv):
    """What `gym.make_vec` builds; it takes every argument of the single environment.

    The option "available" of `reset`, and each entry of "state", is one for all copies or one for
    each.
    """

    plant: Plant
    random_energy: bool
    single: HybridMicrogridEnv
    problem: HybridProblem

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        super().__init__(HybridMicrogridEnv(**arguments), num_envs, autoreset_mode)
        self._failing = bool(self.plant.outage_rate.any())
        self._posed = +self.steps
        self._given: dict[int, Mask] = {}  # by copy, for the episodes under way

    def check_extras(self, options: dict[str, Any], steps: int, mask: Mask) -> Extras:
        return self.single.check_extras(options, steps, self.num_envs)

    def begin(self, mask: Mask, extras: Extras | None) -> None:
        extras, problem = extras or Extras(), self.problem
        self._given = {i: table for i, table in self._given.items() if not mask[i]}
        if extras.available is not None:
            self._given |= {i: extras.available[i] for i in np.flatnonzero(mask).tolist()}
        if extras.states is not None or self.random_energy or np.ndim(problem.start) == 2:
            states = self.single.first_states(extras, self.episode_keys)
            problem.start = np.where(mask[:, None], states, problem.start)
        super().begin(mask, extras)

    def pose(self, loads: Floats) -> None:
        model, steps = self.problem.model, self.steps
        available = model.all_available
        if self._failing:
            # A step's draws applied twice can flip a state twice, so only new steps advance.
            drawn = outages.advance(model, self.episode_keys, steps, self.problem.available)
            moved = (steps != self._posed) | (steps == 0)
            available, self._posed = np.where(moved[:, None], drawn, self.problem.available), +steps
        if self._given:
            available = available.copy(order="K")
            for i, table in self._given.items():
                available[i] = table[min(steps[i], len(table) - 1)]
        self.problem.inputs = Inputs(loads, available)

    def episode_availability(self) -> Mask:
        """Which generators are available in each copy's episode, shape (num_envs, steps, n).

        The steps are those of the longest episode.
        """
        if self.observation is None:
            raise reset_needed(False)
        tables = outages.draw(self.problem.model, self.episode_keys, int(self.lengths.max()))
        for i, table in self._given.items():
            tables[i, : len(table)] = table
        return tables
