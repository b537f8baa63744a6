"""HybridMicrogrid-v0 and GridMicrogrid-v0: one plant, with two sets of defaults."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support import limits
from soo_gym._support.checks import Floats, choice, flag
from soo_gym._support.random import ENERGY_STREAM, Keys, derive, uniform
from soo_gym.actions import Mask
from soo_gym.data import grid_site, load_site
from soo_gym.data.loading import SiteData
from soo_gym.data.splits import split_steps
from soo_gym.envs.base import reset_needed
from soo_gym.envs.episodes import Places
from soo_gym.envs.hybrid_rendering import PlantPicture, status_line, traced_names
from soo_gym.envs.load_env import Frame, LoadEnv
from soo_gym.envs.observations import Series
from soo_gym.envs.settings import EPISODE_STEPS, FORECAST_STEPS, fixed_settings, steps_or
from soo_gym.forecasts import ForecasterLike
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.plant import PlantLike, PlantSizeWarning, as_plant
from soo_gym.problems.hybrid.prices import PRICES, SitePrices, given_prices
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.starting import as_state, starting_states
from soo_gym.problems.hybrid.step_model import Inputs, State, record

DRAWN = -1  # in a table of availability: not given, so it comes from the seed


def grid_forecast_steps(step_minutes: int) -> int:
    """Twelve hours; at the shortest steps, as many as a year's observations have room for."""
    return 12 * 60 // step_minutes if step_minutes >= 3 else 90


class Extras(NamedTuple):
    """The plant's own options of `reset`, checked, with a first axis for the episode."""

    available: NDArray[np.int8] | None = None  # of each generator and then the grid, or `DRAWN`
    states: Floats | None = None
    energy_given: bool = False


@fixed_settings
class HybridMicrogridEnv(LoadEnv):
    """Run n generators at part load, a battery and a connection to the grid, or any of these.

    HybridMicrogrid-v0 is by default an island with six generators and a battery.
    GridMicrogrid-v0 is a small site with solar panels and a battery, on a day-ahead tariff.

    Actions:
        Box(-1, 1, (n + 1,)). Generator i is wanted if entry i is above 0; one that is held by
        its minimum up or down time, or unavailable, ignores that. The last entry, times the
        battery's power, is the MW requested of it: +1 discharges it and -1 charges it, as hard as
        the generators and the grid allow. The battery also balances what they cannot.

    Observation:
        float32 values: which generators run (n), the share of its longest hold that each has left
        (n), which are available now (n), and the share of the battery that is full. On a grid,
        whether that is up. Then the net load to serve now and `forecast_steps` forecasts, divided
        by the plant's `power_scale` and clipped to ±10. On a grid there follow the sine and cosine
        of the time of day, and the import and then the export prices of this step and of the next
        `forecast_steps`, divided by a fiftieth of the value of lost load. A price that is not yet
        published is shown as the last known one for that time of day. `read_observation` names
        the entries and undoes the scaling.

    Reward:
        Minus (hitting cost + switching cost), in the plant's currency. The hitting cost is fuel,
        battery wear, unserved load and the grid's bill, so it may be negative; the switching cost
        is starts and stops. `info` has "hitting_cost", "switching_cost", "fuel_cost", "dispatch"
        (0/1 per generator), "stored_energy" (MWh after the step), and in MW "net_load",
        "generation", "battery_flow" (out of the battery), "unserved" and "spilled". A grid adds
        "imported" and "exported" in MW, "import_price", "export_price" and "bill".

    Start:
        `reset` draws an episode of the split, with all generators off. Its `options` may have:

        - "episode", its number in calendar order; or "start", a step or a time of the data;
        - "net_load", exactly these loads, perhaps with their "forecasts";
        - "state", a dict with any of "stored_energy" (MWh), "running" (0/1 per generator) and
          "held" (the steps for which each must yet stay as it is);
        - "available" (steps, n) and "grid_available" (steps,), zeros and ones in place of the
          outages that come from the seed;
        - "import_price" and "export_price", one for each step, in place of the tariff.

    End:
        The episode is truncated after its last load. No reward pays for energy that is left.

    Args:
        data: None for the bundled site; or a `Site`, a file's path, a pandas object, or an array
            of net load in MW. A tariff that follows the market needs a `price`.
        split: "train", "validation", "test" or "all".
        episode_steps: The length of an episode; four days unless given, or a week with the grid's
            defaults.
        forecast_steps: How many future loads and prices are shown; 12 hours' with the grid's
            defaults.
        plant: A `soo_gym.Plant`, a dict or a TOML file's path; None is the default plant.
        forecaster: "fitted" (learnt from the training split), "persistence", "supplied", "exact"
            (the true future), a `soo_gym.forecasts.Forecaster`, or an array.
        forecast_noise: The deviation in MW of noise on the forecasts, fresh each step.
        forecast_bias: MW added to every forecast.
        forecast_drift: The deviation in MW of an error that lasts for hours.
        forecast_freeze: The forecasts stop changing.
        fault_start: The step of each episode at which these four faults begin.
        step_minutes: Any divisor of a day from 1 to 60; None is a site's own step, and 15
            for any other data.
        time_info: Add the step's "time", and its number in the data as "site_step", to `info`.
        random_starts: Draw episodes that start at any step of the split, for varied training.
        random_energy: Start each episode with a random share of the battery full, for the same.
        in_order: Play the episodes in calendar order, from the first at each seeded reset.
        render_mode: "rgb_array", "ansi", or "human" for a window (text if there is no screen).
        defaults: "island" or "grid": whose plant, site, splits and lengths apply unless given.
            The environment's name sets it.

    >>> import gymnasium as gym
    >>> env = gym.make("soo_gym:HybridMicrogrid-v0")
    >>> _ = env.reset(options={"net_load": [1.0, 2.5]})
    >>> _, reward, _, _, info = env.step([1, 0, 0, 0, 0, 0, -1])  # run one, and charge
    >>> info["generation"], info["battery_flow"], info["stored_energy"]
    (2.0, -1.0, 0.2375)
    >>> reward  # a start 100, and a quarter of an hour at 160 + 2 × 250
    -265.0
    >>> env = gym.make("soo_gym:GridMicrogrid-v0", forecaster="exact")
    >>> _ = env.reset(options={"net_load": [0.03], "import_price": [100]})
    >>> env.step([-1])[1]  # a quarter of an hour of buying 30 kW for the load and 50 kW to charge
    -2.0
    """

    metadata = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 12}  # noqa: RUF012
    extra_options = ("state", "available", "grid_available", *PRICES)
    problem: HybridProblem

    def __init__(
        self,
        data: SiteData | None = None,
        split: str = "train",
        episode_steps: int | None = EPISODE_STEPS,
        forecast_steps: int | None = FORECAST_STEPS,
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
        random_energy: bool = False,
        in_order: bool = False,
        render_mode: str | None = None,
        defaults: str = "island",
    ) -> None:
        on_grid = choice("defaults", defaults, ("island", "grid")) == "grid"
        self.plant = plant = as_plant(plant, on_grid=on_grid)
        site = load_site(grid_site() if on_grid and data is None else data, step_minutes)
        self.split_scheme = "weekly" if on_grid else "chronological"
        ahead = grid_forecast_steps(site.step_minutes) if on_grid else int(FORECAST_STEPS)
        self.random_energy = flag("random_energy", random_energy)
        self.prices = None if plant.grid is None else SitePrices(plant, site)
        super().__init__(
            HybridProblem(plant, None, site.step_minutes),
            site,
            split=split,
            episode_steps=episode_steps,
            forecast_steps=steps_or(forecast_steps, ahead),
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
        self.has_outages = bool(outages.rates(self.problem.model)[0].any())
        self._available: Mask | None = None  # at each step and after the last; None if always
        self._picture = PlantPicture(plant)
        training = split_steps(site.net_load, "train", site.step_minutes, self.split_scheme)
        if self.prices is not None and len(training):
            self.problem.usual_prices = self.prices.along(training, 0)[1][:, :2]
        if warning := plant.size_warning(site.net_load):
            warnings.warn(warning, PlantSizeWarning, stacklevel=4)

    def context(self, positions: Places, given: Mapping[str, Floats]) -> tuple[Any, Any]:
        if self.prices is None:
            return None, None
        limits.check_size(
            "the steps × forecast_steps", len(positions), self.forecast_steps, most=limits.COSTS
        )
        return self.prices.along(positions, self.forecast_steps, given)

    def given_series(
        self, options: dict[str, Any], steps: int, count: int | None
    ) -> dict[str, Floats]:
        return {
            name: given_prices(f"options[{name!r}]", options[name], self.plant, steps, count)
            for name in PRICES
            if options.get(name) is not None
        }

    def check_extras(self, options: dict[str, Any], steps: int, count: int | None = None) -> Extras:
        model, extras, size = self.problem.model, Extras(), self.plant.size
        if "available" in options or "grid_available" in options:
            tables = np.full((count or 1, steps, size + self.problem.on_grid), DRAWN, np.int8)
            if "available" in options:
                name, given = "options['available']", options["available"]
                tables[..., :size] = outages.check_available(name, given, (steps, size), count)
            if "grid_available" in options:
                name, given = "options['grid_available']", options["grid_available"]
                tables[..., -1] = outages.check_grid_available(name, given, model, steps, count)
            extras = Extras(tables)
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

    def grid_may_fail(self, given: NDArray[np.int8] | None) -> bool:
        """Whether the grid can be down in an episode that was `given` this availability."""
        grid = self.plant.grid
        return grid is not None and bool(
            grid.outage_rate or (given is not None and 0 in given[:, -1])
        )

    def availability(self, key: Keys, steps: int, given: NDArray[np.int8] | None) -> Mask:
        """Of each generator and then the grid: what is `given`, or else drawn from the key."""
        drawn = outages.draw(self.problem.model, key, steps)[0]
        if given is None:
            return np.asarray(drawn)
        given = given.take(np.arange(steps), axis=0, mode="clip")
        return np.asarray(np.where(given == DRAWN, drawn, given == 1))

    def begin(self, extras: Extras) -> State:
        problem, self._available = self.problem, None
        given = None if extras.available is None else extras.available[0]
        if given is not None or self.has_outages:
            self._available = self.availability(self.episode_key, self.length + 1, given)
        problem.grid_may_fail, problem.start = self.grid_may_fail(given), problem.model.start
        if extras.states is not None or self.random_energy:
            problem.start = as_state(self.first_states(extras, self.episode_key)[0])
        return problem.start

    def inputs_at(self, steps: Any, loads: Floats) -> Iterable[Inputs]:
        size, table = self.plant.size, self.playing.series.prices
        fields: list[Any] = list(map(repeat, Inputs(None, self.problem.model.all_available)))
        fields[0] = loads.tolist()
        if table is not None:
            places = self.first + steps
            fields[2:4], fields[5:] = table[places, :2].T.tolist(), [repeat(table), places.tolist()]
        if self._available is not None:
            fields[1] = self._available[steps, :size].tolist()
            if table is not None:
                fields[4] = self._available[steps, -1].tolist()
        return map(record, repeat(Inputs), zip(*fields, strict=False))

    def episode_availability(self) -> Mask:
        """Which generators are available at each step of this episode, shape (steps, n)."""
        available: Mask = self.episode_conditions()["available"]
        return available

    def episode_conditions(self) -> dict[str, Any]:
        """All that this episode will bring, as the keyword arguments of `soo_gym.hybrid_optimum`.

        It is for judging a policy afterwards: a policy sees only its observations.
        """
        if not self.length:
            raise reset_needed(False)
        series = self.playing.series.part(slice(self.first, self.first + self.length))
        available = self._available
        if available is None:
            available = self.availability(self.episode_key, self.length, None)
        return self.conditions(series, available[: self.length], self.problem.start)

    def conditions(self, series: Series, available: Mask, state: State) -> dict[str, Any]:
        """What `episode_conditions` returns for an episode of these."""
        size, numbers = self.plant.size, np.array(state[:-1], dtype=int).tolist()
        start = {
            "stored_energy": float(state[-1]),
            "running": numbers[:size],
            "held": numbers[size:],
        }
        found = {"net_load": series.loads.copy(), "plant": self.plant, "state": start}
        found |= {"available": available[:, :size].copy(), "step_minutes": self.step_minutes}
        if series.prices is not None:
            found |= dict(zip(PRICES, series.prices[:, :2].T.copy(), strict=True))
            found["grid_available"] = available[:, -1].copy()
        return found

    def traced(self, decision: State, info: dict[str, Any]) -> Floats:
        flows = np.stack([info[name] for name in traced_names(self.plant)], axis=-1)
        return np.concatenate([flows, info["dispatch"]], axis=-1)

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Frame:
        loads, rows = np.array([load for load, _ in history]), np.array([row for _, row in history])
        line = status_line(self.plant, steps, loads, rows)
        return self._picture.render(self, line, steps, loads, rows)

    def close(self) -> None:
        self._picture.close()
