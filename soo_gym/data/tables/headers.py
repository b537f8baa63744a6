"""Which rows are a table's header, and where another table begins."""

import re
from collections.abc import Sequence

from soo_gym.data.options import Options
from soo_gym.data.tables.names import names_time, role_of, time_part
from soo_gym.data.tables.parsing import TYPED, Row, kind
from soo_gym.data.tables.text import has_word, plain
from soo_gym.data.tables.units import as_unit, unit_in

_OTHER_UNITS = {"%", "°c", "deg", "degrees", "pa", "hpa", "atm", "w/m2", "kvar", "unit", "units"}
_OTHER_UNITS |= {"rn", "volts", "hz"}
# What loggers put in a row of their own: how each column was sampled, and the form of the time.
_PROCESSING = re.compile(
    r"avg|average|mean|smp|sample|min|max|std|tot|sum|wvc|analog|counter|status"
    r"|[dmy./ -]{8,}[hms: t]*"
)


def header_rows(
    rows: list[Row], seen: list[list[str]], kinds: list[str], options: Options
) -> tuple[int, int | None, int]:
    """The header's first row, its row of names (if any), and the first row of data.

    `seen` holds the kind of every cell, and `kinds` the usual kind in each column.
    """
    data = _first_data_row(rows, seen, kinds)
    lines = [line for line, _ in rows]
    if options.header_line == 0:
        return 0, None, 0
    if options.header_line is None:
        at = _row_of_names(rows, seen, kinds, data)
    elif options.header_line in lines:
        at = lines.index(options.header_line)
    else:
        flag = options.flag("header_line", options.header_line)
        raise ValueError(f"{flag} names an empty line, or one below the file's end")
    if at is None:
        return data, None, data
    names, first = rows[at][1], at + 1
    for below in range(at + 1, min(max(data, at + 2), len(rows))):
        cells = rows[below][1]
        dateless = any(
            a == "date" and b == "missing" for a, b in zip(kinds, seen[below], strict=False)
        )
        after_units = below == first == at + 2 and len(kinds) > 1  # as with "Avg, Max"
        untyped = not set(seen[below]) & set(TYPED)
        if _annotates(cells, names) or (untyped and below == first and (dateless or after_units)):
            first = below + 1
    top = at
    while top and lines[top - 1] + 1 == lines[top] and len(rows[top - 1][1]) == len(names):
        top -= 1
    return top, at, first


def second_header(between: Sequence[Row], line_before: int, names: list[str]) -> Row | None:
    """The header of another table, among the rows that interrupt a table's data.

    A row of bad cells is no header, so one must be set apart or have a name that columns have.
    """
    for line, cells in between:
        kinds = [kind(cell) for cell in cells]
        filled = [cell for cell in cells if cell.strip()]
        if kinds.count("text") >= min(2, len(names)) and not set(kinds) & set(TYPED):
            apart = line > line_before + 1 and len(filled) > 1
            if apart or any(map(_is_known_name, filled)):
                return line, cells
    return None


def padded(cells: list[str], width: int) -> list[str]:
    """The first `width` cells, with empty ones for those that a row lacks."""
    return (cells + [""] * width)[:width]


def _first_data_row(rows: list[Row], seen: list[list[str]], kinds: list[str]) -> int:
    typed = [column for column, each in enumerate(kinds) if each in TYPED]
    dates = [column for column in typed if kinds[column] == "date"]
    seen = [padded(row, len(kinds)) for row in seen]
    for at, row in enumerate(seen):
        if _counts_through_a_day(rows[at][1]):
            continue
        fits = sum(row[column] == kinds[column] for column in typed)
        words_instead = sum(row[column] == "text" for column in typed)
        if not (any(row[column] == "date" for column in dates) if dates else fits > words_instead):
            continue
        # A site row can pass for data, but the header is still to come.
        reach = 4 if len(rows[at][1]) * 2 > len(kinds) else 30
        header_follows = len(typed) > 1 and any(
            all(later[column] == "text" for column in typed)
            and (fits < len(typed) or (not dates and any(map(_is_known_name, cells))))
            for later, (_, cells) in zip(seen[at + 1 : at + reach], rows[at + 1 :], strict=False)
        )
        if not header_follows:
            return at
    return len(rows)


def _row_of_names(
    rows: list[Row], seen: list[list[str]], kinds: list[str], data: int
) -> int | None:
    used = sum(each != "missing" for each in kinds)
    for at in range(data):
        if seen[at].count("clock") * 2 > used > 6 or _counts_through_a_day(rows[at][1]):
            return at
    wide = [
        at
        for at in range(data)
        if "text" in seen[at]
        and len(seen[at]) >= min(used, 2)
        and sum(each != "missing" for each in seen[at]) * 2 >= used
    ]
    wordy = [at for at in wide if seen[at].count("text") > sum(map(seen[at].count, TYPED))]
    while len(wordy) > 1 and wordy[-1] - wordy[-2] <= 2:
        above, nearest = (rows[at][1] for at in wordy[-2:])
        adjacent = rows[wordy[-2]][0] + 1 == rows[wordy[-1]][0]
        # A first row of bad cells looks like a header, so known names win.
        known = all(_is_known_name(cell) and len(cell.split()) <= 3 for cell in above)
        bad_cells = known and all(nearest) and not any(map(_is_known_name, nearest))
        # So does a name over the times, as in "Time, Load" above ", Building A".
        subtitle = len(above) == len(nearest) and not nearest[0] and names_time(above[0])
        if not (_annotates(nearest, above) or (adjacent and (bad_cells or subtitle))):
            break
        wordy.pop()
    return (wordy or wide)[-1] if wide else None


def _counts_through_a_day(cells: list[str]) -> bool:
    """Whether a row names its columns 1 to 24, or further, after a word such as `Date`."""
    hours = [str(hour) for hour in range(4, 24)]
    numbers = [cell.strip().lstrip("0") for cell in cells]
    at = numbers.index("4") if "4" in numbers else 0
    return (
        numbers[at : at + 20] == hours
        and "date" not in map(kind, cells)
        and kind(cells[0]) != "number"
    )


def _is_known_name(cell: str) -> bool:
    known = role_of(cell) or unit_in(cell) or names_time(cell) or time_part(cell)
    return bool(known or plain(cell) == "value")


def _annotates(cells: list[str], above: list[str]) -> bool:
    """Whether a row holds units or the like for the names above it."""
    filled = [plain(cell) for cell in cells if cell.strip()]
    if set(filled) == {"-"}:
        return True
    if any(kind(cell) in TYPED for cell in filled):
        return False
    if len(cells) > 1 and len(filled) == 1 and names_time(cells[0]):
        return True  # pandas gives the index's name a row of its own
    timed = any(names_time(cell) and cell not in ("utc", "ts") for cell in filled)
    named_above = any(map(names_time, above)) and not has_word(above[0], "^time zone")
    if timed and above[0].strip() and not named_above:
        return False  # a header such as "Time, kW"
    return all(map(_PROCESSING.fullmatch, filled)) or any(
        as_unit(cell) or cell in _OTHER_UNITS or re.fullmatch(r"\[.*\]|\(.*\)", cell)
        for cell in filled
    )
