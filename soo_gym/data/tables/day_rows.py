"""A table with a row for each day and a column for each time of day, as a long table."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from itertools import count, islice, pairwise
from typing import Any

from soo_gym.data.options import Options, several
from soo_gym.data.tables.columns import SAMPLE_ROWS, Skipped, Table
from soo_gym.data.tables.headers import padded
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import find_column, names_time, role_of, time_part
from soo_gym.data.tables.parsing import Row, Rows, kind
from soo_gym.data.tables.sources import check_rows
from soo_gym.data.tables.text import has_word, listing, plain

PERIODS = (24, 48, 96, 144, 288, 1440)  # in a day
_CLOCK = r"(\d\d?)[:h.](\d\d)(?::00)? ?(?:([ap])\.?m\.?)?"
_SLOT = re.compile(
    rf"(\D*?)(?:{_CLOCK}|(\d+) ?(?:([ap])m)?)( ?(?:-|–|to|bis) ?\d[\d:.]*(?: ?[ap]m)?)?(\D*)"
)
_REPEAT = re.compile(
    r"(?<=\d)[abx](?![a-z])|\*|[ _]?\(?(?:dst|dup\w*|repeat\w*)\)?"
)  # as in 2A, 2B
THINGS = (
    r"(?:meter|mt|site|turbine|wtg|zone|house|home|building|customer|bus|node|gen|unit|id|feeder"
    r"|circuit|channel|inverter|string|sensor|station|plant|flat|member|scenario|lag|feature)s?"
)


def long_table(
    form: str, kinds: Mapping[str, str], rows: Callable[[], Iterator[Row]], **known: Any
) -> Table:
    """The table that a reader of another layout yields, with the kind of each named column.

    `known` holds further fields of its layout.
    """
    names, sample = list(kinds), list(islice(rows(), SAMPLE_ROWS))
    layout = Layout(names, [None] * len(names), list(kinds.values()), sample, names)
    return Table(form, Rows(rows), replace(layout, **known))


def from_day_rows(table: Table, options: Options) -> Table | None:
    """The date and labels of each value, with the number of its period; None for other tables."""
    layout = table.layout
    found = _time_of_day_columns(layout, options) if _has_one_row_a_day(layout) else None
    if found is None:
        return None
    name, slots, periods = found
    first, last = min(slots), max(slots)
    labels = [
        at
        for at, each in enumerate(layout.names)
        if at not in slots and layout.cells(at) and each not in (name, "period")
        if not _slot(each, clocks_only=True)
    ]
    width, hour = len(layout.names), periods // 24 if last - first < len(slots) else 0
    numbers = list(slots.values())
    repeated = [number in numbers[:at] for at, number in enumerate(numbers)]

    def rows() -> Iterator[Row]:
        days = table.kept(replace(options, column=None), Skipped(), ragged=True)
        for done, (line, cells) in enumerate(days):
            check_rows(done * periods)
            extra, cells = _without_extra_hour(line, cells, width, last, hour)
            known = [cells[at] for at in labels]
            for at, number, again in zip(slots, numbers, repeated, strict=True):
                if not again or (kind(cells[at]) != "missing" and cells[at].strip("0., ")):
                    yield line, [*known, str(number), cells[at]]
            for number, cell in enumerate(extra, max(numbers) + 1):
                yield line, [*known, str(number), cell]

    # Other numbers, such as a customer's or the day's total, are labels and no series.
    dating = [
        at
        for at in labels
        if names_time(layout.names[at]) or time_part(layout.names[at]) or _holds_dates(layout, at)
    ]
    kinds = {layout.names[at]: layout.kinds[at] if at in dating else "text" for at in labels}
    form = f"{table.form}; a row for each day, with {len(slots)} columns"
    kinds |= {"period": "number", name: "number"}
    units = [*[None] * (len(kinds) - 1), layout.units[first]]
    return long_table(form, kinds, rows, units=units, above=layout.above, periods=periods)


def _without_extra_hour(
    line: int, cells: list[str], width: int, last: int, hour: int
) -> tuple[list[str], list[str]]:
    """Split off the hour by which a row is longer when the clocks change, or pad a shorter one."""
    more, end = len(cells) - width, last + 1
    if more == -hour:
        return [], [*cells[: end - hour], *[""] * hour, *cells[end - hour :]]
    extra, spilt = cells[end : end + hour], "".join(cells[width:]).strip()
    whole_hour = 0 < hour == len(extra) and all(extra)
    if spilt and whole_hour and not "".join(cells[width + hour :]).strip():
        return extra, padded([*cells[:end], *cells[end + hour :]], width)
    if spilt:
        raise ValueError(f"line {line} has {len(cells)} fields but the header has {width}")
    return [], padded(cells, width)


def _holds_dates(layout: Layout, column: int) -> bool:
    compact = [re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d", cell) for cell in layout.cells(column)]
    return layout.kinds[column] == "date" or (bool(compact) and all(compact))


def _has_one_row_a_day(layout: Layout) -> bool:
    """Whether the table has dates, but no time of day below its header."""
    parts = set(map(time_part, layout.names))
    dates = [at for at in range(len(layout.names)) if _holds_dates(layout, at)]
    dates = dates or [at for at, name in enumerate(layout.names) if has_word(name, "date|datum")]
    if "hour" in parts or "clock" in layout.kinds or not (dates or parts & {"day", "day of year"}):
        return False
    cells = layout.cells(dates[0]) if dates else []
    return len({clock for cell in cells for clock in re.findall(r"\d\d?:\d\d", cell)[:1]}) <= 1


def _slot(name: str, *, clocks_only: bool = False) -> tuple[str, int, bool] | None:
    """A name without its time of day, that time in minutes or as a number, and which it is."""
    match = _SLOT.fullmatch(_REPEAT.sub("", plain(name)))
    if match is None or (clocks_only and match[2] is None):
        return None
    rest, half = f"{match[1]} {match[8]}".strip(" _-:"), match[4] or match[6]
    if match[2] is None and not half:
        return rest, int(match[5]), False
    hour = int(match[2] or match[5])
    return rest, (hour % 12 + 12 * (half == "p") if half else hour) * 60 + int(match[3] or 0), True


def _time_of_day_columns(
    layout: Layout, options: Options
) -> tuple[str, dict[int, int], int] | None:
    """The values' name, each column's period from 1, and the number of periods in a day."""
    numeric = layout.of_kind("number", "missing")
    if not layout.header[1]:
        filled = [at for at in numeric if len(layout.cells(at)) * 2 > len(layout.sample)]
        slots = dict(zip((at for at in filled if not _holds_dates(layout, at)), count(1)))
        whole_day = len(slots) in PERIODS and options.step is None
        return ("value", slots, len(slots)) if whole_day else None
    groups: dict[tuple[str, bool], dict[int, int]] = {}
    for at in numeric:
        if slot := _slot(layout.header[1][at]):
            groups.setdefault((slot[0], slot[2]), {})[at] = slot[1]
    found = {}
    for (name, clocks), columns in groups.items():
        if len(columns) >= (4 if clocks else 23) and not has_word(name, THINGS):
            numbered = _periods(list(columns.values()), clocks)
            if numbered is not None:
                label = name if role_of(name) or (name and len(groups) > 1) else "value"
                found[label] = dict(zip(columns, numbered[0], strict=True)), numbered[1]
    if len(found) > 1 and options.column is None:
        raise ValueError(
            f"each day has several series; set {options.flag('column')} to one of {list(found)}"
        )
    names = list(found)
    if not found or _asks_for_days(layout, names, options):
        return None
    if any(_slot(str(name)) for name in several(options.column)):
        raise ValueError(
            "the columns are times of day, which are read together; "
            f"set {options.flag('column')} to {listing(names)}, or leave it out"
        )
    at = find_column(names, several(options.column)[0], options.flag("column")) if names[1:] else 0
    return names[at], *found[names[at]]


def _asks_for_days(layout: Layout, series: list[str], options: Options) -> bool:
    """Whether the options name a column with one value for each day, such as its total."""
    if options.row_length() == timedelta(days=1):
        return options.column is not None
    asked = {plain(name) for name in several(options.column) if not _slot(str(name))}
    return bool(asked.intersection(map(plain, layout.names)).difference(series))


def _periods(times: list[int], clocks: bool) -> tuple[list[int], int] | None:
    if not clocks and max(times) in range(2300, 2401):  # as in 0015, 0030, ..., 2400
        times, clocks = [time // 100 * 60 + time % 100 for time in times], True
    if not clocks:
        numbers = [time + (min(times) == 0) for time in times]
        whole = set(numbers) == set(range(1, max(numbers) + 1))
        periods = next((n for n in PERIODS if n <= max(numbers) <= n + n // 24), None)
        return (numbers, periods) if whole and periods else None
    step = Counter(b - a for a, b in pairwise(times)).most_common(1)[0][0]
    ends = times[0] == step
    times = [time or 1440 * ends for time in times]
    if step <= 0 or 1440 % step or any(time % step for time in times) or min(times) < times[0]:
        raise ValueError(
            "the columns are named after times of day, but do not run evenly through one date; "
            "rearrange the table with a row for each time"
        )
    return [time // step + (not ends) for time in times], 1440 // step
