"""From a file to one long table, with a row for each time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from soo_gym.data.options import Options
from soo_gym.data.tables.columns import SAMPLE_ROWS, Table, has_columns
from soo_gym.data.tables.day_rows import from_day_rows
from soo_gym.data.tables.headers import second_header
from soo_gym.data.tables.layout import find_layout
from soo_gym.data.tables.nem12 import from_nem12
from soo_gym.data.tables.parsing import TYPED, Row, kind
from soo_gym.data.tables.rows import TextRows, open_rows

Opened = dict[object, dict[str, Iterable[Row]]]  # so that a file with several series opens once


def open_table(path: Path, options: Options, opened: Opened | None = None) -> Table:
    """Find the table in a file. Of a workbook's sheets, exactly one must hold data."""
    opened = {} if opened is None else opened
    key = (path, options.sheet, options.encoding, options.delimiter)
    if key not in opened:
        opened[key] = open_rows(path, options)
    sources, tables = opened[key], []
    for form, rows in sources.items():
        try:
            tables.append(_table(form, rows, options, ".srw" in map(str.lower, path.suffixes)))
        except ValueError:
            if len(sources) == 1:
                raise
    if not tables:
        raise ValueError(f"found no rows of numbers in {', '.join(sources)}")
    if len(tables := _long_ones(tables)) > 1:
        forms = ", ".join(table.form for table in tables)
        raise ValueError(
            f"several sheets hold data ({forms}); pick one with {options.flag('sheet')}"
        )
    return tables[0]


def _table(form: str, rows: Iterable[Row], options: Options, srw: bool) -> Table:
    top = (options.header_line or 0) - SAMPLE_ROWS // 2
    filled = (row for row in rows if row[0] >= top and "".join(row[1]).strip())
    head = list(islice(filled, SAMPLE_ROWS))
    if (table := from_nem12(form, rows, head, options)) is not None:
        return table
    sections = list(_sections(head))
    if options.header_line is not None:
        sections = [each for each in sections if each[-1][0] >= options.header_line][:1] or [head]
    tables = [Table(form, rows, find_layout(each, options, srw=srw)) for each in sections]
    # A summary may stand above the data. Tables further down are met when the rows are read.
    tables = [each for each in tables if has_columns(each.layout.names, options)] or tables
    like_the_data = _long_ones(tables)[0].layout.kinds
    table = next(each for each in tables if each.layout.kinds == like_the_data)
    tabbed = isinstance(rows, TextRows) and rows.delimiter == "\t" and not rows.aligned
    if isinstance(rows, TextRows) and tabbed and _is_out_of_line(table):
        return _table(form, replace(rows, aligned=True), options, srw)
    if table.layout.first_line > sections[0][-1][0]:
        table = replace(table, form=f"{form}; the table on line {table.layout.header[0]}")
    return from_day_rows(table, options) or table


def _is_out_of_line(table: Table) -> bool:
    """Whether values stand under no name while names stand over no values."""
    layout = table.layout
    named = {at for at, name in enumerate(layout.header[1]) if name.strip()}
    filled = {at for at in range(len(layout.names)) if layout.cells(at)}
    return bool(named - filled and filled - named - {0} and filled != set(range(len(filled))))


def _long_ones(tables: list[Table]) -> list[Table]:
    """Without cover sheets and summaries, which may hold a few numbers too."""
    longest = max(len(table.layout.sample) for table in tables)
    return [table for table in tables if len(table.layout.sample) >= min(longest / 2, 24)]


def _sections(head: list[Row]) -> Iterator[list[Row]]:
    """The first rows of a file, cut where a table with another header begins."""
    start = run = last = 0
    for at, (_, cells) in enumerate(head):
        kinds = [each for each in map(kind, cells) if each != "missing"] or ["missing"]
        if kinds[0] not in TYPED and not {"date", "number"} <= set(kinds):
            continue
        if run >= 3 and at > last + 1:
            other = second_header(head[last + 1 : at], head[last][0], head[last][1])
            if other and all(other[1] != above for _, above in head[start:last]):
                yield head[start : last + 1]
                start, run = last + 1, 0
        run, last = run + 1 if at == last + 1 or run >= 3 else 1, at
    yield head[start:]
