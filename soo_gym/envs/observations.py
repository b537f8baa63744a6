"""Turning places in a series of loads into observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import Floats
from soo_gym._support.random import Keys, derive, normal
from soo_gym.forecasts.faults import Fault, drift_errors
from soo_gym.forecasts.simple import ahead
from soo_gym.loads import LOAD_LIMIT, LoadProblem, Observation

NO_FAULT = Fault()
Piece = tuple[Floats, Floats | None]  # some loads and their table


class ObservationTable:
    """Loads and their forecasts, scaled once so that each observation is one block copy.

    `table` has a row of `steps` forecasts for each load; None stands for the loads that follow.
    """

    def __init__(
        self,
        loads: Floats,
        problem: LoadProblem,
        steps: int,
        table: Floats | None = None,
        fault: Fault = NO_FAULT,
    ) -> None:
        self.loads, self.problem, self.steps, self.table = loads, problem, steps, table
        self.fault = fault
        self.forecasts = ahead(loads, steps) if table is None else table
        self._size = problem.width + 1 + steps
        self._sound = self._windows(0.0)
        # Another bias, set later, is added at each read.
        self._biased = {fault.bias: self._windows(fault.bias)} if fault.bias else {}

    def _windows(self, bias: float) -> Any:
        """Overlapping observations, each typed as one opaque item: NumPy gathers those fastest."""
        problem, loads, table = self.problem, self.loads, self.table
        stride = 1 if table is None else 1 + self.steps
        shown = np.zeros(problem.width + stride * len(loads), dtype=np.float32)
        shown[problem.width :: stride] = problem.scale(loads + bias)
        if table is not None:
            shown[problem.width :].reshape(-1, stride)[:, 1:] = problem.scale(table + bias)
        return np.ndarray(len(loads) - self.steps, f"V{4 * self._size}", shown, 0, (4 * stride,))

    def _rows(self, windows: Any, places: Any) -> Any:
        return windows[places].view(np.float32).reshape(-1, self._size)

    def __reduce__(self) -> tuple[Any, ...]:
        return ObservationTable, (self.loads, self.problem, self.steps, self.table, self.fault)

    @classmethod
    def joined(
        cls, pieces: Sequence[Piece], problem: LoadProblem, steps: int
    ) -> "ObservationTable":
        """One table that plays several in turn."""
        loads = np.concatenate([loads for loads, _ in pieces])
        pieces = [piece for piece in pieces if len(piece[0])]
        if all(table is None for _, table in pieces):
            return cls(loads, problem, steps)
        limits.check_size(
            "the steps of the split and the given loads × forecast_steps", len(loads), steps
        )
        tables = [ahead(loads, steps) if table is None else table for loads, table in pieces]
        return cls(loads, problem, steps, np.concatenate(tables))

    def since(self, place: int) -> Piece:
        return self.loads[place:], None if self.table is None else self.table[place:]

    def read(
        self, places: Any, episode_keys: Keys, steps: Any, fault: Fault | None = None
    ) -> tuple[Floats, Observation]:
        """The loads at `places` and their observations, in which the decision is left to fill.

        `fault` defaults to the table's. A field may be an array, with a value for each place.
        """
        rows = self._rows(self._sound, places)
        fault = self.fault if fault is None else fault
        if fault is not NO_FAULT and self.steps and any(map(_present, fault)):
            self._spoil(rows[:, self.problem.width + 1 :], places, episode_keys, steps, fault)
        return self.loads[places], rows

    def _spoil(self, forecasts: Any, places: Any, keys: Keys, steps: Any, fault: Fault) -> None:
        shown, issued = forecasts, steps
        if _present(fault.freeze):
            issued = np.where(fault.freeze, np.minimum(steps, fault.start), steps)
            places = places + (issued - steps)
        if not isinstance(fault.bias, np.ndarray) and fault.bias in self._biased:
            shown = self._rows(self._biased[fault.bias], places)[:, -self.steps :]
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
