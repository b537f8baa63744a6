"""Generators that are ordered on and do not run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import integer
from soo_gym.data.steps import DAY_MINUTES

ATTEMPTS = 3  # failed orders in a row, after which a generator counts as out of order
_MOST = ATTEMPTS + 5  # the wait doubles from an hour with each further one, up to a day


class FailedStarts(NamedTuple):
    """For each generator: its failed orders in a row, and the rounds until it is tried again.

    One that is out of order has a `wait` above 0, and is ordered on as a test when that is 1.
    """

    failures: Any
    wait: Any

    @classmethod
    def none(cls, size: int) -> "FailedStarts":
        return cls(np.zeros(size, dtype=int), np.zeros(size, dtype=int))

    def after(
        self, ordered: Any, ran: Any, measured: Any, step_minutes: int, rest: Any = 1
    ) -> "FailedStarts":
        """Count a round. Where `ran` was not `measured`, a test is taken to have worked."""
        failed, running = (ordered == 1) & (ran == 0), ran == 1
        failures = np.where(running & measured, 0, np.minimum(self.failures + failed, _MOST))
        minutes = np.minimum(60 * 2.0 ** (failures - ATTEMPTS), DAY_MINUTES)
        anew = np.maximum(np.ceil(minutes / step_minutes).astype(int), rest) + 1
        wait = np.where(failed & (failures >= ATTEMPTS), anew, self.wait - (self.wait > 1))
        return FailedStarts(failures, np.where(running, 0, wait))

    def notes(self, consequence: str) -> dict[str, str]:
        """A warning for each generator that has not been seen running since it kept failing."""
        return {
            f"generator {i}": f"generator {i + 1} (index {i}) did not run when it was ordered on, "
            f"{ATTEMPTS} times in a row; {consequence}"
            for i in np.flatnonzero(self.failures >= ATTEMPTS)
        }

    def state(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._asdict().items()}

    def restored(self, saved: Mapping[str, Any]) -> "FailedStarts":
        for name in self._fields:
            if len(saved[name]) != len(self.wait):
                raise ValueError(f"{name} must hold a number for each generator")
        failures = [integer("failures", each, 0, _MOST) for each in saved["failures"]]
        wait = [integer("wait", each, 0, 2**31) for each in saved["wait"]]
        return FailedStarts(np.array(failures, dtype=int), np.array(wait, dtype=int))
