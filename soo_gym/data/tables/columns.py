"""A table's rows of data, and the cells of chosen columns in the rows that the user wants."""

import csv
from array import array
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from soo_gym.data.options import Options, count, several
from soo_gym.data.site import Ints
from soo_gym.data.tables.bulk import read_in_bulk
from soo_gym.data.tables.headers import padded, second_header
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import fitting_columns
from soo_gym.data.tables.parsing import TYPED, Column, Row, distinct, kind, shown_mark
from soo_gym.data.tables.rows import TextRows
from soo_gym.data.tables.text import has_word, listing, plain
from soo_gym.data.tables.units import as_unit

SAMPLE_ROWS = 300
_TOTALS = "totals?|sum|summe|gesamt|average|mean|mittelwert|min|max|minimum|maximum"
_label = lru_cache(maxsize=2**12)(plain)


@dataclass
class Skipped:
    """What was passed over."""

    notes: list[str] = field(default_factory=list)
    labels: dict[str, None] = field(default_factory=dict)  # of the rows that `where` left out
    headers: list[int] = field(default_factory=list)  # the lines that repeat the header
    titled: bool = False  # one of them stands below a new title


@dataclass(frozen=True)
class Columns:
    """Some columns of a table, by position, with the line that each row came from."""

    columns: dict[int, Column]
    lines: Ints
    skipped: Skipped


@dataclass(frozen=True)
class Table:
    """The rows of a file, or of one sheet, with their layout."""

    form: str
    rows: Iterable[Row]
    layout: Layout

    def read(self, texts: Collection[int], numbers: Collection[int], options: Options) -> Columns:
        """Collect the columns' cells, and the filters', from the rows that `where` keeps."""
        texts = {*texts, *self.filters(options)}
        if (read := self._in_bulk(texts, set(numbers) - texts, options)) is not None:
            return read
        found: dict[int, list[str]] = {column: [] for column in (*texts, *numbers)}
        appends = [(column, cells.append) for column, cells in found.items()]
        lines, skipped = array("q"), Skipped()
        for line, cells in self.kept(options, skipped):
            for column, append in appends:
                append(cells[column])
            lines.append(line)
        columns = {column: np.array(cells, object) for column, cells in found.items()}
        return Columns(columns, np.array(lines, dtype=np.int64), skipped)

    def kept(self, options: Options, skipped: Skipped, *, ragged: bool = False) -> Iterator[Row]:
        """The rows of data that `where` keeps, as wide as the header unless they may be ragged."""
        width, wanted = len(self.layout.names), self.filters(options)
        aligned = isinstance(self.rows, TextRows) and self.rows.aligned
        last: deque[Row] = deque()  # held back, as they may be totals or notes
        for line, cells in self._body(options, skipped):
            full = cells if len(cells) >= width else padded(cells, width)
            if len(cells) > width and not ragged and "".join(cells[width:]).strip():
                self._check_long_row(line, cells, options)
            if aligned and len(cells) < width and not self._is_footer(cells):
                raise ValueError(f"line {line} lacks a value, and its tabs do not show which")
            if wanted and any(_label(full[at]) not in labels for at, labels in wanted.items()):
                skipped.labels[", ".join(full[at].strip() for at in wanted)] = None
                continue
            last.append((line, cells if ragged else full))
            if len(last) > 20:
                yield last.popleft()
        while last and self._is_footer(last[-1][1]):
            skipped.notes.append(f"skipped line {last.pop()[0]}, a total or note below the table")
        if not last and options.where:
            raise self.no_match(options, skipped)
        if not last:
            raise ValueError("found a header but no rows of data")
        yield from last

    def filters(self, options: Options) -> dict[int, set[str]]:
        """The values that `options.where` keeps, by column position."""
        wanted: dict[int, set[str]] = {}
        for name, values in (options.where or {}).items():
            column = self.layout.find(name, options.flag("where"))
            wanted.setdefault(column, set()).update(map(plain, several(values)))
        return wanted

    def no_match(self, options: Options, skipped: Skipped, what: str = "") -> ValueError:
        """The error for a condition that keeps no row."""
        return ValueError(
            f"no row matches {what}{options.flag('where', dict(options.where or {}))}; "
            f"the file has {listing(list(skipped.labels)) or 'no others'}"
        )

    def decimal_mark(self, column: int, options: Options) -> str | None:
        """The decimal mark that the options, the column's first cells or the others suggest."""
        layout = self.layout
        if mark := options.decimal or shown_mark(layout.cells(column)):
            return mark
        mark = shown_mark(cell for at in layout.of_kind("number") for cell in layout.cells(at))
        separated_by_commas = isinstance(self.rows, TextRows) and self.rows.delimiter == ","
        if separated_by_commas and not any("," in cell for cell in layout.cells(column)):
            return mark or "."
        return mark

    def _key(self) -> int:
        """The column whose cell shows best that a row holds data."""
        kinds = self.layout.kinds
        return next((kinds.index(each) for each in ("date", "clock", "number") if each in kinds), 0)

    def _body(self, options: Options, skipped: Skipped) -> Iterator[Row]:
        """The rows down to the next table, without empty ones and repeated headers."""
        layout, key = self.layout, self._key()
        between: list[Row] = []  # rows that may be bad data, notes, or the top of another table
        empty, previous = 0, layout.first_line - 1
        for row in self.rows:
            line, cells = row
            if line < layout.first_line:
                continue
            cell = cells[key] if key < len(cells) else ""
            if (cell[:1].isdigit() and not between) or kind(cell) == layout.kinds[key]:
                if between:
                    between = self._without_repeated_header(between, options, skipped)
                    if self._ends_at(between, previous, options, skipped):
                        break
                    yield from between
                between, previous = [], line
                yield row
            elif not "".join(cells).strip() and not len(layout.names) == len(cells) == 1:
                empty += 1
            elif cells == layout.header[1] or cells not in layout.above:
                between.append(row)
        else:
            typed = [at for at, row in enumerate(between) if set(map(kind, row[1])) & set(TYPED)]
            above = between[: typed[-2]] if len(typed) >= 2 else []
            if not self._ends_at(above, previous, options, skipped):
                yield from (row for row in between if row[1] != layout.header[1])
        if empty:
            skipped.notes.insert(0, f"skipped {count(empty, 'empty row')}")

    def _without_repeated_header(
        self, between: list[Row], options: Options, skipped: Skipped
    ) -> list[Row]:
        """Joined exports repeat the header. With other units, it begins another table."""
        layout = self.layout
        at = next((at for at, row in enumerate(between) if row[1] == layout.header[1]), None)
        if at is None or any(as_unit(cell) for _, cells in between[at + 1 :] for cell in cells):
            return between
        data = [row for row in between[:at] if self._lacks_only_time(row[1])]
        if len(data) < at:  # so it may with another title, but two values for one date are noticed
            if options.header_line is not None or layout.kinds[self._key()] != "date":
                return between
            skipped.titled = True
        skipped.headers.append(between[at][0])
        return [*data, *between[at + 1 :]]

    def _ends_at(self, between: list[Row], line: int, options: Options, skipped: Skipped) -> bool:
        """Whether another table starts in these rows. It must be clear that ours is meant."""
        repeated = (row for row in between if row[1] == self.layout.header[1])
        other = next(repeated, None) or second_header(between, line, self.layout.names)
        if other is None:
            return False
        if options.header_line is None and has_columns(other[1], options):
            options.doubt(self.second_table(other[0], options), proven=True)
        skipped.notes.append(f"skipped another table, from line {other[0]}")
        return True

    def second_table(self, line: int, options: Options) -> str:
        """The advice for a file with another table on this line."""
        flags = (options.flag("header_line", at) for at in (self.layout.header[0], line))
        return f"another table starts at line {line}; read one of them with {' or '.join(flags)}"

    def _in_bulk(self, texts: set[int], numbers: set[int], options: Options) -> Columns | None:
        layout, rows, key = self.layout, self.rows, self._key()
        short = len(layout.sample) + len(layout.above) < SAMPLE_ROWS
        if short or not numbers or not isinstance(rows, TextRows) or rows.aligned:
            return None
        marks = {at: self.decimal_mark(at, options) for at in numbers}
        if (read := read_in_bulk(rows, layout, {*texts, key} - numbers, marks)) is None:
            return None
        columns, last_line = read
        keys = columns[key]
        if np.isnan(keys).any() if key in numbers else (keys == b"").any():
            return None
        if self._is_footer(next(csv.reader([last_line], delimiter=rows.delimiter))):
            return None
        lines, skipped = layout.first_line + np.arange(len(keys)), Skipped()
        if not (wanted := self.filters(options)):
            return Columns(columns, lines, skipped)
        keep = np.ones(len(keys), dtype=bool)
        for at, labels in wanted.items():
            codes, found = distinct(columns[at])
            keep &= np.array([plain(label) in labels for label in found])[codes]
            skipped.labels |= {each.strip(): None for each in found if plain(each) not in labels}
        if not keep.any():
            raise self.no_match(options, skipped)
        return Columns({at: cells[keep] for at, cells in columns.items()}, lines[keep], skipped)

    def _lacks_only_time(self, cells: list[str]) -> bool:
        """Whether a row above a repeated header is bad data, and no title or total."""
        full = padded(cells, len(self.layout.names))
        titled = kind(full[self._key()]) == "text" and not any(map(str.isdigit, full[self._key()]))
        return not titled and all(
            kind(full[at]) == "number" for at in self.layout.of_kind("number")
        )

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
        if has_word(" ".join(cells), "end of report") or any(
            found == "text" and usual != "text" and has_word(cell, _TOTALS)
            for cell, found, usual in zip(cells, kinds, expected, strict=False)
        ):
            return True
        if len(expected) == 1:
            return cells[0].startswith("```")
        in_place_of_time = kinds[0] == "text" and expected[0] != "number"
        remark = any(" " in cell.strip() or cell.startswith("```") for cell in cells)
        return "number" not in kinds and (in_place_of_time or remark)


def has_columns(names: list[str], options: Options) -> bool:
    """Whether each name in `options.column` fits at least one of these."""
    return all(fitting_columns(names, name, names) for name in several(options.column))
