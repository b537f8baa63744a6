"""One column's numbers with their times."""

from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.site import Ints

TICK = timedelta(microseconds=1)  # times as whole numbers count these
HOUR = timedelta(hours=1) // TICK
DAY = 24 * HOUR


@dataclass(frozen=True)
class RawSeries:
    """One column's numbers as written, with NaN for empty cells."""

    name: str
    unit: str | None
    values: Floats
    times: pd.DatetimeIndex | None
    lines: Ints
    notes: list[str] = field(default_factory=list)
    ends: bool = False  # each time marks the end of its interval
    whole_year: bool = False  # without times, but known to cover one year from 1 January
    typical: bool = False  # its year is made up
    not_january: str | None = None  # why rows without times cannot be taken to start the year
    row_word: str = "line"
    lengths: Ints | None = None  # of each row in ticks, if the file states them
    numbers: Ints | None = None  # of each row in its day, from 0, if the file numbers them
    issued: Ints | None = None  # in ticks, if the rows are forecasts with their issue times

    @property
    def index(self) -> pd.DatetimeIndex:
        """The times, of a series that is known to have them."""
        assert self.times is not None
        return self.times

    def take(self, rows: Ints | NDArray[np.bool_] | slice, *notes: str) -> "RawSeries":
        """The given rows, with further notes."""
        names = ("values", "times", "lines", "lengths", "numbers", "issued")
        taken: dict[str, Any] = {
            name: getattr(self, name)[rows] for name in names if getattr(self, name) is not None
        }
        return replace(self, **taken).noted(*notes)

    def noted(self, *notes: str) -> "RawSeries":
        """The same with further notes."""
        return replace(self, notes=[*self.notes, *notes])

    def place(self, row: int | np.integer) -> str:
        """`line 12`, for a message."""
        return f"{self.row_word} {self.lines[row]}"


def ticks(times: pd.DatetimeIndex) -> Ints:
    """Microseconds since 1970: in UTC if the times have a zone, else by their own clock."""
    naive = times if times.tz is None else times.tz_convert(None)
    return naive.to_numpy().astype("datetime64[us]", copy=False).view(np.int64)


def from_ticks(times: Ints) -> pd.DatetimeIndex:
    """Times without a zone, from microseconds since 1970."""
    return pd.DatetimeIndex(times.view("datetime64[us]"))


def on_the_clock(times: pd.DatetimeIndex) -> Ints:
    """Microseconds since 1970 by the local clock."""
    return ticks(times.tz_localize(None))


def usual_step(times: Ints) -> int:
    """The median distance between different stamps, in any order; 0 if there is one stamp."""
    distances = np.diff(times)
    if not (distances > 0).all():
        distances = np.diff(np.sort(pd.unique(times)))
    return int(np.quantile(distances, 0.5, method="lower")) if len(distances) else 0
