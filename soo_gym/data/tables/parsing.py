"""What a cell holds, and columns of cells as numbers."""

import math
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options

Ints = NDArray[np.int64]

MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", "n/a", "na", "#n/a", "n/e", "nan", "null", "none"}
)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[ ./-]*{_MONTH}|{_MONTH}[ /-]\d\d?,?)[ /-]*(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[ /-]{_MONTH}[ /-]\d\d?",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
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


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""


def kind(cell: str) -> str:
    """One of "missing", "number", "date" (with or without a time), "clock" and "text"."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "missing"
    if any(_number(cell, mark) is not None for mark in ".,"):
        return "number"
    if NUMERIC_DATE.match(cell) or NAMED_DATE.match(cell) or COMPACT_STAMP.match(cell):
        return "date"
    return "clock" if re.match(r"\d\d?:\d\d", cell) else "text"


def bad_cell(line: int, name: str, cell: str, problem: str) -> ValueError:
    """The error for a cell that cannot be read."""
    return ValueError(f"line {line}, column {name!r}: {reprlib.repr(cell.strip())} {problem}")


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the first cells that can be read in only one way."""
    marked = (c for c in cells if ("." in c or "," in c) and not isinstance(c, StoredNumber))
    readings = ([mark for mark in ".," if _number(cell, mark) is not None] for cell in marked)
    votes = Counter(islice((marks[0] for marks in readings if len(marks) == 1), 200))
    return votes.most_common(1)[0][0] if votes else None


def parse_numbers(
    cells: Sequence[str], lines: Ints, name: str, options: Options, file_mark: str | None
) -> tuple[Floats, str | None]:
    """Return the numbers, with NaN for missing ones, and the decimal mark if one is needed.

    `file_mark` is what the rest of the file suggests. It decides when all cells are like `1.234`.
    """
    given = options.missing
    extra = [] if given is None else [given] if isinstance(given, str | int | float) else given
    missing = MISSING | {str(word).strip().lower() for word in extra}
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
    codes = [_number(str(word), used if isinstance(word, str) else ".") for word in extra]
    values[np.isin(values, [code for code in codes if code is not None])] = np.nan
    return values, mark


def _refuse_ambiguous(cells: Sequence[str], lines: Ints, name: str, options: Options) -> None:
    for row, cell in enumerate(cells):
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            point, comma = _number(cell, "."), _number(cell, ",")
            if point != comma:
                raise bad_cell(
                    lines[row],
                    name,
                    cell,
                    f"is {point:g} with {options.flag('decimal', '.')} and {comma:g} with "
                    f"{options.flag('decimal', ',')}, and no other cell shows which; give one",
                )


def _number(cell: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _FULL[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
