"""One column of a file as a series: choosing the column and the rows, then reading them."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import partial

import numpy as np
import pandas as pd

from soo_gym._support.files import PathLike, user_path
from soo_gym.data.options import Options, located
from soo_gym.data.series.order import Reading, put_in_order
from soo_gym.data.series.time_columns import read_times, time_columns, time_like
from soo_gym.data.tables.columns import Table, open_table
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import find_column, has_word, listing, role_of, words
from soo_gym.data.tables.parsing import parse_numbers

_COUNTERS = ("index", "id", "step", "row", "no", "nr", "t", "unnamed 0")


def read_series(
    path: PathLike,
    column: str | None = None,
    where: Mapping[str, object] | None = None,
    timezone: str | tzinfo | None = None,
    *,
    time_column: str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> "pd.Series[float]":
    """Read one column of a CSV, TSV, xlsx or .srw file: numbers as written, oldest first.

    Nothing is converted, resampled or filled; an empty cell is NaN. The index holds the times, or
    row numbers from 0 if the file has none. `attrs["unit"]` is the header's unit or None, and
    `attrs["notes"]` lists what was detected. An ambiguous file raises a ValueError that names the
    argument to give.

    Args:
        path: the file.
        column: a name in any case, or enough of its words. Needed if several columns hold numbers.
        where: picks rows of a long table, as in `{"Name": "A"}`.
        timezone: the zone of times without an offset; other times are converted to it. Without
            it, clock times stay as written, and an hour that daylight saving repeats occurs twice.
        time_column: the column or columns with the time, or "none".
        date_order: "day-first", "month-first" or "year-first".
        decimal: "." or ",".
        missing: further words or numbers that stand for no value, such as -999.
        delimiter: a character, or "comma", "semicolon", "tab" or "bar".
        encoding: of a file without a byte-order mark, such as "cp1250".
        sheet: the name of a workbook's sheet.
        header_line: the header's line, from 1, or 0 if there is no header.
    """
    options = Options(
        column=column,
        where=where,
        timezone=timezone,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        missing=missing,
        delimiter=delimiter,
        encoding=encoding,
        sheet=sheet,
        header_line=header_line,
    )
    with located(path):
        reading = read_column(open_table(user_path(path), options), options)
    index = None if reading.times is None else reading.times.rename("time")
    series = pd.Series(reading.values, index=index, name=reading.name)
    series.attrs.update(unit=reading.unit, notes=reading.notes)
    return series


def read_column(table: Table, options: Options, role: str | None = None) -> Reading:
    """Read the column that `options` names, or else the only one that can serve as `role`."""
    layout = table.layout
    column = _choose_column(table, options, role)
    name = layout.names[column]
    clock = [at for at in time_columns(layout, options) if at != column]
    _check_one_site(table, options)
    cells = table.read([*clock, column], options)
    values, mark = parse_numbers(
        cells.columns[column], cells.lines, name, options, table.decimal_mark(column)
    )
    if np.isnan(values).all():
        raise ValueError(f"column {name!r} has no values")
    notes = [table.form, *(["decimal comma"] if mark == "," else []), *cells.notes]
    times, ends = None, False
    if clock:
        stamps = read_times(layout, clock, cells, options)
        times, ends = stamps.times, stamps.ends
        notes += [f"time from {listing([layout.names[at] for at in clock])}", *stamps.notes]
    unit = layout.units[column]
    reading = Reading(name, unit, values, times, cells.lines, notes, ends, layout.srw)
    return put_in_order(reading, options, partial(_remedy, table, column, options))


def value_columns(table: Table, options: Options) -> list[int]:
    """The columns that are not time, a row counter or a filter."""
    layout = table.layout
    taken = {*time_like(layout), *table.filters(options)}
    if options.time_column is not None:
        taken.update(time_columns(layout, options))
    free = [at for at in range(len(layout.names)) if at not in taken]
    return [at for at in free if not _is_counter(layout, at)] or free


def numeric_columns(layout: Layout, columns: list[int]) -> list[int]:
    """Those of the columns that hold numbers or, failing that, may do so further down."""
    numeric = [at for at in columns if layout.kinds[at] == "number"]
    empty = [at for at in columns if layout.kinds[at] == "missing"]
    named = [at for at in empty if layout.units[at] or role_of(layout.names[at])]
    return sorted(numeric + named) or empty[:1] or columns


def _is_counter(layout: Layout, column: int) -> bool:
    name = words(layout.names[column])
    cells = [cell.strip() for cell in layout.cells(column)]
    if not layout.header:
        return column == 0 and cells == [str(row) for row in range(len(cells))]
    if name not in (*_COUNTERS, f"column {column + 1}"):  # pandas leaves its index unnamed
        return False
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def _choose_column(table: Table, options: Options, role: str | None) -> int:
    layout = table.layout
    if options.column is not None:
        return find_column(layout.names, options.column, options.flag("column"))
    columns = numeric_columns(layout, value_columns(table, options))
    if role is not None:
        columns = [at for at in columns if role_of(layout.names[at]) == role] or columns
    if not columns:
        raise ValueError(f"found no column of values among {listing(layout.names)}")
    if len(columns) > 1:
        raise ValueError(
            f"several columns could hold the values; set {options.flag('column')} to one of "
            f"{listing([layout.names[at] for at in columns])}"
        )
    return columns[0]


def _check_one_site(table: Table, options: Options) -> None:
    """Catch a long table whose sites have stamps of their own, or none, and so never clash."""
    layout = table.layout
    if options.where:
        return
    for at, name in enumerate(layout.names):
        if layout.kinds[at] == "text" and has_word(name, "name|site|turbine|meter|station"):
            labels = list(dict.fromkeys(cell.strip() for cell in layout.cells(at)))
            if 1 < len(labels) <= len(layout.sample) / 2 and not has_word(name, "status|state"):
                raise ValueError(
                    f"column {name!r} names several series ({listing(labels)}); "
                    f"pick one with {options.flag('where', {name: labels[0]})}"
                )


def _remedy(table: Table, column: int, options: Options, *lines: int) -> str:
    """Name the column that tells apart two rows with the same time, if there is one."""
    layout = table.layout
    one, other = table.rows_at(lines)
    differing = [
        at
        for at, name in enumerate(layout.names[: min(len(one), len(other))])
        if at != column
        and one[at] != other[at]
        and (layout.kinds[at] == "text" or has_word(name, "id|site|turbine|meter|station|zone"))
    ]
    if differing:
        name, label = layout.names[differing[0]], one[differing[0]].strip()
        return f"pick one of the table's series with {options.flag('where', {name: label})}"
    return (
        f"remove one, pick rows with {options.flag('where')}, or if the clocks changed give "
        f"{options.flag('timezone')}"
    )
