"""Workbooks and Parquet files, whose cells have types, as numbered rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from soo_gym._support.extras import require
from soo_gym.data.options import Options
from soo_gym.data.tables.parsing import Row, Rows, StoredNumber
from soo_gym.data.tables.sources import Source, check_bytes, check_rows
from soo_gym.data.tables.text import plain


def sheets(source: Source, options: Options) -> dict[str, Iterable[Row]]:
    """The rows of each sheet, or of the one that `options` names."""
    from openpyxl import load_workbook

    found: dict[str, Iterable[Row]] = {}
    file = io.BytesIO(source.head(-1))
    try:
        with zipfile.ZipFile(file) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
    except zipfile.BadZipFile:
        raise ValueError("a damaged or incomplete workbook") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which have no bearing on values
        try:
            book = load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                if options.sheet is None or plain(options.sheet) == plain(sheet.title):
                    sheet.reset_dimensions()  # exporters often declare the wrong size
                    rows = enumerate(sheet.iter_rows(values_only=True), 1)
                    found[f"sheet {sheet.title!r}"] = [
                        (line, [_text(value) for value in row]) for line, row in rows
                    ]
        except Exception as error:  # openpyxl passes on whatever zipfile or its XML parser raises
            raise ValueError(
                f"not a readable xlsx workbook ({error}); unpack an archive first"
            ) from None
    if not found:
        raise ValueError(f"no sheet {options.sheet!r}; the sheets are {book.sheetnames}")
    return found


def _parquet_rows(table: Any) -> Iterator[Row]:
    """The column names, and the rows below them."""
    from pyarrow import types

    yield 1, [name.replace("__index_level_0__", "") for name in table.column_names]
    line, tests = 2, (types.is_integer, types.is_floating, types.is_decimal)
    for batch in table.to_batches(2**12):
        columns = []
        for column in batch.columns:
            cell = StoredNumber if any(test(column.type) for test in tests) else str
            columns.append(map(cell, column.cast("string").fill_null("").to_pylist()))
        yield from enumerate(map(list, zip(*columns, strict=True)), line)
        line += len(batch)


def parquet(source: Source) -> Rows:
    """Open a Parquet file, leaving out columns of lists, records and bytes."""
    require("parquet", "reading a Parquet file")
    from pyarrow import ArrowException, BufferReader, types
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(BufferReader(source.head(-1)))
        about = file.metadata
        check_rows(about.num_rows)
        groups = map(about.row_group, range(about.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        check_bytes(max(stored, 8 * about.num_rows * about.num_columns))
        tests = (types.is_nested, types.is_binary, types.is_large_binary)
        flat = [each.name for each in file.schema_arrow if not any(t(each.type) for t in tests)]
        return Rows(partial(_parquet_rows, file.read(flat)))
    except (ArrowException, OSError) as error:
        raise ValueError(f"not a readable Parquet file ({error})") from None


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year == 1900:  # 24:00 spills into the first day
        value -= datetime(1899, 12, 31)
    if isinstance(value, datetime):  # stored as a fraction of a day, so slightly off the second
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else str(value)
