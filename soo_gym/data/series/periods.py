"""Rows that are numbered through each day: by the hour, or by a period such as half an hour."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options
from soo_gym.data.series.raw import DAY, ticks
from soo_gym.data.series.stamps import Timestamps
from soo_gym.data.series.zones import may_change_clocks
from soo_gym.data.tables.day_rows import PERIODS

_DAY = timedelta(days=1)


def numbered(
    dates: Timestamps,
    hours: Floats | None,
    periods: Floats | None,
    name: str,
    in_a_day: int | None,
    options: Options,
) -> Timestamps:
    """Add each row's time of day to its date, as if no clock changed. `zones` mends those days.

    Hours from 1 to 24 give the end of each interval, and all else gives the start.
    """
    if hours is not None and hours.max() > 25:  # HH may stand for half hours
        hours, periods = None, hours
    ends = False
    if hours is not None:
        hours = hours.copy()
        repeated = np.flatnonzero((hours[1:-1] == 25) & (hours[2:] == hours[:-2] + 1)) + 1
        hours[repeated] = hours[repeated - 1]  # as in 1, 2, 25, 3
        ends = bool(hours.min() >= 1 and (dates.ends or hours.max() >= 24))
        if options.stamps not in (None, "end" if ends else "start") and periods is None:
            later = pd.to_timedelta(hours, unit="h").as_unit("us")  # plain clock times, then
            return replace(dates, times=dates.times + later, clock=None)
        numbers, length = hours - ends, timedelta(hours=1)
        within = 1 if periods is None else int(np.ptp(periods)) + 1  # an hour
        if periods is not None and 1 < within <= 12 and periods.min() <= 1:
            numbers = numbers * within + periods - periods.min()
            length, ends = length / within, False
        elif periods is not None and periods.max() > 25:  # the hour only repeats what they say
            hours, ends = None, False
    if hours is None:
        assert periods is not None
        numbers = periods - (periods.min() >= 1)
        length = _DAY / in_a_day if in_a_day else _length(int(numbers.max()) + 1, name, options)
    if _only_looks_like_utc(dates.times, (numbers + 1) * (length / timedelta(hours=1))):
        dates = replace(dates, times=dates.times.tz_localize(None))
    whole = numbers.astype(np.int64)
    times = dates.times + pd.to_timedelta((whole + ends) * np.timedelta64(length))
    return replace(dates, times=times, ends=ends, clock=None, period=length, numbers=whole)


def _only_looks_like_utc(days: pd.DatetimeIndex, hours: Floats) -> bool:
    """Whether dates such as `2023-03-26T00:00Z` are local ones, as days of 23 or 25 hours show."""
    if days.tz is None or (ticks(days) % DAY).any():
        return False
    lengths = pd.Series(hours).groupby(ticks(days)).transform("max").round(3).to_numpy()
    return bool((np.isin(lengths, (23, 25)) & may_change_clocks(days) & (days < days.max())).any())


def _length(most: int, name: str, options: Options) -> timedelta:
    """How long a period is, if the highest has this number."""
    if (length := options.row_length()) is not None:
        if most * length > timedelta(hours=25):
            raise ValueError(
                f"{name} counts to {most}, which with {options.flag('step', options.step)} is more "
                "than a day"
            )
        return length
    for periods in PERIODS:
        if abs(most - periods) <= periods // 24:
            return _DAY / periods
    raise ValueError(
        f"{name} counts to {most} in a day, which shows no length of a period; give "
        f"{options.flag('step')}"
    )
