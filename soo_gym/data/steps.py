"""The length of a step, and series and forecasts moved from one length to another."""

import math
import reprlib
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats

Ints = NDArray[np.int64]
STEP_MINUTES = 15  # unless a site or the user says otherwise
DAY_MINUTES = 1440
_DIVISORS = [minutes for minutes in range(1, 61) if DAY_MINUTES % minutes == 0]


def check_step(minutes: object, name: str = "step_minutes") -> int:
    """Return a step's length in minutes, which must divide a day and be at most an hour."""
    if isinstance(minutes, Real) and not isinstance(minutes, bool) and minutes in _DIVISORS:
        return int(float(minutes))
    raise ValueError(
        f"{name} must be a number of minutes from 1 to 60 that divides a day "
        f"({', '.join(map(str, _DIVISORS))}), got {reprlib.repr(minutes)}"
    )


def repeat_length(values: Floats) -> int:
    """For how many steps a series repeats each value, as hourly rows do in quarter hours."""
    runs = np.diff(np.flatnonzero(np.nan_to_num(np.diff(values))))
    if len(runs) < 12:
        return 1
    usual = int(np.bincount(runs).argmax())
    return usual if np.mean(runs % usual == 0) >= 0.8 else 1  # filled gaps break the pattern


class StepChange(NamedTuple):
    """From steps of `old` minutes to steps of `new`, the first of which starts `skip` later."""

    old: int
    new: int
    skip: int

    def series(self, values: Floats) -> Floats:
        """The mean over each whole new step, which is NaN if the step touches a gap."""
        piece = math.gcd(self.old, self.new)
        pieces = np.repeat(values, self.old // piece)[self.skip // piece :]
        width = self.new // piece
        means: Floats = pieces[: len(pieces) // width * width].reshape(-1, width).mean(axis=1)
        return means

    def forecasts(self, issued: Ints, target: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
        """For each new step, the mean of what is known of it at each issue, if that is half of it.

        An issue waits for the next new step to start, so nothing is known earlier than it was.
        """
        order = np.lexsort((issued, target))
        issued = -((self.skip - issued[order] * self.old) // self.new)
        target, values = target[order], values[order]
        earliest, span = issued.min(), np.ptp(issued) + 1
        keys = target * span + issued - earliest  # still in order
        begins = target * self.old - self.skip
        touched = begins[:, None] // self.new + np.arange(self.old // self.new + 2)
        pairs = touched * span + (issued - earliest)[:, None]
        step, issue = np.divmod(
            np.unique(pairs[touched * self.new < begins[:, None] + self.old]), span
        )
        start = step * self.new + self.skip
        total, covered = np.zeros(len(step)), np.zeros(len(step))
        for later in range(self.new // self.old + 2):
            old = start // self.old + later
            latest = np.searchsorted(keys, old * span + issue, side="right") - 1
            overlap = np.minimum((old + 1) * self.old, start + self.new)
            overlap -= np.maximum(old * self.old, start)
            share = np.maximum(overlap, 0) / self.new * ((latest >= 0) & (target[latest] == old))
            total, covered = total + share * values[latest], covered + share
        kept = (covered >= 0.5 - 1e-9) & (issue + earliest < step)
        return issue[kept] + earliest, step[kept], total[kept] / covered[kept]
