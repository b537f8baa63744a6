"""Turning places in a series of loads into observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.random import Keys, derive, normal
from soo_gym.loads import LOAD_LIMIT, LoadProblem, Observation


@dataclass(frozen=True)
class Forecaster:
    """How many future loads are shown, and with what noise and bias in MW."""

    steps: int
    noise: float
    bias: float


class Tape:
    """A series of loads, scaled once so that each observation is one block copy."""

    def __init__(self, loads: Floats, problem: LoadProblem, forecaster: Forecaster) -> None:
        self.loads, self.problem, self.forecaster = loads, problem, forecaster
        self._size = size = problem.width + 1 + forecaster.steps
        shown = np.zeros(problem.width + len(loads), dtype=np.float32)
        shown[problem.width :] = problem.scale(loads + forecaster.bias)
        # Overlapping windows, each typed as one opaque item: NumPy gathers those the fastest.
        self._windows: Any = np.ndarray(len(shown) - size + 1, f"V{4 * size}", shown, strides=(4,))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tape, (self.loads, self.problem, self.forecaster)

    def read(self, places: Any, episode_keys: Keys, steps: Any) -> tuple[Floats, Observation]:
        """The loads at `places` and their observations, in which the decision is left to fill."""
        problem, forecaster = self.problem, self.forecaster
        loads = self.loads[places]
        rows = self._windows[places].view(np.float32).reshape(-1, self._size)
        if forecaster.bias:
            rows[:, problem.width] = problem.scale(loads)
        if forecaster.noise:
            forecasts = rows[:, problem.width + 1 :]
            noisy = normal(derive(episode_keys, steps), forecaster.steps)
            noisy *= min(forecaster.noise / problem.load_scale, 1e30)
            noisy += forecasts
            forecasts[:] = noisy.clip(-LOAD_LIMIT, LOAD_LIMIT)
        return loads, rows
