"""Where a table starts among titles, site rows and unit rows, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass

from soo_gym.data.options import Options
from soo_gym.data.tables.names import UNITS, names_time, plain, role_of, unit_in
from soo_gym.data.tables.parsing import kind
from soo_gym.data.tables.rows import Row

_TYPED = ("number", "date", "clock")
_SRW_FIELDS = {"temperature", "pressure", "direction", "speed"}
_OTHER_UNITS = {"%", "°c", "deg", "degrees", "pa", "hpa", "atm", "w/m2", "kvar", "unit", "units"}


@dataclass(frozen=True)
class Layout:
    """A table's columns, as its first rows show them."""

    names: list[str]  # all different
    units: list[str | None]
    kinds: list[str]  # see `parsing.kind`
    header: list[str]  # as written; empty if there is none
    sample: list[Row]  # the first rows of data, as wide as `names`
    first_line: int  # below the header and its unit rows
    srw: bool  # a SAM wind resource file: one year from 1 January, without time stamps

    def cells(self, column: int) -> list[str]:
        """The sample's cells in one column, without the empty ones."""
        return [cells[column] for _, cells in self.sample if cells[column].strip()]


def find_layout(rows: list[Row], options: Options, *, srw: bool = False) -> Layout:
    """Work out the layout from a file's first non-empty rows."""
    rows = [(line, cells) for line, cells in rows if not cells[0].startswith("```")]
    seen = [[kind(cell) for cell in cells] for _, cells in rows]
    kinds = _column_kinds(seen)
    if not any(each in _TYPED for each in kinds):
        raise ValueError(
            "found a header but no rows of data"
            if len(rows) == 1
            else "found no rows of numbers separated by commas, semicolons or tabs"
        )
    at = _header_row(rows, seen, kinds, options)
    header = [] if at is None else rows[at][1]
    if at is None:
        first = 0 if options.header_line == 0 else _first_data_row(rows, seen, kinds)
    else:
        first = at + 1
    unit_row: list[str] = []
    qualifiers: list[str] = []
    for group in rows[at - 1][1] if at else []:  # a merged cell leaves its other columns empty
        qualifiers.append(group or "".join(qualifiers[-1:]))
    if header and first < len(rows) and _is_unit_row(rows[first][1], header):
        unit_row = rows[first][1]
        first += 1
        srw = srw or (at == 2 and {plain(name) for name in header if name} <= _SRW_FIELDS)
        if srw and first < len(rows):
            qualifiers = [f"{height.strip()}m" for height in rows[first][1]]
            first += 1
        elif first < len(rows) and len(kinds) > 1 and not set(seen[first]) & set(_TYPED):
            first += 1  # loggers add a row such as "Avg, Max"
    if first >= len(rows):
        raise ValueError("found a header but no rows of data")
    width = len(header) or len(kinds)
    names = _distinct(_padded(header, width), _padded(qualifiers, width))
    units = [
        unit_in(below) or unit_in(name)
        for name, below in zip(_padded(header, width), _padded(unit_row, width), strict=True)
    ]
    sample = [(line, _padded(cells, width)) for line, cells in rows[first:]]
    kinds = _column_kinds(seen[first:], skip=0) + ["missing"] * width
    first_line = rows[first - 1][0] + 1 if first else rows[0][0]
    return Layout(names, units, kinds[:width], header, sample, first_line, srw)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _column_kinds(seen: list[list[str]], skip: float = 0.5) -> list[str]:
    """The commonest kind in each column, leaving out a share of rows that may be headings."""
    body = [row for row in seen if set(row) & set(_TYPED)] or seen
    body = body[int(len(body) * skip) :]
    kinds = []
    for column in range(max(map(len, body), default=0)):
        found = Counter(row[column] for row in body if column < len(row))
        del found["missing"]
        kinds.append(max(found, key=lambda k: (found[k], k in _TYPED), default="missing"))
    return kinds


def _first_data_row(rows: list[Row], seen: list[list[str]], kinds: list[str]) -> int:
    typed = [column for column, each in enumerate(kinds) if each in _TYPED]
    dates = [column for column in typed if kinds[column] == "date"]
    seen = [_padded(row, len(kinds)) for row in seen]
    for at, row in enumerate(seen):
        fits = sum(row[column] == kinds[column] for column in typed)
        words_instead = sum(row[column] == "text" for column in typed)
        if not (any(row[column] == "date" for column in dates) if dates else fits > words_instead):
            continue
        # A site row can pass for data, but the header is still to come.
        header_follows = len(typed) > 1 and any(
            all(later[column] == "text" for column in typed)
            and (fits < len(typed) or (not dates and any(map(_is_known_name, cells))))
            for later, (_, cells) in zip(seen[at + 1 : at + 4], rows[at + 1 :], strict=False)
        )
        if not header_follows:
            return at
    return len(rows)


def _header_row(
    rows: list[Row], seen: list[list[str]], kinds: list[str], options: Options
) -> int | None:
    if options.header_line is not None:
        lines = [line for line, _ in rows]
        if options.header_line and options.header_line not in lines:
            raise ValueError(
                f"{options.flag('header_line', options.header_line)} names an empty line, or one "
                "too far down"
            )
        return lines.index(options.header_line) if options.header_line else None
    used = sum(each != "missing" for each in kinds)
    wide = [
        at
        for at in range(_first_data_row(rows, seen, kinds))
        if "text" in seen[at]
        and len(seen[at]) >= min(used, 2)
        and sum(each != "missing" for each in seen[at]) * 2 >= used
    ]
    wordy = [at for at in wide if seen[at].count("text") > sum(map(seen[at].count, _TYPED))]
    for at in reversed(wordy[-2:]):
        if at - 1 in wordy and _is_unit_row(rows[at][1], rows[at - 1][1]):
            return at - 1
    if len(wordy) > 1:  # a first row of bad cells looks like a header, so known names win
        above, nearest = (rows[at][1] for at in wordy[-2:])
        adjacent = rows[wordy[-2]][0] + 1 == rows[wordy[-1]][0]
        known = all(_is_known_name(cell) and len(cell.split()) <= 3 for cell in above)
        if adjacent and known and all(nearest) and not any(map(_is_known_name, nearest)):
            return wordy[-2]
    return (wordy or wide)[-1] if wide else None


def _is_known_name(cell: str) -> bool:
    return bool(role_of(cell) or unit_in(cell) or names_time(cell) or plain(cell) == "value")


def _is_unit_row(cells: list[str], above: list[str]) -> bool:
    filled = [plain(cell) for cell in cells if cell.strip()]
    if set(filled) == {"-"}:
        return True
    if any(kind(cell) in _TYPED for cell in filled):
        return False
    if any(names_time(cell) and cell != "utc" for cell in filled) and not any(
        map(names_time, above)
    ):
        return False  # a header such as "Time, kW"
    return any(cell in UNITS or cell in _OTHER_UNITS for cell in filled) or any(
        re.fullmatch(r"\[.*\]|\(.*\)", cell) for cell in filled
    )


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
