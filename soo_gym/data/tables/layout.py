"""Where a table starts among titles, site rows and unit rows, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from soo_gym.data.options import Options
from soo_gym.data.tables.headers import header_rows, padded
from soo_gym.data.tables.names import find_column
from soo_gym.data.tables.parsing import TYPED, Row, kind
from soo_gym.data.tables.text import has_word, plain
from soo_gym.data.tables.units import as_unit, unit_in

_SRW_FIELDS = {"temperature", "pressure", "direction", "speed"}


@dataclass(frozen=True)
class Layout:
    """A table's columns, as its first rows show them."""

    names: list[str]  # all different
    units: list[str | None]
    kinds: list[str]  # see `parsing.kind`
    sample: list[Row]  # the first rows of data, as wide as `names`
    headings: list[str]  # each column's cells in all header rows
    first_line: int = 1  # below the header and its unit rows
    header: Row = field(default_factory=lambda: (0, []))  # as written; empty if there is none
    above: list[list[str]] = field(default_factory=list)  # every row before the data
    srw: bool = False  # a SAM wind resource file: one year from 1 January, without time stamps
    periods: int | None = None  # in a day, if the layout settles it

    def cells(self, column: int) -> list[str]:
        """The sample's cells in one column, without the empty ones."""
        return [cells[column] for _, cells in self.sample if cells[column].strip()]

    def of_kind(self, *kinds: str) -> list[int]:
        """The columns that hold one of these kinds."""
        return [at for at, each in enumerate(self.kinds) if each in kinds]

    def find(self, name: object, option: str) -> int:
        """The column that the value of an option names."""
        return find_column(self.names, name, option, self.headings)

    def titles(self) -> list[str]:
        """The lines above the table that have one or two cells, such as `Unit, kWh`."""
        short = (cells for cells in self.above if sum(map(bool, cells)) <= 2)
        return [" ".join(cells) for cells in short if cells != self.header[1]]

    def remark(self, column: int) -> str:
        """What a line above the table says that a column is in, as in `time in UTC`."""
        name = re.escape(plain(self.names[column]))
        pattern = rf"(?<![\w ]\w)(?<!\w){name} (?:is )?in ([^\s,;]+)"
        match = re.search(pattern, plain(" , ".join(map(" , ".join, self.above))))
        return match[1].rstrip(".") if match else ""

    def unit_above(self, column: int) -> str | None:
        """The one unit that titles and site rows give for a column, or for the whole table."""
        if remarked := as_unit(self.remark(column)):
            return remarked
        found = set()
        for cells, below in pairwise([*self.above, []]):
            filled = [cell for cell in cells if kind(cell) not in ("missing", "date")]
            title = len(filled) == 1 and re.search(
                r"(?:[(\[]| in |^units?: ?)([^\s()\[\]]+)\W*$", plain(filled[0])
            )
            if title and not has_word(filled[0], "capacity|rated|size|peak"):
                found.add(as_unit(title[1]))
            for at, cell in enumerate(cells):
                if has_word(cell, "^(?:units?|unit[eé]s?|einheit|uom|unit of measure)$"):
                    found.update(map(as_unit, [*cells[at + 1 : at + 2], *below[at : at + 1]]))
        found.discard(None)
        return found.pop() if len(found) == 1 else None


def find_layout(rows: list[Row], options: Options, *, srw: bool = False) -> Layout:
    """Work out the layout from a file's first non-empty rows."""
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("```")]
    seen = [[kind(cell) for cell in cells] for _, cells in rows]
    kinds = column_kinds(seen)
    if not any(each in TYPED for each in kinds):
        raise ValueError(
            "found a header but no rows of data"
            if len(rows) == 1
            else "found no rows of numbers separated by commas, semicolons or tabs"
        )
    top, at, first = header_rows(rows, seen, kinds, options)
    header = (0, []) if at is None else rows[at]
    width = len(header[1]) or len(kinds)
    qualifiers: list[str] = []
    for group in rows[at - 1][1] if at else []:  # a merged cell leaves its other columns empty
        qualifiers.append(group or "".join(qualifiers[-1:]))
    block = [padded(cells, width) for _, cells in rows[top:first]]
    below = [] if at is None else block[at - top + 1 :]
    if below and at == 2 and {plain(name) for name in header[1] if name} <= _SRW_FIELDS:
        srw = True
    if srw and len(below) == 1 and first < len(rows):
        qualifiers = [f"{height.strip()}m" for height in rows[first][1]]
        block.append(padded(qualifiers, width))
        first += 1
    elif below and not any(map(unit_in, below[0])) and not qualifiers:
        qualifiers = below[0]
    if first >= len(rows):
        raise ValueError("found a header but no rows of data")
    written = padded(header[1], width)
    units = []
    for column, name in enumerate(written):
        named = map(unit_in, [*(row[column] for row in below), name])
        alone = (as_unit(row[column]) for row in block)
        units.append(next(filter(None, (*named, *alone)), None))
    return Layout(
        names=_distinct(written, padded(qualifiers, width)),
        units=units,
        kinds=(column_kinds(seen[first:], skip=0) + ["missing"] * width)[:width],
        sample=[(line, padded(cells, width)) for line, cells in rows[first:]],
        first_line=rows[first - 1][0] + 1 if first else rows[0][0],
        header=header,
        headings=[" ".join(row[column] for row in block) for column in range(width)],
        above=[cells for _, cells in rows[:first]],
        srw=srw,
    )


def column_kinds(seen: list[list[str]], skip: float = 0.5) -> list[str]:
    """The commonest kind in each column, leaving out a share of rows that may be headings."""
    body = [row for row in seen if set(row) & set(TYPED)] or seen
    body = body[int(len(body) * skip) :]
    kinds = []
    for column in range(max(map(len, body), default=0)):
        found = Counter(row[column] for row in body if column < len(row))
        del found["missing"]
        kinds.append(max(found, key=lambda k: (found[k], k in TYPED), default="missing"))
    return kinds


def _distinct(header: list[str], qualifiers: list[str]) -> list[str]:
    """Tell repeated names apart by their height or group, or else by `#1`, `#2`."""
    names = [" ".join(name.split()) or f"column {at}" for at, name in enumerate(header, 1)]
    repeats = Counter(map(plain, names))
    qualified = [
        f"{name} {qualifier}".strip() if repeats[plain(name)] > 1 else name
        for name, qualifier in zip(names, qualifiers, strict=True)
    ]
    if len(set(map(plain, qualified))) == len(names):
        return qualified
    met: Counter[str] = Counter()
    for at, name in enumerate(names):
        met[plain(name)] += 1
        if repeats[plain(name)] > 1:
            names[at] = f"{name} #{met[plain(name)]}"
    return names
