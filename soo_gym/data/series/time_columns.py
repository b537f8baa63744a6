"""Which columns of a table give the time, and what each of them holds."""

import re
from itertools import groupby

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, several
from soo_gym.data.series.stamps import parse_numeric
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import (
    names_end,
    names_issue,
    names_start,
    names_time,
    role_of,
    time_part,
)
from soo_gym.data.tables.parsing import kind
from soo_gym.data.tables.text import has_word, listing, words

# A period's number: 7, H07, 2B in a repeated hour, or an hour as 06-07.
NUMBERED = re.compile(
    r"[a-z]{0,4}\s?(\d{1,4})(?:[.,]0+)?(?:\s?[-–]\s?\d\d?|[abx*]|\s?dst)?", re.IGNORECASE
)
_NUMBER = re.compile(r" *[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)? *", re.ASCII)
_HOUR_WORDS = "hour|hr|he|stunde|hora|ora|heure|uur"
_EDIT_WORDS = r"revis\w+|(?:last ?)?(?:updated?|modified|changed)"
_POINT_WORDS = "start|end|from|to|von|bis|target|valid"
_PERIOD_WORDS = r"\w*period[eo]?|sp|slot|interval|int|ptu|isp|quarter|qh|half ?hour|block"


def time_like(layout: Layout) -> dict[int, str]:
    """Every column that holds time or a part of it, and so no series, with what it holds.

    That is "date", "clock", "period", a `time_part`, or "unread" if only its name speaks of time.
    """
    found = {at: part for at in range(len(layout.names)) if (part := _holds(layout, at))}
    if "hour" not in found.values():  # "min" is then more likely a minimum
        found = {at: part for at, part in found.items() if words(layout.names[at]) != "min"}
    dates = [at for at, part in found.items() if part == "date"]
    if dates and not {"clock", "hour", "period"} & set(found.values()):
        numbers = [at for at in layout.of_kind("number") if at not in found]
        counting = [at for at in numbers if numbers[1:] and _numbers_each_day(layout, at, dates[0])]
        found |= dict.fromkeys(counting[:1], "period")
    return found


def time_columns(layout: Layout, options: Options, taken: list[int]) -> dict[str, int]:
    """The columns to take the time from, by what they hold. Empty if the table has no dates."""
    found = {at: part for at, part in time_like(layout).items() if at not in taken}
    if options.time_column is not None:
        return named_time_columns(layout, options.time_column, options.flag("time_column"))
    by_end = sorted(found, key=lambda at: names_end(layout.names[at]))
    parts = {found[at]: at for at in reversed(by_end)}
    of_day = ("clock",) if "clock" in parts else ("hour", "minute", "second", "period")
    time_of_day = {part: parts[part] for part in of_day if part in parts}
    if dates := [at for at, part in found.items() if part == "date"]:
        written = [at for at in dates if layout.kinds[at] == "date"]
        column = _best_date(layout, written or dates, options)
        return {"date": column} | (time_of_day if dates_only(layout, column) else {})
    year = {"year": parts["year"]} if "year" in parts else {}
    for needed in [("month", "day"), ("day of year",), *([("month",)] if time_of_day else [])]:
        if set(needed) <= parts.keys():
            return year | {part: parts[part] for part in needed} | time_of_day
    for at in layout.of_kind("text"):
        if found.get(at) == "unread" and re.search(r"\d", layout.cells(at)[0]):
            return {"date": at}  # in a form that `read_times` will report
    return {}


def named_time_columns(layout: Layout, given: object, option: str) -> dict[str, int]:
    """The columns that an option names, the date first, by what they hold."""
    names = [each for name in several(given) for each in _split_names(layout, str(name))]
    columns = [layout.find(name, option) for name in names if name != "none"]
    held = [_holds(layout, at) for at in columns]
    parts = [
        part if part not in (None, "unread") and len(columns) > 1 else "period" if place else "date"
        for place, part in enumerate(held)
    ]
    dating = {"date", "month", "day of year"} & set(parts)
    if columns and (len(set(parts)) < len(parts) or len(dating) != 1):
        raise ValueError(f"cannot combine {listing(names)} into a date and a time of day")
    return {str(part): column for part, column in zip(parts, columns, strict=True)}


def zone_in_name(name: str) -> str:
    """`utc` or `utc+1`, if a column's name says so."""
    match = re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[+-][\d:]+)?(?![a-z])", name.lower())
    return match[0] if match else ""


def sample_numbers(layout: Layout, column: int) -> Floats:
    """The numbers among a column's first cells."""
    cells = (cell.replace(",", ".") for cell in layout.cells(column))
    return np.array([cell for cell in cells if _NUMBER.fullmatch(cell)], np.float64)


def _split_names(layout: Layout, text: str) -> list[str]:
    return [text] if words(text) in map(words, layout.names) else text.split(",")


def _holds(layout: Layout, column: int) -> str | None:
    name, held = layout.names[column], layout.kinds[column]
    if held in ("date", "clock", "missing"):
        return None if held == "missing" else held
    if _holds_numeric_time(layout, column):
        return "date"
    part = time_part(name)
    if part == "day" and _has_day_and_night(layout):
        return None
    if part and (held == "number" or part == "month"):
        return part
    hourly = part == "hour" or (has_word(name, _HOUR_WORDS) and not has_word(name, "half|quarter"))
    if layout.units[column] is None and not role_of(name):
        if (hourly or has_word(name, _PERIOD_WORDS)) and _counts(layout, column):
            return "hour" if hourly else "period"
        if names_time(name) and _counts(layout, column) and "date" in layout.kinds:
            return "period"
    return "unread" if part or names_time(name) else None


def _has_day_and_night(layout: Layout) -> bool:
    """Whether a column named `Day` is a tariff's, and no part of a date."""
    night = any(has_word(name, "^(?:night|nacht|nuit)") for name in layout.names)
    return night and "month" not in map(time_part, layout.names)


def _counts(layout: Layout, column: int) -> bool:
    """Whether a column's cells mostly go up, or down, by one, or by steps such as 0015, 0030."""
    matches = [NUMBERED.fullmatch(cell.strip()) for cell in layout.cells(column)]
    if not any(matches) or matches.count(None) > 2:  # a total and a note may stand below
        return False
    numbers = np.array([int(match[1]) for match in matches if match])
    if len(numbers) > 3 and numbers[-1] > 2 * numbers[:-1].max():  # the total itself
        numbers = numbers[:-1]
    steps = np.abs(np.diff(numbers))
    steps = steps[steps > 0]
    if not len(steps):  # as in a long table, or with a row an hour
        return layout.periods is not None or (len(numbers) >= 100 and numbers[0] <= 1)
    as_clock = numbers.max() <= 2400 and (numbers % 100 < 60).all() and (numbers % 5 == 0).all()
    by_one = numbers.max() <= 1500 and np.mean(steps == 1) > 0.6
    return bool(by_one or (as_clock and numbers.max() > 100))


def _numbers_each_day(layout: Layout, column: int, date: int) -> bool:
    """Whether a column counts from 0 or 1 within each date, whatever its name."""
    days = [list(rows) for _, rows in groupby(layout.sample, lambda row: row[1][date])]
    if layout.units[column] or len(days) * 12 > len(layout.sample) or not _counts(layout, column):
        return False
    return all(
        min(cells[column].strip().zfill(4) for _, cells in day) <= "0001"
        for day in days[1:-1] or days[-1:]
    )


def dates_only(layout: Layout, column: int, *, midnight: bool = True) -> bool:
    """Whether a column of dates has no time of day, or with `midnight` none but 00:00."""
    if layout.kinds[column] == "number":
        times = parse_numeric(sample_numbers(layout, column))
        return times is not None and times.tz is None and bool((times == times.normalize()).all())
    ignored = r"(?<![\d:])(?:0?0:00(:00)?(?![\d:])|12:00(:00)? ?AM)|[+-]\d\d:\d\d$"
    cells = (re.sub(ignored, "", cell) if midnight else cell for cell in layout.cells(column))
    return not any(re.search(r"\d:\d\d|\d{8}[T :_]\d|-\d\d[T ]\d\d\b", cell) for cell in cells)


def _holds_numeric_time(layout: Layout, column: int) -> bool:
    if layout.kinds[column] != "number":
        return False
    values = sample_numbers(layout, column)
    if not len(values) or not np.isfinite(values).all():
        return False
    name = layout.names[column]
    if names_time(name) or names_issue(name) or has_word(name, _POINT_WORDS):
        return parse_numeric(values) is not None
    if time_part(name) == "day" or not layout.header[1]:
        compact = ((values > 19_500_000) & (values < 21_000_000)).all() and len(values) > 1
        if compact and (times := parse_numeric(values)) is not None and not times.hasnans:
            return True
    # Without a telling name, only steady steps in the range of Unix seconds count as time.
    steps = np.diff(values)
    steady = len(steps) > 1 and steps[0] != 0 and np.mean(steps == np.median(steps)) > 0.8
    return bool(steady and 9e8 < values[0] < 2.5e9 and layout.units[column] is None)


def _best_date(layout: Layout, columns: list[int], options: Options) -> int:
    """Choose among "from" and "to" columns, UTC and local ones, and a constant export date."""
    columns = [at for at in columns if not has_word(layout.names[at], _EDIT_WORDS)] or columns
    variety = {at: len(set(layout.cells(at))) for at in columns}
    columns = [at for at in columns if variety[at] > 1] or columns
    columns = [at for at in columns if not names_issue(layout.names[at])] or columns
    if len(columns) == 1:
        return columns[0]
    starts = [at for at in columns if not names_end(layout.names[at])] or columns
    timed = [at for at in starts if any(":" in c and kind(c) == "date" for c in layout.cells(at))]
    by_day = [at for at in starts if at not in timed and 2 * variety[at] < len(layout.sample)]
    for preferred in (
        starts,
        [at for at in starts if zone_in_name(f"{layout.names[at]} {layout.remark(at)}")],
        [at for at in starts if names_start(layout.names[at])],
        # A time that changes no more often than a date beside it is not that of the row.
        [at for at in timed if not (by_day and variety[at] <= max(variety[x] for x in by_day))],
        [at for at in starts if names_start(layout.headings[at])],
    ):
        if len(preferred) == 1:
            return preferred[0]
    raise ValueError(
        f"several columns hold times ({listing([layout.names[at] for at in columns])}); "
        f"pick one with {options.flag('time_column')}"
    )
