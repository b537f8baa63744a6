"""An environment that plays a series of loads to a `LoadProblem`."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soo_gym._checks import Floats, integer, number, numbers
from soo_gym._random import Keys, derive, normal, seed_keys
from soo_gym.envs.base import SwitchingEnv, check_options, reset_needed
from soo_gym.envs.episodes import Episodes, hold_last
from soo_gym.loads import LoadProblem, Observation, Reading

HISTORY = 384  # the steps that a picture shows
_AHEAD = 512  # observations are prepared this many at a time, which leaves little for `step`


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
        self.action_space = problem.action_space
        self.observation_space = problem.observation_space(forecast_steps)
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
            self._series = self.episodes.series[start:]
        else:
            self._length = len(loads)
            self._series = hold_last(loads, self.forecast_steps)
        self.steps = 0
        self.decision = self.problem.start
        self._history.clear()
        self._upcoming: list[tuple[float, Observation]] = []
        return self._next_round(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self.steps >= self._length:
            raise reset_needed(self._length > 0)
        problem = self.problem
        decision = problem.decode(action)
        hitting = problem.hitting_cost(decision)
        switching = problem.distance(self.decision, decision)
        info = {
            "hitting_cost": hitting,
            "switching_cost": switching,
            problem.decision_key: problem.describe(decision),
            problem.load_key: problem.load,
        }
        self.decision = decision
        self.steps += 1
        if self.render_mode is not None:
            self._history.append((problem.load, decision))
            if self.render_mode == "human":
                self.render()
        return self._next_round(), -(hitting + switching), False, self.steps == self._length, info

    def _next_round(self) -> Observation:
        problem = self.problem
        if not self._upcoming:
            steps = np.arange(self.steps, min(self.steps + _AHEAD, self._length + 1))
            windows = sliding_window_view(self._series, 1 + self.forecast_steps)[steps]
            rows = self.forecast(windows, self._episode_key, steps)
            self._upcoming = list(zip(windows[::-1, 0].tolist(), rows[::-1], strict=True))
        problem.load, self.observation = self._upcoming.pop()
        self.observation[: problem.width] = problem.features(self.decision)
        return self.observation  # type: ignore[no-any-return]

    def requested(self, options: dict[str, Any], ndim: Sequence[int] = (1,)) -> tuple[Any, Any]:
        """The episode or the checked loads that the options of `reset` ask for, if any."""
        key = self.problem.load_key
        if "episode" in options and key in options:
            raise ValueError(f"options may hold 'episode' or {key!r}, not both")
        loads = numbers(f"options[{key!r}]", options[key], ndim) if key in options else None
        return options.get("episode"), loads

    def forecast(self, windows: Floats, episode_keys: Keys, steps: Any) -> Observation:
        """Observations, less the previous decision, for rows of a load and the loads after it."""
        if self.forecast_noise or self.forecast_bias:
            windows = windows.copy()
            windows[:, 1:] += self.forecast_bias
        if self.forecast_noise:
            noise = normal(derive(episode_keys, steps), self.forecast_steps)
            windows[:, 1:] += self.forecast_noise * noise
        rows = np.empty((len(windows), self.problem.width + windows.shape[1]), dtype=np.float32)
        rows[:, self.problem.width :] = self.problem.scale(windows)
        return rows

    def render(self) -> Any:
        return None if self.render_mode is None else self.draw(self.steps, list(self._history))

    def draw(self, steps: int, history: list[tuple[float, Any]]) -> Any:
        """Render the latest loads and decisions of an episode that is `steps` old."""
        raise NotImplementedError
