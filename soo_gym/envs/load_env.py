"""An environment that plays a series of loads to a `LoadProblem`."""

from __future__ import annotations

import math
import warnings
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._support import limits
from soo_gym._support.checks import Floats, flag, integer, numbers
from soo_gym._support.random import derive, seed_keys
from soo_gym._support.wrapper_stack import with_record
from soo_gym.data.local_time import step_at, time_of
from soo_gym.data.site import Site
from soo_gym.data.splits import episode_steps as usual_steps
from soo_gym.envs.base import SwitchingEnv, check_options, reset_needed
from soo_gym.envs.episodes import UNNUMBERED, Episodes, Places, hold_last
from soo_gym.envs.observations import ObservationTable, Series
from soo_gym.envs.settings import FaultSetting, Fixed, checked_fault, steps_or
from soo_gym.forecasts import Fault, ForecasterLike, as_forecaster
from soo_gym.forecasts.simple import Exact, checked_table
from soo_gym.loads import LoadObservation, LoadProblem, Observation
from soo_gym.problem import Decision

Frame = NDArray[np.uint8] | str | None  # a picture or a line of text, as `render_mode` asks
HISTORY = 384  # the steps that a picture shows
_AHEAD = 512  # observations are prepared this many at a time, which leaves little for `step`


@cache
def _places(stride: int, length: int) -> list[slice]:
    return [slice(row * stride, row * stride + length) for row in range(_AHEAD + 1)]


class Given(NamedTuple):
    """Series given to `reset`, with a first axis for the episode. Without loads, the split's."""

    loads: Floats | None = None
    forecasts: Floats | None = None  # None for exact ones
    others: Mapping[str, Floats] = {}  # by option


class LoadEnv(SwitchingEnv):
    """Episodes, forecasts and bookkeeping; a subclass supplies the problem and the series.

    The series is an array of loads, or a site, whose net load is played. A problem with state
    keeps all of it in `decision`, and may add options of `reset`: see `check_extras` and `begin`.
    """

    extra_options: tuple[str, ...] = ()
    split_scheme = "chronological"  # see `soo_gym.data.splits`
    site, forecaster = Fixed("site"), Fixed("forecaster")
    forecast_noise, forecast_bias = FaultSetting(), FaultSetting()
    forecast_drift, forecast_freeze, fault_start = FaultSetting(), FaultSetting(), FaultSetting()

    def __init__(
        self,
        problem: LoadProblem,
        series: Floats | Site,
        *,
        split: str,
        episode_steps: int | None,
        forecast_steps: int,
        forecast_noise: float,
        forecast_bias: float,
        random_starts: bool,
        render_mode: str | None = None,
        forecaster: ForecasterLike = "exact",
        forecast_drift: float = 0.0,
        forecast_freeze: bool = False,
        fault_start: int = 0,
        in_order: bool = False,
        time_info: bool = False,
    ) -> None:
        modes = self.metadata["render_modes"]
        if render_mode is not None and render_mode not in modes:
            raise ValueError(f"render_mode must be None or one of {modes}, got {render_mode!r}")
        self.problem = problem
        self.render_mode = render_mode
        self.forecast_steps = ahead = integer(
            "forecast_steps", forecast_steps, 0, limits.FORECAST_STEPS
        )
        fault = Fault(forecast_noise, forecast_bias, forecast_drift, forecast_freeze, fault_start)
        fault = checked_fault(fault)
        self.site = site = series if isinstance(series, Site) else Site(series)
        self.step_minutes = problem.step_minutes = site.step_minutes
        self.time_info = self._timed = flag("time_info", time_info)
        episode_steps = steps_or(episode_steps, usual_steps(site.step_minutes, self.split_scheme))
        self.episode_steps = episode_steps
        self.episodes = Episodes(
            site, self.split_scheme, split, episode_steps, ahead, random_starts, in_order
        )
        if fault.start >= self.episodes.steps:
            warnings.warn(
                f"fault_start={fault.start} is never reached in episodes of {episode_steps} steps",
                stacklevel=2,
            )
        self.forecaster = as_forecaster(forecaster, site, ahead, scheme=self.split_scheme)
        context = self.context(self.episodes.positions, {})
        played = Series(self.episodes.series, self._table(), *context)
        self.observation_table = ObservationTable(played, problem, ahead, fault)
        self.observation_space = problem.observation_space(forecast_steps)
        self.action_space = with_record(  # for SB3's zip, which keeps only the spaces
            problem.action_space,
            problem.action_space,
            "environment",
            decision=problem.decision_key,
            action_mode=getattr(problem, "action_mode", "box"),
            step_minutes=site.step_minutes,
            layout=[
                problem.width,
                ahead,
                self.observation_space.shape[0] - problem.width - 1 - ahead,
            ],
        )
        self._load_key, self._inputs_key = problem.load_key, problem.inputs_key
        self.length = 0  # of this episode
        self._resets = 0
        self._keyed_from: np.random.Generator | None = None
        self._history: deque[tuple[float, Any]] = deque(maxlen=HISTORY)

    def _table(self) -> Floats | None:
        """The forecasts at each place of the split's series; None if they are its next loads."""
        if isinstance(self.forecaster, Exact):
            return None
        positions = self.episodes.positions
        limits.check_size("the split's steps × forecast_steps", len(positions), self.forecast_steps)
        first, stop = int(positions[0]), int(positions[-1]) + 1
        return np.asarray(self.forecaster.predict(self.site, first, stop)[positions - first])

    @property
    def fault(self) -> Fault:
        """What is wrong with the forecasts. A new value applies from the next reset."""
        return self.observation_table.fault

    @fault.setter
    def fault(self, fault: Fault) -> None:
        self.observation_table.fault = checked_fault(fault)

    @property
    def num_episodes(self) -> int:
        """How many episodes the split holds."""
        return len(self.episodes)

    def episode_loads(self) -> Floats:
        """The loads in MW of the split's episodes, shape (num_episodes, episode_steps)."""
        return self.episodes.loads()

    def episode_forecasts(self) -> Floats:
        """The forecasts at each of `episode_loads`, without faults, along a third axis."""
        places = self.episodes.places()
        limits.check_size("the split's steps × forecast_steps", places.size, self.forecast_steps)
        return np.asarray(self.observation_table.forecasts[places])

    def read_observation(self, observation: ArrayLike) -> LoadObservation:
        """Split an observation, or a batch, into the previous decision and the loads in MW."""
        return self.problem.read(self.own_part(observation))

    def own_part(self, observation: ArrayLike) -> Observation:
        """An observation without what a wrapper has appended, such as a shield's budget."""
        size = math.prod(self.observation_space.shape or ())
        return np.asarray(observation, dtype=np.float32)[..., :size]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = check_options(options, self.reset_options)
        key, given, length = self.requested(options)
        start, position = self.located(key, options.get(key), given)
        extras = self.check_extras(options, length)
        own = None if given is None or given.loads is None else self.series_of(given, 0, position)
        super().reset(seed=None if seed is None else integer("seed", seed, 0))
        if self.np_random is not self._keyed_from:
            self._key = seed_keys(self.np_random.integers(2**63) if seed is None else seed, 1)
            self._keyed_from, self._resets = self.np_random, 0
        self.episode_key = derive(self._key, self._resets)
        if start is None and own is None:
            start = int(self.episodes.choose(self.episode_key, self._resets)[0])
            position = int(self.episodes.positions[start])
        self.playing, self.first, index = self.observation_table, start or 0, UNNUMBERED
        if given is None:
            index = int(self.episodes.index_of(start))
        else:
            own = own or self.series_of(given, 0, position)
            self.playing, self.first = ObservationTable(own, self.problem, self.forecast_steps), 0
        self._resets += 1
        self.position = position  # the site's step at which this episode begins
        self._fault, self.length, self.steps = self.fault, length, 0
        self.decision = self.begin(extras)
        self._history.clear()
        self._prepare()
        inputs, self.observation, place = self._ahead.pop()
        setattr(self.problem, self._inputs_key, inputs)
        self._memory[place] = self.problem.packed(self.decision)
        when = self.when(position) if self._timed else {}
        return self.observation, {"episode_index": index} | when

    @property
    def reset_options(self) -> tuple[str, ...]:
        """The keys that the options of `reset` may have."""
        return "episode", "start", self._load_key, "forecasts", *self.extra_options

    def check_extras(self, options: dict[str, Any], steps: int) -> object:
        """Check any `extra_options` for an episode of `steps`, before anything has changed."""
        return None

    def begin(self, extras: Any) -> Decision:
        """Start an episode with what `check_extras` returned, and return the first `decision`."""
        return self.problem.start

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self.steps >= self.length:
            raise reset_needed(self.length > 0)
        problem = self.problem
        decision, cost, info, packed = problem.play(self.decision, action)
        if self._timed:
            info |= self.when(self.position + self.steps)
        self.decision = decision
        self.steps = steps = self.steps + 1
        if self.render_mode is not None:
            self._history.append((problem.load, self.traced(decision, info)))
            if self.render_mode == "human":
                self.render()
        if not self._ahead:
            self._prepare()
        inputs, self.observation, place = self._ahead.pop()
        setattr(problem, self._inputs_key, inputs)
        self._memory[place] = packed or problem.packed(decision)
        return self.observation, -cost, False, steps == self.length, info

    def _prepare(self) -> None:
        """Stack the next rounds, the soonest on top: inputs, observation, and its decision's place.

        The observations are views of `_memory`, since writing a few bytes takes a fifth of the
        time of writing into an array.
        """
        steps = np.arange(min(self.steps + _AHEAD, self.length), self.steps - 1, -1)
        loads, rows = self.playing.read(self.first + steps, self.episode_key, steps, self._fault)
        self._memory = rows.data.cast("B")
        places = _places(rows.strides[0], self.problem.width * rows.itemsize)
        self._ahead = list(zip(self.inputs_at(steps, loads), rows, places, strict=False))

    def inputs_at(self, steps: Any, loads: Floats) -> Iterable[Any]:
        """The problem's inputs at these steps of the episode."""
        inputs: list[float] = loads.tolist()
        return inputs

    def __getstate__(self) -> dict[str, Any]:
        # Copies of the views would be cut off from `_memory`; the next step prepares them anew.
        return vars(self) | {"_ahead": [], "_memory": None}

    def when(self, position: Any) -> dict[str, Any]:
        """What `time_info` adds to `info` for a step of the site, or for an array of them."""
        times = np.frompyfunc(partial(time_of, self.site), 1, 1)
        return {"site_step": position, "time": times(position)}

    def located(self, key: str, value: object, given: Given | None) -> tuple[int | None, int]:
        """For the option "episode" or "start": where in the split, and in the site, to begin.

        `given` loads lie outside the split, and unless told begin at the time at which it does.
        """
        episodes, name = self.episodes, f"options[{key!r}]"
        if value is None:
            return None, int(episodes.positions[0])
        if key == "start":
            position = step_at(self.site, value, name)
            own = given is not None and given.loads is not None
            return None if own else episodes.start_at(position, name), position
        start = episodes.start_of(value)
        return start, int(episodes.positions[start])

    def requested(
        self, options: dict[str, Any], count: int | None = None
    ) -> tuple[str, Given | None, int]:
        """Which option of `reset` says where to begin, any series that are given, and the length.

        With `count`, a series may have a row for each of so many episodes.
        """
        key = self._load_key
        for other in options.keys() & {key, "start"} if "episode" in options else ():
            raise ValueError(f"options may hold 'episode' or {other!r}, not both")
        if "forecasts" in options and key not in options:
            raise ValueError(f"options['forecasts'] needs the loads too, as options[{key!r}]")
        loads, forecasts = self._given_loads(options, count) if key in options else (None, None)
        length = self.episodes.steps if loads is None else loads.shape[1]
        others = self.given_series(options, length, count)
        given = Given(loads, forecasts, others) if others or loads is not None else None
        return "episode" if "episode" in options else "start", given, length

    def _given_loads(
        self, options: dict[str, Any], count: int | None
    ) -> tuple[Floats, Floats | None]:
        name, forecaster, ahead = (
            f"options[{self._load_key!r}]",
            self.forecaster,
            self.forecast_steps,
        )
        loads = numbers(name, options[self._load_key], (1, 2) if count else (1,))
        rows = np.atleast_2d(loads)
        if loads.ndim == 2 and len(loads) != count:
            raise ValueError(
                f"{name} must be one for all environments or one for each of {count}, "
                f"got {len(loads)}"
            )
        exact = isinstance(forecaster, Exact) and "forecasts" not in options
        sizes = len(rows), rows.shape[1] + ahead + 1, 1 if exact else ahead
        limits.check_size(f"the episodes × steps × forecasts of {name}", *sizes)
        if exact:
            return rows, None
        if "forecasts" in options:
            table = checked_table("options['forecasts']", options["forecasts"], loads, ahead)
        elif forecaster.from_measurements:
            sites = (Site(row, step_minutes=self.step_minutes) for row in rows)
            table = np.array([forecaster.predict(site) for site in sites])
        else:
            raise ValueError(
                f"{forecaster.description} do not cover {name}; give theirs as "
                f"options['forecasts'], an array of shape {(*loads.shape, ahead)}"
            )
        return rows, table.reshape(*rows.shape, ahead)

    def given_series(
        self, options: dict[str, Any], steps: int, count: int | None
    ) -> dict[str, Floats]:
        """Any series among `extra_options`, checked: one row for all episodes, or one for each."""
        return {}

    def context(self, positions: Places, given: Mapping[str, Floats]) -> tuple[Any, Any]:
        """The `context` and `prices` of a `Series` at these steps of the site."""
        return None, None

    def series_of(self, given: Given, row: int, position: int) -> Series:
        """The episode that `given` has in this row, from this step of the site."""
        ahead, episodes = self.forecast_steps, self.episodes
        if given.loads is None:
            first, length = episodes.start_at(position, "the episode"), episodes.steps
            series = self.observation_table.series.part(slice(first, first + length + ahead + 1))
        else:
            own, length = row % len(given.loads), given.loads.shape[1]
            table = None if given.forecasts is None else hold_last(given.forecasts[own], ahead, 0)
            series = Series(hold_last(given.loads[own], ahead), table)
        others = {name: rows[row % len(rows)] for name, rows in given.others.items()}
        positions = hold_last(position + np.arange(length), ahead)
        return Series(series.loads, series.forecasts, *self.context(positions, others))

    def traced(self, decision: Decision, info: dict[str, Any]) -> Decision:
        """What `draw` is to know of a step besides its load; in a batch, a row for each copy."""
        return decision

    def render(self) -> Frame:
        return None if self.render_mode is None else self.draw(self.steps, list(self._history))

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Frame:
        """Render the latest loads and decisions of an episode that is `steps` old."""
        raise NotImplementedError
