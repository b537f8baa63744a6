"""A table's time columns combined into one stamp a row."""

import calendar
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, timezone

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, utc_offset
from soo_gym.data.series.dates import LEAP_YEAR, month_number
from soo_gym.data.series.periods import numbered
from soo_gym.data.series.stamps import (
    DAY,
    Timestamps,
    from_seconds,
    parse_clocks,
    parse_numeric,
    parse_text,
    split_stamp,
)
from soo_gym.data.series.time_columns import NUMBERED, zone_in_name
from soo_gym.data.site import Ints
from soo_gym.data.tables.columns import Columns
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import names_end, names_start
from soo_gym.data.tables.parsing import MONTHS, Column, bad_cell, distinct, parse_numbers
from soo_gym.data.tables.text import has_word, plain, unjoined

_LIMITS = {"year": 2200, "month": 12, "day": 31, "day of year": 366, "minute": 60, "second": 60}
_LIMITS |= {"hour": 2400, "period": 2400}


def read_times(
    layout: Layout, columns: Mapping[str, int], read: Columns, options: Options
) -> Timestamps:
    """Combine the columns that `time_columns` chose."""
    name = " + ".join(layout.names[at] for at in columns.values())
    cells = {part: read.columns[at] for part, at in columns.items()}
    parts = {
        part: _part(cells[part], read.lines, layout.names[at], part)
        for part, at in columns.items()
        if part in _LIMITS
    }
    if "date" not in cells:
        dates = _dates_from_parts(parts, cells.get("clock"), name)
    elif layout.kinds[columns["date"]] == "number":
        times = _numeric_times(cells["date"], read.lines, name)
        if len(columns) == 1 or times.tz is not None or (times != times.normalize()).any():
            return _with_zone(Timestamps(times, names_end(name)), layout, columns, options)
        dates = times.to_numpy().astype("datetime64[D]").astype("S10")
    else:
        dates = cells["date"]
    stamps = parse_text(dates, read.lines, name, options, cells.get("clock"))
    if any(names_end(layout.names[at]) for at in columns.values()):
        stamps = replace(stamps, ends=True)
    if "hour" in parts or "period" in parts:
        stamps = _with_time_of_day(stamps, parts, name, layout.periods, options)
    return _with_zone(stamps, layout, columns, options)


def starts_are_named(layout: Layout, columns: Mapping[str, int]) -> bool:
    """Whether the time is named as a start, or is the first half of cells such as `0:00 - 0:15`."""
    interval = re.compile(r":\d\d.* (?:-|–|to|bis) .*\d:\d\d")
    return any(
        names_start(layout.names[at]) or any(map(interval.search, layout.cells(at)[:1]))
        for at in columns.values()
    )


def length_to_the_end(layout: Layout, columns: Mapping[str, int]) -> int | None:
    """The ticks from the first rows' times to those in a column of ends, if they agree."""
    own = columns.get("clock", columns.get("date"))
    if own is None or "hour" in columns or "period" in columns:
        return None
    alike = [at for at in layout.of_kind(layout.kinds[own]) if at != own]
    if len(ends := [at for at in alike if names_end(layout.names[at])]) != 1:
        return None
    pairs = [
        [parse_clocks([split_stamp(cells[at], "?")[1]])[0, 0] for at in (own, *ends)]
        for _, cells in layout.sample[:24]
    ]
    lengths = np.diff(pairs)[:, 0] % DAY
    return int(lengths[0]) * 10**6 if lengths[0] >= 240 and (lengths == lengths[0]).all() else None


def _part(cells: Column, lines: Ints, name: str, part: str) -> Floats:
    codes, texts = distinct(cells)

    def read(text: str) -> float:
        if match := NUMBERED.fullmatch(text):
            return int(match[1])
        if part == "month":
            return month_number(text) or np.nan
        return float(text.replace(",", ".")) if re.fullmatch(r"\d+[.,]\d+", text) else np.nan

    values = np.array([read(text.strip()) for text in texts], np.float64)[codes]
    if (bad := ~(values <= _LIMITS[part])).any():
        raise bad_cell(lines[bad.argmax()], name, cells[bad.argmax()], f"is no {part}")
    return values


def _dates_from_parts(parts: Mapping[str, Floats], clock: Column | None, name: str) -> Column:
    """Dates as text, with the month's name where there is no year."""
    year = parts.get("year")
    if "day of year" in parts:
        days = parts["day of year"].astype(np.int64)
        years = np.array(LEAP_YEAR - (days.max() < 366) if year is None else year, np.int64)
        first = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        dates = pd.DatetimeIndex(first + days - 1)
        month, day = dates.month.to_numpy(np.float64), dates.day.to_numpy(np.float64)
    else:
        month = parts["month"]
        day = parts["day"] if "day" in parts else _counted_days(parts, clock, name)
    digits = (0 if year is None else year) * 10_000 + month * 100 + day
    codes, found = pd.factorize(digits.astype(np.int64))
    texts = [
        f"{each // 10_000:04}-{each // 100 % 100}-{each % 100}"
        if year is not None
        else f"{MONTHS[each // 100 - 1][:3] if each >= 100 else '?'} {each % 100}"
        for each in found.tolist()
    ]
    return np.array(texts, "S")[codes]


def _counted_days(parts: Mapping[str, Floats], clock: Column | None, name: str) -> Floats:
    """The day of the month, for rows that give only the month and the time of day."""
    month = parts["month"]
    if clock is not None:
        codes, texts = distinct(clock)
        time = parse_clocks(texts)[codes, 0]
    else:
        sizes = {"hour": 3600, "minute": 60, "period": 1}
        time = sum((parts.get(part, 0) * size for part, size in sizes.items()), 0 * month)
    run = np.r_[0, np.cumsum(np.diff(month) != 0)]
    days = pd.Series(np.r_[0, np.cumsum(np.diff(time) < 0)])
    day = (days - days.groupby(run).transform("first") + 1).to_numpy(np.float64, copy=True)
    ends = np.flatnonzero(np.diff(run))
    lengths = np.array([calendar.monthrange(LEAP_YEAR - 1, int(each))[1] for each in month[ends]])
    if len(ends):  # the first month may lack its first days
        day[run == 0] += max(lengths[0] - day[ends[0]], 0)
    whole = (day[ends] == lengths) | ((day[ends] == 29) & (lengths == 28))
    if not whole.all() or (np.diff(month)[ends] % 12 != 1).any():
        raise ValueError(
            f"{name} gives no day, and the rows do not fill each month, as with one mean day for "
            "each; the import needs a row for every time"
        )
    return day


def _with_time_of_day(
    stamps: Timestamps,
    parts: Mapping[str, Floats],
    name: str,
    periods: int | None,
    options: Options,
) -> Timestamps:
    hours, minutes = parts.get("hour"), parts.get("minute")
    counted = parts["period"] if hours is None else hours
    if counted.max() > 100 and (counted % 100 < 60).all() and (counted % 5 == 0).all():
        hours, minutes = counted // 100, counted % 100  # as in 0015, 0030, ..., 2400
        seconds, ends = hours * 3600 + minutes * 60, hours.max() == 24 and counted.min() > 0
    elif hours is not None and (minutes is not None or (hours % 1).any()):
        minutes = 0 * hours if minutes is None else minutes
        seconds = hours * 3600 + minutes * 60 + parts.get("second", 0)
        ends = seconds.min() > 0 and seconds.max() == DAY
        if hours.min() == 1 and seconds.max() > DAY:  # hour 1, minute 30 is half past midnight
            seconds, ends = seconds - 3600, minutes.max() == 60
    else:
        return numbered(stamps, hours, parts.get("period"), name, periods, options)
    if seconds.max() > DAY:
        raise ValueError(f"{name} runs past the end of a day, to hour {hours.max():g}")
    later = from_seconds(seconds) - pd.Timestamp(0)
    return replace(stamps, times=stamps.times + later, ends=stamps.ends or bool(ends), clock=None)


def _numeric_times(cells: Column, lines: Ints, name: str) -> pd.DatetimeIndex:
    values, _ = parse_numbers(cells, lines, name, Options(), ".")
    times = None if np.isnan(values).all() else parse_numeric(values)
    if times is None or times.hasnans:
        row = 0 if times is None else int(times.isna().argmax())
        raise bad_cell(lines[row], name, cells[row], "is not a Unix time or a date")
    return times


def _with_zone(
    stamps: Timestamps, layout: Layout, columns: Mapping[str, int], options: Options
) -> Timestamps:
    """Take the zone from the columns' names, a remark above them, or a local time beside them."""
    if stamps.times.tz is not None:
        return stamps
    said = " ".join(f"{layout.names[at]} {layout.remark(at)}" for at in columns.values())
    if (offset := utc_offset(zone_in_name(said))) is not None:
        return replace(stamps, times=stamps.times.tz_localize(timezone(offset)))
    if options.timezone is not None and _utc_is_mentioned(layout, columns):
        note = f"the file says that its times are in UTC; they are converted to {options.timezone}"
    elif (local := _local_twin(layout, columns, options)) is not None:
        note = f"the times are in UTC, as {local!r} has them in {options.timezone}"
    else:
        return stamps
    return replace(stamps, times=stamps.times.tz_localize(UTC), notes=[*stamps.notes, note])


def _utc_is_mentioned(layout: Layout, columns: Mapping[str, int]) -> bool:
    """Whether a name such as `HourUTC`, a unit row, a title or a column of zones says UTC."""
    if any(has_word(layout.names[at], "local") for at in columns.values()):
        return False
    own = [unjoined(layout.headings[at]) for at in columns.values()]
    title = r"\b(?:times?|timestamps?|time ?zone|zeitzone)(?: are| is)?(?: in|:)? utc\W*$"
    return (
        any(zone_in_name(text) == "utc" for text in own)
        or any(re.search(title, plain(each)) for each in layout.titles())
        or any(set(map(plain, layout.cells(at))) == {"utc"} for at in layout.of_kind("text"))
    )


def _local_twin(layout: Layout, columns: Mapping[str, int], options: Options) -> str | None:
    """Another column that holds these times, taken as UTC, on the clock of `options.timezone`."""
    zone, own = options.zone(), columns.get("date")
    if zone is None or own is None or len(columns) > 1 or has_word(layout.names[own], "local"):
        return None
    for at, name in enumerate(layout.names):
        if at == own or layout.kinds[at] != "date" or names_end(name):
            continue
        pairs = np.array([[cells[own], cells[at]] for _, cells in layout.sample], object)
        try:
            ours, theirs = (
                parse_text(each, np.arange(len(each)), name, options).times for each in pairs.T
            )
        except ValueError:
            continue
        local = ours.tz_localize(UTC).tz_convert(zone).tz_localize(None)
        if theirs.tz is None and (local == theirs).all() and (local != ours).any():
            return name
        apart = theirs.tz is None and (theirs != ours).all() and str(zone) != "UTC"
        if apart and has_word(name, "local"):
            options.doubt(
                f"{layout.names[own]!r} is not the local time, which {name!r} holds; if it is in "
                f"UTC, give {options.flag('timezone', 'UTC')}, or else give "
                f"{options.flag('time_column', name)}",
                proven=True,
            )
    return None
