"""Cells as points in time: written dates and clock times, Unix time and spreadsheet serials.

A long file has few different dates and few different clock times. Each stamp is therefore split
in two, and each different half is parsed once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, timedelta, timezone

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, utc_offset
from soo_gym.data.tables.parsing import COMPACT_STAMP, NAMED_DATE, NUMERIC_DATE, Ints, bad_cell

DAY = 86_400
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7}
# A clock time and all that follows it, up to the dash or word of a "from - to" interval.
_CLOCK_PART = re.compile(r"(\d\d?:\d\d[\d:.,]*)(.*?)(?: (?:-|to|bis) |[–—~]|[/-]\d+[./-]\d|$)")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([AP])\.?M\.?|UHR)?(.*)")
_UNSPACED_INTERVAL = re.compile(r"(\d\d?:\d\d(:\d\d)?)-(\d\d?:\d\d(?(2):\d\d))")


@dataclass(frozen=True)
class Stamps:
    """One time for each row, in the file's order."""

    times: pd.DatetimeIndex
    ends: bool = False  # they mark the end of each interval
    notes: list[str] = field(default_factory=list)


def from_seconds(seconds: Floats) -> pd.DatetimeIndex:
    """Times without a zone, to the millisecond, from seconds since 1970."""
    return pd.DatetimeIndex(np.rint(seconds * 1000).astype("datetime64[ms]")).as_unit("us")


def parse_text(cells: Sequence[str], lines: Ints, name: str, options: Options) -> Stamps:
    """Read dates, each with or without a clock time and an offset."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = np.empty((2, len(cells)), dtype=np.int64)
    compact = COMPACT_STAMP.match(cells[0].strip()) is not None
    for row, cell in enumerate(cells):
        if compact:
            cell = COMPACT_STAMP.sub(lambda m: "{}-{}-{} {}:{}:{}".format(*m.groups("00")), cell)
        match = _CLOCK_PART.search(cell)
        day, clock = (cell[: match.start()], match[1] + match[2]) if match else _no_minutes(cell)
        date_codes[row] = dates.setdefault(day, len(dates))
        clock_codes[row] = clocks.setdefault(clock, len(clocks))

    def check(bad: NDArray[np.bool_], problem: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise bad_cell(lines[row], name, cells[row], problem)

    days, notes = _days([text.strip().rstrip("T,_ ") for text in dates], name, options)
    seconds, offsets = _clocks(list(clocks))[clock_codes].T
    days = days[date_codes]
    check(np.isnan(days + seconds), "is not a date and time")
    times = from_seconds(days * DAY + seconds - np.nan_to_num(offsets))
    local = np.isnan(offsets)
    check(local != local[0], f"has {'an' if local[0] else 'no'} offset, unlike line {lines[0]}")
    if not local[0]:  # the smallest offset is standard time
        times = times.tz_localize(UTC).tz_convert(timezone(timedelta(seconds=offsets.min())))
    return Stamps(times, bool(seconds.max() == DAY and seconds.min() > 0), notes)


def _no_minutes(cell: str) -> tuple[str, str]:
    """The halves of a date alone, or of one with an hour such as `2024-01-31T05`."""
    match = re.fullmatch(r"(\d{4}-\d\d-\d\d)[T ](\d\d)(Z|[+-]\d\d)?", cell.strip())
    return (match[1], f"{match[2]}:00:00{match[3] or ''}") if match else (cell, "0:00")


def parse_numeric(values: Floats) -> pd.DatetimeIndex | None:
    """Read spreadsheet serials, digits such as 202401311200 or Unix time; NaT where one is not.

    None if the numbers are none of these, as with a row counter.
    """
    typical = np.nanmedian(values)
    if 20_000 < typical < 80_000:
        fitting = np.where((values > 20_000) & (values < 80_000), values, np.nan)
        return from_seconds(np.rint((fitting - 25_569) * DAY))
    for digits in (8, 10, 12, 14):
        if 1950 < typical / 10 ** (digits - 4) < 2100:
            texts = pd.Index([f"{value:.0f}" for value in values])
            form = "%Y%m%d%H%M%S"[: digits - 2]
            times = pd.to_datetime(texts, format=form, errors="coerce").as_unit("us")
            if digits != 10 or np.mean(times.notna()) > 0.9:  # ten digits may be Unix time too
                return times
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < typical / per_second < 5e9:
            seconds = values / per_second
            fitting = np.where((seconds > 3e8) & (seconds < 5e9), seconds, np.nan)
            return from_seconds(fitting).tz_localize(UTC)
    return None


def _days(texts: list[str], name: str, options: Options) -> tuple[Floats, list[str]]:
    """Days since 1970, NaN for what is no date, in the one order of day and month that fits."""
    matches = (NUMERIC_DATE.fullmatch(text) for text in texts)
    example = next((match for match in matches if match and len(match[1]) < 4), None)
    if example is None:
        return np.array([_day(text, "year-first") for text in texts]), []
    orders = ["day-first", "month-first"]
    if example[2] == "-" and len(example[4]) < 4:
        orders.append("year-first")
    readings = {
        order: np.array([_day(text, order) for text in texts])
        for order in ([options.date_order] if options.date_order else orders)
    }
    fewest = min(np.isnan(days).sum() for days in readings.values())
    (order, days), *rivals = [(o, d) for o, d in readings.items() if np.isnan(d).sum() == fewest]
    for rival, other in rivals:
        # No country writes month.day.year with points.
        if not fewest and example[2] != "." and (days != other).any():
            raise ValueError(
                f"column {name!r}: dates such as {texts[int((days != other).argmax())]!r} may be "
                f"{order.replace('-', ' ')} or {rival.replace('-', ' ')}; give "
                f"{options.flag('date_order', order)} or {options.flag('date_order', rival)}"
            )
    return days, [f"dates are {order.replace('-', ' ')}"]


def _day(text: str, order: str) -> float:
    try:
        if match := NUMERIC_DATE.fullmatch(text):
            first, second, third = int(match[1]), int(match[3]), int(match[4])
            if len(match[1]) == 4 or order == "year-first":
                year, month, day = first, second, third
            else:
                year = third
                month, day = (second, first) if order == "day-first" else (first, second)
            found = date(year if year > 99 else year + (2000 if year < 70 else 1900), month, day)
        elif NAMED_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text):
            found = pd.Timestamp(text).date()
        else:
            return np.nan
    except ValueError:
        return np.nan
    return (found - date(1970, 1, 1)).days if 1800 < found.year < 2200 else np.nan


def _clocks(texts: list[str]) -> Floats:
    """Rows of (seconds after midnight, offset in seconds or NaN)."""
    # "04:45-05:00" is an interval, not an offset, if its second half moves with the first.
    halves = [match for text in texts if (match := _UNSPACED_INTERVAL.fullmatch(text.strip()))]
    if len({match[3] for match in halves}) > max(len(halves) / 2, 1):
        texts = [_UNSPACED_INTERVAL.sub(r"\1", text) for text in texts]
    return np.array([_clock(text) for text in texts])


def _clock(text: str) -> tuple[float, float]:
    match = _CLOCK.fullmatch(text.strip().upper())
    if match is None or (match[4] and int(match[1]) > 12):
        return np.nan, np.nan
    hour = int(match[1]) % 12 + 12 * (match[4] == "P") if match[4] else int(match[1])
    seconds = hour * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(",", "."))
    zone = match[5].strip(" ()")
    offset = timedelta(hours=_ZONES[zone]) if zone in _ZONES else utc_offset(zone)
    if seconds > DAY or (zone and offset is None):
        return np.nan, np.nan
    return seconds, np.nan if offset is None else offset.total_seconds()
