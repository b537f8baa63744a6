"""A file's table: its layout, and the cells of chosen columns and rows."""

from array import array
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from soo_gym.data.options import Options, count
from soo_gym.data.tables.layout import Layout, find_layout
from soo_gym.data.tables.names import find_column, has_word, listing, plain
from soo_gym.data.tables.parsing import Ints, kind, shown_mark
from soo_gym.data.tables.rows import Row, TextRows, open_rows

_SAMPLE_ROWS = 300
_TOTALS = "totals?|sum|summe|gesamt|average|mean|mittelwert|min|max|minimum|maximum"


@dataclass(frozen=True)
class Columns:
    """Some columns of a table, by position, with the line that each row came from."""

    columns: dict[int, list[str]]
    lines: Ints
    notes: list[str]


@dataclass(frozen=True)
class Table:
    """The rows of a file, or of one sheet, with their layout."""

    form: str
    rows: Iterable[Row]
    layout: Layout

    def read(self, columns: Collection[int], options: Options) -> Columns:
        """Collect the columns' cells from the rows that `options.where` keeps."""
        layout, width = self.layout, len(self.layout.names)
        wanted = self.filters(options)
        others: dict[str, None] = {}
        found: dict[int, list[str]] = {column: [] for column in columns}
        appends = [(column, cells.append) for column, cells in found.items()]
        lines = array("q")
        last: deque[Row] = deque(maxlen=20)
        empty = 0
        for line, cells in self.rows:
            if (
                line < layout.first_line or cells == layout.header
            ):  # joined exports repeat the header
                continue
            if not "".join(cells).strip() and not (width == len(cells) == 1):
                empty += 1
                continue
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            elif len(cells) > width and "".join(cells[width:]).strip():
                self._check_long_row(line, cells, options)
            if wanted and any(plain(cells[column]) != value for column, value in wanted.items()):
                if len(others) < 20:
                    others[", ".join(cells[column].strip() for column in wanted)] = None
                continue
            for column, append in appends:
                append(cells[column])
            lines.append(line)
            last.append((line, cells))
        notes = [f"skipped {count(empty, 'empty row')}"] if empty else []
        while last and self._is_footer(last[-1][1]):
            notes.append(f"skipped line {last.pop()[0]}, a total or note below the table")
            lines.pop()
            for kept in found.values():
                kept.pop()
        if not lines:
            raise ValueError(
                f"no row matches {options.flag('where', dict(options.where))}; "
                f"the file has {listing(list(others))}"
                if options.where
                else "found a header but no rows of data"
            )
        return Columns(found, np.array(lines, dtype=np.int64), notes)

    def filters(self, options: Options) -> dict[int, str]:
        """`options.where` by column position."""
        return {
            find_column(self.layout.names, name, options.flag("where")): plain(value)
            for name, value in (options.where or {}).items()
        }

    def rows_at(self, lines: Collection[int]) -> list[list[str]]:
        """The cells on the given lines, for a message."""
        return list(islice((cells for line, cells in self.rows if line in lines), len(lines)))

    def decimal_mark(self, column: int) -> str | None:
        """The decimal mark that the rest of the file suggests for a column."""
        layout = self.layout
        separated_by_commas = isinstance(self.rows, TextRows) and self.rows.delimiter == ","
        if separated_by_commas and not any("," in cell for cell in layout.cells(column)):
            quoted_commas = self._shown_mark() == ","
            return "," if quoted_commas else "."
        return self._shown_mark()

    def _shown_mark(self) -> str | None:
        numeric = [at for at, each in enumerate(self.layout.kinds) if each == "number"]
        return shown_mark(cell for at in numeric for cell in self.layout.cells(at))

    def _check_long_row(self, line: int, cells: list[str], options: Options) -> None:
        """Only text may spill past the header: a stray comma in a number would shift values."""
        # A workbook's cells cannot shift, and notes beside its table are common.
        if isinstance(self.rows, TextRows) and not self._is_footer(cells):
            raise ValueError(
                f"line {line} has {len(cells)} fields but the header has {len(self.layout.names)}; "
                "quote any number that holds the delimiter, or name the header with "
                f"{options.flag('header_line')}"
            )

    def _is_footer(self, cells: list[str]) -> bool:
        kinds = [kind(cell) for cell in cells]
        if {"date", "clock"} & set(kinds):
            return False
        expected = self.layout.kinds
        if any(
            found == "text" and usual != "text" and has_word(cell, _TOTALS)
            for cell, found, usual in zip(cells, kinds, expected, strict=False)
        ):
            return True
        if len(expected) == 1:
            return cells[0].startswith("```")
        in_place_of_time = kinds[0] == "text" and expected[0] != "number"
        remark = any(" " in cell.strip() or cell.startswith("```") for cell in cells)
        return "number" not in kinds and (in_place_of_time or remark)


def open_table(path: Path, options: Options) -> Table:
    """Find the table in a file. Of a workbook's sheets, exactly one must hold data."""
    sources = open_rows(path, options)
    tables = []
    for form, rows in sources.items():
        filled = (row for row in rows if "".join(row[1]).strip())
        try:
            head = list(islice(filled, _SAMPLE_ROWS))
            layout = find_layout(head, options, srw=path.suffix.lower() == ".srw")
        except ValueError:
            if len(sources) == 1:
                raise
        else:
            tables.append(Table(form, rows, layout))
    if not tables:
        raise ValueError(f"found no rows of numbers in {', '.join(sources)}")
    # A cover sheet may hold a few numbers too.
    longest = max(len(table.layout.sample) for table in tables)
    tables = [table for table in tables if len(table.layout.sample) >= min(longest / 2, 24)]
    if len(tables) > 1:
        forms = ", ".join(table.form for table in tables)
        raise ValueError(
            f"several sheets hold data ({forms}); pick one with {options.flag('sheet')}"
        )
    return tables[0]
