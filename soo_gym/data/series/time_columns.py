"""Which columns of a table give the time, and their cells combined into one stamp a row."""

import re
from dataclasses import replace
from datetime import timezone

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, utc_offset
from soo_gym.data.series.stamps import Stamps, parse_numeric, parse_text
from soo_gym.data.tables.columns import Columns
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import (
    find_column,
    has_word,
    listing,
    names_end,
    names_time,
    time_part,
    words,
)
from soo_gym.data.tables.parsing import bad_cell, kind, parse_numbers

_PART_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def time_like(layout: Layout) -> list[int]:
    """Every column that holds time or a part of it, and so no series."""
    parts = [time_part(name) for name in layout.names]
    if "hour" not in parts:  # "min" is then more likely a minimum
        parts = [
            None if words(name) == "min" else part
            for name, part in zip(layout.names, parts, strict=True)
        ]
    return [
        column
        for column, name in enumerate(layout.names)
        if layout.kinds[column] in ("date", "clock")
        or (layout.kinds[column] != "missing" and (names_time(name) or parts[column]))
        or _holds_numeric_time(layout, column)
    ]


def time_columns(layout: Layout, options: Options) -> list[int]:
    """The columns to take the time from, the date first. Empty if the table has no time."""
    given = options.time_column
    if isinstance(given, str):
        given = [] if given == "none" else [given] if given in layout.names else given.split(",")
    if given is not None:
        return [find_column(layout.names, name, options.flag("time_column")) for name in given]
    candidates = time_like(layout)
    parts = {time_part(layout.names[at]): at for at in candidates if layout.kinds[at] == "number"}
    clocks = [at for at in candidates if layout.kinds[at] == "clock"]
    clocks.sort(key=lambda at: names_end(layout.names[at]))
    time_of_day = clocks[:1] or [parts[part] for part in _PART_SECONDS if part in parts]
    dates = [at for at in candidates if layout.kinds[at] == "date"]
    dates = dates or [at for at in candidates if _holds_numeric_time(layout, at)]
    if dates:
        column = _best_date(layout, dates, options)
        dates_only = layout.kinds[column] == "number" or not any(
            re.search(r"\d:\d\d", re.sub(r"\b0?0:00(:00)?", "", cell))
            for cell in layout.cells(column)
        )
        return [column, *time_of_day] if dates_only else [column]
    if {"year", "month", "day"} <= parts.keys():
        return [parts["year"], parts["month"], parts["day"], *time_of_day]
    for at in candidates:
        if layout.kinds[at] == "text" and re.search(r"\d", layout.cells(at)[0]):
            return [at]  # named like time, in a form that `read_times` will report
    return []


def read_times(layout: Layout, columns: list[int], cells: Columns, options: Options) -> Stamps:
    """Combine the time columns."""
    names = [layout.names[column] for column in columns]
    texts = [cells.columns[column] for column in columns]
    lines = cells.lines
    parts = {
        part: _numbers(text, cells, name, options)
        for column, name, text in zip(columns, names, texts, strict=True)
        if (part := time_part(name)) and layout.kinds[column] == "number" and len(columns) > 1
    }
    clock = texts[-1] if len(columns) > 1 and layout.kinds[columns[-1]] == "clock" else None
    if {"year", "month", "day"} <= parts.keys():
        days = zip(parts["year"], parts["month"], parts["day"], strict=True)
        dates = [f"{year:04.0f}-{month:.0f}-{day:.0f}" for year, month, day in days]
    elif len(columns) > 1 + len(parts) + (clock is not None):
        raise ValueError(f"cannot combine {listing(names)} into a date and a time of day")
    elif layout.kinds[columns[0]] == "number":
        times = _numeric_times(texts[0], cells, names[0], options)
        if len(columns) == 1 or times.tz is not None or (times != times.normalize()).any():
            return _with_header_zone(Stamps(times, names_end(names[0])), names[0])
        dates = np.datetime_as_string(times.to_numpy(), unit="D").tolist()
    else:
        dates = texts[0]
    if clock is not None:  # a workbook's dates come with the time 00:00:00
        pairs = zip(dates, clock, strict=True)
        dates = [
            f"{re.sub(r'[ T]0?0:00(:00)?$', '', day)} {time.strip() or '?'}" for day, time in pairs
        ]
    name = " + ".join(names)
    stamps = parse_text(dates, lines, name, options)
    times, ends = stamps.times, stamps.ends or any(map(names_end, names))
    for part, seconds in _PART_SECONDS.items():
        if part in parts:
            values = parts[part]
            if (bad := (values < 0) | (values > (24 if part == "hour" else 60))).any():
                row = int(bad.argmax())
                raise bad_cell(lines[row], name, f"{values[row]:g}", f"is no {part} of a day")
            times = times + pd.to_timedelta(np.rint(values * seconds), unit="s").as_unit("us")
            ends = ends or (part == "hour" and values.min() == 1 and values.max() == 24)
    return _with_header_zone(Stamps(times, bool(ends), stamps.notes), name)


def _with_header_zone(stamps: Stamps, name: str) -> Stamps:
    offset = utc_offset(match[0]) if (match := _header_zone(name)) else None
    if offset is None or stamps.times.tz is not None:
        return stamps
    return replace(stamps, times=stamps.times.tz_localize(timezone(offset)))


def _header_zone(name: str) -> re.Match[str] | None:
    return re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[+-][\d:]+)?(?![a-z])", name.lower())


def _numbers(text: list[str], cells: Columns, name: str, options: Options) -> Floats:
    values, _ = parse_numbers(text, cells.lines, name, Options(prefix=options.prefix), ".")
    if (missing := np.isnan(values)).any():
        row = int(missing.argmax())
        raise bad_cell(cells.lines[row], name, text[row], "is not a time")
    return values


def _numeric_times(text: list[str], read: Columns, name: str, options: Options) -> pd.DatetimeIndex:
    times = parse_numeric(_numbers(text, read, name, options))
    if times is None or times.hasnans:
        row = 0 if times is None else int(times.isna().argmax())
        raise bad_cell(read.lines[row], name, text[row], "is not a Unix time or a date")
    return times


def _holds_numeric_time(layout: Layout, column: int) -> bool:
    if layout.kinds[column] != "number":
        return False
    cells = [cell.replace(",", ".") for cell in layout.cells(column)]
    values = pd.to_numeric(pd.Series(cells), errors="coerce").dropna().to_numpy(np.float64)
    if not len(values) or not np.isfinite(values).all():
        return False
    name = layout.names[column]
    if names_time(name) or has_word(name, "start|end|from|to|von|bis"):
        return parse_numeric(values) is not None
    # Without a telling name, only steady steps in the range of Unix seconds count as time.
    steps = np.diff(values)
    steady = len(steps) > 1 and steps[0] != 0 and np.mean(steps == np.median(steps)) > 0.8
    return bool(steady and 9e8 < values[0] < 2.5e9 and layout.units[column] is None)


def _best_date(layout: Layout, columns: list[int], options: Options) -> int:
    """Choose among "from" and "to" columns, UTC and local ones, and a constant export date."""
    columns = [at for at in columns if len(set(layout.cells(at))) > 1] or columns
    if len(columns) == 1:
        return columns[0]
    starts = [at for at in columns if not names_end(layout.names[at])] or columns
    for preferred in (
        starts,
        [at for at in starts if _header_zone(layout.names[at])],
        [at for at in starts if has_word(layout.names[at], "start|begin|from|von")],
        [at for at in starts if any(":" in c and kind(c) == "date" for c in layout.cells(at))],
    ):
        if len(preferred) == 1:
            return preferred[0]
    raise ValueError(
        f"several columns hold times ({listing([layout.names[at] for at in columns])}); "
        f"pick one with {options.flag('time_column')}"
    )
