"""An environment that plays a series of loads to a `LoadProblem`."""

from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, integer, number, numbers
from soo_gym._support.random import derive, seed_keys
from soo_gym.envs.base import SwitchingEnv, check_options, reset_needed
from soo_gym.envs.episodes import Episodes, hold_last
from soo_gym.envs.tape import Forecaster, Tape
from soo_gym.loads import LoadProblem, Observation, Reading

HISTORY = 384  # the steps that a picture shows
_AHEAD = 512  # observations are prepared this many at a time, which leaves little for `step`


@cache
def _places(stride: int, length: int) -> list[slice]:
    return [slice(row * stride, row * stride + length) for row in range(_AHEAD + 1)]


class LoadEnv(SwitchingEnv):
    """Episodes, forecasts and bookkeeping; a subclass supplies the problem and the series."""

    def __init__(
        self,
        problem: LoadProblem,
        series: Floats,
        *,
        split: str,
        episode_steps: int,
        forecast_steps: int,
        forecast_noise: float,
        forecast_bias: float,
        random_starts: bool,
        render_mode: str | None = None,
    ) -> None:
        modes = self.metadata["render_modes"]
        if render_mode is not None and render_mode not in modes:
            raise ValueError(f"render_mode must be None or one of {modes}, got {render_mode!r}")
        self.problem = problem
        self.render_mode = render_mode
        self.forecast_steps = integer("forecast_steps", forecast_steps, 0)
        self.forecast_noise = number("forecast_noise", forecast_noise, 0)
        self.forecast_bias = number("forecast_bias", forecast_bias)
        self.episodes = Episodes(series, split, episode_steps, forecast_steps, random_starts)
        forecaster = Forecaster(self.forecast_steps, self.forecast_noise, self.forecast_bias)
        self.tape = Tape(self.episodes.series, problem, forecaster)
        self.action_space = problem.action_space
        self.observation_space = problem.observation_space(forecast_steps)
        self._decision_key, self._load_key = problem.decision_key, problem.load_key
        self._length = 0
        self._resets = 0
        self._keyed_from: np.random.Generator | None = None
        self._history: deque[tuple[float, Any]] = deque(maxlen=HISTORY)

    @property
    def num_episodes(self) -> int:
        """How many episodes the split holds."""
        return len(self.episodes)

    def episode_loads(self) -> Floats:
        """The loads in MW of the split's episodes, shape (num_episodes, episode_steps)."""
        return self.episodes.loads()

    def read_observation(self, observation: Any) -> Reading:
        """Split an observation, or a batch, into the previous decision and the loads in MW."""
        return self.problem.read(observation)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        episode, loads = self.requested(check_options(options, ("episode", self.problem.load_key)))
        start = None if episode is None else self.episodes.start_of(episode)
        super().reset(seed=None if seed is None else integer("seed", seed, 0))
        if self.np_random is not self._keyed_from:
            self._key = seed_keys(self.np_random.integers(2**63) if seed is None else seed, 1)
            self._keyed_from, self._resets = self.np_random, 0
        self._episode_key = derive(self._key, self._resets)
        self._resets += 1
        if loads is None:
            start = int(self.episodes.draw(self._episode_key)[0]) if start is None else start
            self._length = self.episodes.steps
            self._playing, self._start = self.tape, start
        else:
            self._length = len(loads)
            series = hold_last(loads, self.forecast_steps)
            self._playing, self._start = Tape(series, self.problem, self.tape.forecaster), 0
        self.steps = 0
        self.decision = self.problem.start
        self._history.clear()
        self._prepare()
        self.problem.load, self.observation, place = self._ahead.pop()
        self._memory[place] = self.problem.packed(self.decision)
        return self.observation, {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self.steps >= self._length:
            raise reset_needed(self._length > 0)
        problem = self.problem
        decision, hitting, switching, described, packed = problem.play(self.decision, action)
        info = {
            "hitting_cost": hitting,
            "switching_cost": switching,
            self._decision_key: described,
            self._load_key: problem.load,
        }
        self.decision = decision
        self.steps = steps = self.steps + 1
        if self.render_mode is not None:
            self._history.append((problem.load, decision))
            if self.render_mode == "human":
                self.render()
        if not self._ahead:
            self._prepare()
        problem.load, self.observation, place = self._ahead.pop()
        self._memory[place] = packed
        return self.observation, -(hitting + switching), False, steps == self._length, info

    def _prepare(self) -> None:
        """Stack the next rounds, the soonest on top: load, observation, and its decision's place.

        The observations are views of `_memory`, since writing a few bytes takes a fifth of the
        time of writing into an array.
        """
        steps = np.arange(min(self.steps + _AHEAD, self._length), self.steps - 1, -1)
        loads, rows = self._playing.read(self._start + steps, self._episode_key, steps)
        self._memory = rows.data.cast("B")
        places = _places(rows.strides[0], self.problem.width * rows.itemsize)
        self._ahead = list(zip(loads.tolist(), rows, places, strict=False))

    def __getstate__(self) -> dict[str, Any]:
        # Copies of the views would be cut off from `_memory`; the next step prepares them anew.
        return vars(self) | {"_ahead": [], "_memory": None}

    def requested(self, options: dict[str, Any], ndim: Sequence[int] = (1,)) -> tuple[Any, Any]:
        """The episode or the checked loads that the options of `reset` ask for, if any."""
        key = self.problem.load_key
        if "episode" in options and key in options:
            raise ValueError(f"options may hold 'episode' or {key!r}, not both")
        loads = numbers(f"options[{key!r}]", options[key], ndim) if key in options else None
        return options.get("episode"), loads

    def render(self) -> Any:
        return None if self.render_mode is None else self.draw(self.steps, list(self._history))

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Any:
        """Render the latest loads and decisions of an episode that is `steps` old."""
        raise NotImplementedError
