"""`read_series`: one series of a file, with its numbers as written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import tzinfo

import pandas as pd

from soo_gym._support.files import PathLike, user_path
from soo_gym.data.options import Options, located
from soo_gym.data.series.parts import interleaved, read_parts
from soo_gym.data.series.raw import RawSeries
from soo_gym.data.tables.opening import open_table
from soo_gym.data.tables.text import listing


def read_series(
    path: PathLike,
    column: str | Sequence[str] | None = None,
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
    duplicates: str | None = None,
) -> pd.Series[float]:
    """Read a column of a CSV, TSV, xlsx, Parquet or .srw file: numbers as written, oldest first.

    Nothing is converted, resampled or filled; an empty cell is NaN. The index holds the times, or
    row numbers from 0 if the file has none. `attrs["unit"]` is the file's unit or None, and
    `attrs["notes"]` lists what was detected. An ambiguous file raises a ValueError that names the
    argument to give.

    Args:
        path: the file.
        column: a name in any case, or enough of its words. Needed if several columns hold numbers.
            The columns of a list add up.
        where: picks rows of a long table, as in `{"Name": "A"}`. The series of a list add up.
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
        duplicates: what to take where a time has several values: "first", "last", "mean", "sum",
            or "gap" for NaN.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    with located(path):
        parts = read_parts(open_table(user_path(path), options), options)
        whole = interleaved(parts)
        series = _added(parts) if whole is None else _as_series(whole)
    series.attrs.update(unit=parts[0].unit, notes=(whole or parts[0]).notes)
    return series


def _as_series(raw: RawSeries) -> pd.Series[float]:
    index = None if raw.times is None else raw.times.rename("time")
    return pd.Series(raw.values, index=index, name=raw.name)


def _added(parts: list[RawSeries]) -> pd.Series[float]:
    if len(units := {str(part.unit) for part in parts}) > 1:
        raise ValueError(f"cannot add numbers in {listing(sorted(units))}; read each by itself")
    series = [_as_series(part) for part in parts]
    if any(each.index.has_duplicates and not each.index.equals(series[0].index) for each in series):
        raise ValueError("an hour comes twice, so adding the series needs their timezone")
    name = " + ".join(dict.fromkeys(part.name for part in parts))
    return sum(series[1:], series[0]).rename(name)
