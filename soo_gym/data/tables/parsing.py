"""What a cell holds, and columns of cells as numbers."""

import math
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options, several
from soo_gym.data.site import Ints

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells
Column = NDArray[Any]  # strings or, as pandas delivers a clean file, UTF-8 bytes or floats
TYPED = ("number", "date", "clock")

MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", "n/a", "na", "#n/a", "n/e", "nan", "null", "none"}
)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[ ./-]*{_MONTH}|{_MONTH}[ /-]\d\d?,?)[ /-]*(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[ /-]{_MONTH}[ /-]\d\d?",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
MONTHS = (
    *("jan(?:uary)?", "feb(?:ruary)?", "mar(?:ch)?", "apr(?:il)?", "may", "june?", "july?"),
    *("aug(?:ust)?", "sep(?:t|tember)?", "oct(?:ober)?", "nov(?:ember)?", "dec(?:ember)?"),
)
_ANY_MONTH = rf"(?:{'|'.join(MONTHS)})\.?"
_YEARLESS_DATE = re.compile(
    rf"(?:\d\d?/ ?\d\d?|\d\d?\.?[ /-]?{_ANY_MONTH}|{_ANY_MONTH}[ /-]+\d\d?)(?:$|,? +\d\d?:\d\d)"
    r"|\d\d?[.-]\d\d?\.? +\d\d?:\d\d|\d\d?\.\d\d?\.$",
    re.IGNORECASE,
)
COMPACT_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)[T :_](\d\d):?(\d\d)(?::?(\d\d))?")

_PLAIN = {mark: re.compile(rf"-?[0-9]{{1,30}}(?:[{mark}][0-9]+)?") for mark in ".,"}
_FULL = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Rows:
    """Rows that are made afresh on each pass, so that none are kept in memory."""

    make: Callable[[], Iterator[Row]]

    def __iter__(self) -> Iterator[Row]:
        return self.make()


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""


@lru_cache(maxsize=2**14)
def kind(cell: str) -> str:
    """One of "missing", "number", "date" (with or without a time), "clock" and "text"."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "missing"
    if any(_number(cell, mark) is not None for mark in ".,"):
        return "number"
    if any(form.match(cell) for form in (NUMERIC_DATE, NAMED_DATE, COMPACT_STAMP, _YEARLESS_DATE)):
        return "date"
    return "clock" if re.match(r"\d\d?:\d\d", cell) else "text"


def distinct(cells: Column) -> tuple[Ints, list[str]]:
    """The different cells in the order of their first rows, and each row's place among them."""
    if cells.dtype.kind != "S":
        codes, found = pd.factorize(cells)
        return codes.astype(np.int64), list(found)
    padded = np.ascontiguousarray(cells, f"S{-(-cells.itemsize // 8) * 8}")
    words = [
        each for each in padded.view(np.uint64).reshape(len(cells), -1).T if (each != each[0]).any()
    ]
    if len(words) == 1:
        codes = pd.factorize(words[0])[0]
    else:  # dates and labels come in runs, of which one row each is enough
        starts = np.arange(len(cells)) == 0
        for word in words:
            starts[1:] |= word[1:] != word[:-1]
        codes = np.zeros(starts.sum(), np.int64)
        for word in words:
            own, values = pd.factorize(word[starts])
            codes = pd.factorize(codes * len(values) + own)[0]
        codes = codes[np.cumsum(starts) - 1]
    rows = np.empty(codes.max() + 1, np.int64)
    rows[codes] = np.arange(len(cells))
    return codes, [cell.decode(errors="replace") for cell in cells[rows].tolist()]


def bad_cell(line: int, name: str, cell: str | bytes, problem: str) -> ValueError:
    """The error for a cell that cannot be read."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return ValueError(f"line {line}, column {name!r}: {reprlib.repr(text.strip())} {problem}")


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the first cells that can be read in only one way."""
    marked = (c for c in cells if ("." in c or "," in c) and not isinstance(c, StoredNumber))
    readings = ([mark for mark in ".," if _number(cell, mark) is not None] for cell in marked)
    votes = Counter(islice((marks[0] for marks in readings if len(marks) == 1), 200))
    return votes.most_common(1)[0][0] if votes else None


def parse_numbers(
    column: Column, lines: Ints, name: str, options: Options, file_mark: str | None
) -> tuple[Floats, str | None]:
    """Return the numbers, with NaN for missing ones, and the decimal mark if one is needed.

    `file_mark` is what the rest of the file suggests. It decides when all cells are like `1.234`.
    """
    if column.dtype.kind == "f":
        return _without_codes(column, options, file_mark or "."), file_mark
    if column.dtype.kind == "S":  # each different cell once
        codes, texts = distinct(column)
        first_lines = lines[np.unique(codes, return_index=True)[1]]
        values, mark = parse_numbers(np.array(texts, object), first_lines, name, options, file_mark)
        return values[codes], mark
    cells = column.tolist()
    missing = MISSING | {str(word).strip().lower() for word in several(options.missing)}
    mark = options.decimal or shown_mark(cells) or file_mark
    if mark is None:
        _refuse_ambiguous(cells, lines, name, options)
    used = mark or "."
    is_plain = _PLAIN[used].fullmatch

    def read(row: int, cell: str) -> float:
        if is_plain(cell):
            return float(cell.replace(",", "."))
        if cell.strip().lower() in missing:
            return math.nan
        value = float(cell) if isinstance(cell, StoredNumber) else _number(cell, used)
        if value is not None and math.isfinite(value):
            return value
        problem = "is not a number"
        if value is None and kind(cell) == "number":
            problem += f" in a column with a decimal {_MARK_NAMES[used]}"
        hint = options.flag("missing", cell.strip()[:30])
        raise bad_cell(lines[row], name, cell, f"{problem}; correct it, or skip it with {hint}")

    values = np.fromiter(map(read, range(len(cells)), cells), np.float64, len(cells))
    return _without_codes(values, options, used), mark


def _without_codes(values: Floats, options: Options, mark: str) -> Floats:
    given = several(options.missing)
    codes = [_number(str(word), mark if isinstance(word, str) else ".") for word in given]
    return np.where(np.isin(values, [code for code in codes if code is not None]), np.nan, values)


def _refuse_ambiguous(cells: Sequence[str], lines: Ints, name: str, options: Options) -> None:
    for row, cell in enumerate(cells):
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            point, comma = _number(cell, "."), _number(cell, ",")
            if point != comma:
                problem = (
                    f"is {point:g} with {options.flag('decimal', '.')} and {comma:g} with "
                    f"{options.flag('decimal', ',')}, and no other cell shows which; give one"
                )
                raise bad_cell(lines[row], name, cell, problem)


@lru_cache(maxsize=2**12)
def _number(cell: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _FULL[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
