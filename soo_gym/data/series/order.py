"""Rows put oldest first, through daylight-saving changes and repeated stamps."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, count
from soo_gym.data.tables.parsing import Ints


@dataclass(frozen=True)
class Reading:
    """One column's numbers as written, with NaN for empty cells."""

    name: str
    unit: str | None
    values: Floats
    times: pd.DatetimeIndex | None
    lines: Ints
    notes: list[str] = field(default_factory=list)
    ends: bool = False  # each time marks the end of its interval
    whole_year: bool = False  # without times, but known to cover one year from 1 January
    row_word: str = "line"

    def take(self, rows: Ints | NDArray[np.bool_], *notes: str) -> "Reading":
        """The given rows, with further notes."""
        return replace(
            self,
            values=self.values[rows],
            times=None if self.times is None else self.times[rows],
            lines=self.lines[rows],
            notes=[*self.notes, *notes],
        )

    def place(self, row: int | np.integer) -> str:
        """`line 12`, for a message."""
        return f"{self.row_word} {self.lines[row]}"


def put_in_order(reading: Reading, options: Options, remedy: Callable[[int, int], str]) -> Reading:
    """Sort by time, in `options.timezone` if there is one, and drop rows that are exact copies.

    Without a zone, an hour that daylight saving repeats stays in twice, in its true order. Any
    other time with two values is an error, for which `remedy` is given the two lines.
    """
    if reading.times is None:
        return reading
    steps = np.diff(ticks(reading.times))
    if (steps < 0).sum() > (steps > 0).sum():
        reading = reading.take(np.arange(len(steps), -1, -1), "the file is newest first")
    reading = _in_zone(reading, options)
    assert reading.times is not None
    instants = ticks(reading.times)
    if (np.diff(instants) > 0).all():
        return reading
    second_pass = _repeated_hours(reading.times)
    hours = instants // 3_600_000_000
    order = np.lexsort((np.isnan(reading.values), instants, second_pass, hours))
    reading, instants, second_pass = reading.take(order), instants[order], second_pass[order]
    assert reading.times is not None
    again = np.r_[False, (np.diff(instants) == 0) & (second_pass[1:] == second_pass[:-1])]
    differs = (reading.values != np.roll(reading.values, 1)) & ~np.isnan(reading.values)
    if (clash := again & differs).any():
        row = int(clash.argmax())
        raise ValueError(
            f"{reading.times[row]} has different values on {reading.place(row - 1)} and "
            f"{reading.place(row)}; {remedy(reading.lines[row - 1], reading.lines[row])}"
        )
    if again.any():
        return reading.take(~again, f"dropped {count(int(again.sum()), 'repeated row')}")
    return reading


def ticks(times: pd.DatetimeIndex) -> Ints:
    """Microseconds since 1970: in UTC if the times have a zone, else by their own clock."""
    naive = times if times.tz is None else times.tz_convert(None)
    return naive.as_unit("us").to_numpy().view(np.int64)


def _in_zone(reading: Reading, options: Options) -> Reading:
    times, zone = reading.times, options.zone()
    if times is None or zone is None:
        return reading
    if times.tz is not None:
        return replace(reading, times=times.tz_convert(zone))
    summer = np.ones(len(times), dtype=bool)
    unclear = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    if unclear.any():  # the second pass through an hour starts where the clock stops rising
        clock = pd.Series(ticks(times[unclear]))
        days = ticks(times[unclear].normalize())
        summer[unclear] = ~(clock <= clock.groupby(days).cummax().groupby(days).shift())
    local = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    skipped = np.asarray(local.isna())
    if (bad := skipped & ~np.isnan(reading.values)).any():
        row = int(bad.argmax())
        raise ValueError(
            f"{reading.place(row)}: {times[row]} does not exist in {zone}, whose clocks skip it; "
            "for a file without daylight saving give a fixed offset, such as "
            f"{options.flag('timezone', 'UTC+01:00')}"
        )
    return replace(reading, times=local).take(~skipped)


def _repeated_hours(times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Mark the second pass through a night hour that repeats as it does when clocks go back."""
    again = times.duplicated()
    if times.tz is not None or not again.any():
        return np.zeros(len(times), dtype=bool)
    repeats = times[again]
    night = repeats + pd.Timedelta(hours=1)  # some zones repeat Saturday's last hour
    likely = (night.day_of_week == 6) & (night.hour <= 4) & night.month.isin([3, 4, 9, 10, 11])
    hours_that_day = (
        pd.Series(repeats.hour).groupby(ticks(repeats.normalize())).transform("nunique")
    )
    again[again] = likely & (hours_that_day == 1).to_numpy() & ~repeats.duplicated()
    return again
