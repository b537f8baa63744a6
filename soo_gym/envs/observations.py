"""Turning places in a series of loads into observations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import Floats
from soo_gym._support.random import Keys, derive, normal
from soo_gym.forecasts.faults import Fault, drift_errors
from soo_gym.forecasts.simple import ahead
from soo_gym.loads import LOAD_LIMIT, LoadProblem, Observation

NO_FAULT = Fault()


class Series(NamedTuple):
    """What the world gives at consecutive places, with a row for each."""

    loads: Floats
    forecasts: Floats | None = None  # None stands for the loads that follow
    context: Observation | None = None  # what an observation shows after the forecasts
    prices: Floats | None = None  # a grid's price table

    def part(self, places: slice) -> "Series":
        return Series._make(None if each is None else each[places] for each in self)


def joined(pieces: Sequence[Series], steps: int) -> Series:
    """One series that plays several in turn, each with `steps` forecasts."""
    pieces = [piece for piece in pieces if len(piece.loads)]
    if any(piece.forecasts is not None for piece in pieces):
        what = "the steps of the split and the given loads × forecast_steps"
        limits.check_size(what, sum(len(piece.loads) for piece in pieces), steps)
        pieces = [
            piece._replace(forecasts=ahead(piece.loads, steps))
            if piece.forecasts is None
            else piece
            for piece in pieces
        ]
    columns: Any = zip(*pieces, strict=True)
    return Series._make(None if each[0] is None else np.concatenate(each) for each in columns)


class ObservationTable:
    """A series with `steps` forecasts, scaled once so that each observation is one block copy."""

    def __init__(
        self, series: Series, problem: LoadProblem, steps: int, fault: Fault = NO_FAULT
    ) -> None:
        self.series, self.problem, self.steps, self.fault = series, problem, steps, fault
        self.loads = series.loads
        self.forecasts = ahead(self.loads, steps) if series.forecasts is None else series.forecasts
        self._forecast_columns = slice(problem.width + 1, problem.width + 1 + steps)
        context = 0 if series.context is None else series.context.shape[1]
        self._size = problem.width + 1 + steps + context
        self._sound = self._windows(0.0)
        # Another bias, set later, is added at each read.
        self._biased = {fault.bias: self._windows(fault.bias)} if fault.bias else {}

    def _windows(self, bias: float) -> Any:
        """Overlapping observations, each typed as one opaque item: NumPy gathers those fastest."""
        problem, (loads, forecasts, context, _) = self.problem, self.series
        stride = 1 if forecasts is None and context is None else self._size - problem.width
        shown = np.zeros(problem.width + stride * len(loads), dtype=np.float32)
        rows = shown[problem.width :].reshape(-1, stride)
        rows[:, 0] = problem.scale(loads + bias)
        if stride > 1:
            rows[:, 1 : 1 + self.steps] = problem.scale(self.forecasts + bias)
        if context is not None:
            rows[:, 1 + self.steps :] = context
        return np.ndarray(len(loads) - self.steps, f"V{4 * self._size}", shown, 0, (4 * stride,))

    def _rows(self, windows: Any, places: Any) -> Any:
        return windows[places].view(np.float32).reshape(-1, self._size)

    def __reduce__(self) -> tuple[Any, ...]:
        return ObservationTable, (self.series, self.problem, self.steps, self.fault)

    def read(
        self, places: Any, episode_keys: Keys, steps: Any, fault: Fault | None = None
    ) -> tuple[Floats, Observation]:
        """The loads at `places` and their observations, in which the decision is left to fill.

        `fault` defaults to the table's. A field may be an array, with a value for each place.
        """
        rows = self._rows(self._sound, places)
        fault = self.fault if fault is None else fault
        if fault is not NO_FAULT and self.steps and any(map(_present, fault)):
            self._spoil(rows[:, self._forecast_columns], places, episode_keys, steps, fault)
        return self.loads[places], rows

    def _spoil(self, forecasts: Any, places: Any, keys: Keys, steps: Any, fault: Fault) -> None:
        shown, issued = forecasts, steps
        if _present(fault.freeze):
            issued = np.where(fault.freeze, np.minimum(steps, fault.start), steps)
            places = places + (issued - steps)
        if not isinstance(fault.bias, np.ndarray) and fault.bias in self._biased:
            shown = self._rows(self._biased[fault.bias], places)[:, self._forecast_columns]
        elif _present(fault.bias) or _present(fault.freeze):
            shown = self.problem.scale(self.forecasts[places] + _column(fault.bias))
        if _present(fault.noise):
            shown = self._add(shown, fault.noise, normal(derive(keys, issued), self.steps))
        if _present(fault.drift):
            shown = self._add(shown, fault.drift, drift_errors(keys, issued, self.steps))
        if _present(fault.start):
            shown = np.where(_column(steps >= fault.start), shown, forecasts)
        forecasts[:] = shown

    def _add(self, shown: Any, size: Any, errors: Any) -> Any:
        errors *= _column(np.minimum(size / self.problem.load_scale, 1e30).astype(np.float32))
        errors += shown
        return errors.clip(-LOAD_LIMIT, LOAD_LIMIT)


def _present(value: Any) -> bool:
    return isinstance(value, np.ndarray) or bool(value)


def _column(value: Any) -> Any:
    return value[:, None] if isinstance(value, np.ndarray) else value
