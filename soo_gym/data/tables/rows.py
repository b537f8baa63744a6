"""A text file or a workbook as numbered rows of text: encodings, delimiters and sheets."""

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path

from soo_gym.data.options import MAX_BYTES, MAX_ROWS, Options
from soo_gym.data.tables.names import plain
from soo_gym.data.tables.parsing import StoredNumber, kind

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874)]
_CODE_PAGES += ["cp932", "gbk", "cp949", "cp950"]
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
_NO_DELIMITER = "\x1f"
_END = "\x1e"


@dataclass(frozen=True)
class TextRows:
    """The rows of a delimited file, read afresh on each pass so that none are kept in memory."""

    path: Path
    encoding: str
    delimiter: str

    def __iter__(self) -> Iterator[Row]:
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            lines = chain(("" if line.isspace() else line for line in file), [_END])
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            line = 1
            try:
                for cells in reader:
                    if cells == [_END]:
                        return
                    if cells and cells[-1].endswith(_END):
                        break
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error:
                pass
        raise ValueError(f"line {line}: a quotation mark is never closed, or a cell is too long")

    def __str__(self) -> str:
        if self.delimiter == _NO_DELIMITER:
            return f"{self.encoding}, one column"
        return f"{self.encoding}, {_DELIMITERS.get(self.delimiter, self.delimiter)}-separated"


def open_rows(path: Path, options: Options) -> dict[str, Iterable[Row]]:
    """Return the file's tables, each under a description: one for text, one for each sheet."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; expected a CSV, TSV, xlsx or .srw file")
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise ValueError("not a regular file; save the data to a file first")
    _check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(2**16)
    if head.startswith(b"PK\x03\x04"):
        return _sheets(path, options)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an .xls or password-protected workbook; save it as plain xlsx or CSV")
    if head.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise ValueError("a compressed file; unpack it first")
    check_lines(path)
    encoding = _encoding(path, head, options)
    text = head.decode(encoding, errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError("not a text file or a workbook; expected CSV, TSV, xlsx or .srw")
    with path.open(encoding=encoding, errors="replace") as lines:
        sample = list(islice((line.strip("\n ") for line in lines if line.strip()), 500))
    if not sample:
        raise ValueError("the file is empty")
    rows = TextRows(path, encoding, _delimiter(sample, options))
    return {str(rows): rows}


def check_lines(path: Path) -> None:
    """Refuse a text file that is over the limits, before any of it is parsed."""
    _check_bytes(path.stat().st_size)
    feeds = returns = 0
    for block in _blocks(path):
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        if max(feeds, returns) > MAX_ROWS:
            raise ValueError(f"over the limit of {MAX_ROWS:,} lines; export a shorter period")


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{size / 2**30:.1f} GiB of data is over the limit of {MAX_BYTES / 2**30:g} GiB; "
            "export fewer columns or a shorter period"
        )


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(2**20):
            yield block


def _encoding(path: Path, head: bytes, options: Options) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if options.encoding is not None:
        try:
            "".encode(options.encoding)
        except LookupError:
            raise ValueError(f"{options.flag('encoding', options.encoding)} is unknown") from None
        return options.encoding
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return name
    try:
        for _ in codecs.iterdecode(_blocks(path), "utf-8"):
            pass
    except UnicodeDecodeError as error:
        lines = (line for line in (head + b"\n" + error.object).splitlines() if not line.isascii())
        return _code_page(b"\n".join(islice(lines, 200)), options)
    return "utf-8"


def _code_page(sample: bytes, options: Options) -> str:
    """Digits are the same in every code page, so the choice bears on names alone."""
    where = options.where or {}
    typed = [plain(name) for name in (options.column or "", *where, *where.values())]
    if names := [name for name in typed if not name.isascii()]:
        for page in _CODE_PAGES:
            text = plain(sample.decode(page, errors="replace"))
            if all(name in text for name in names):
                return page
    # A few accents among Latin letters are too little evidence for a statistical detector.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "cp1252"


def _delimiter(lines: list[str], options: Options) -> str:
    if options.delimiter is not None:
        named = {name: mark for mark, name in _DELIMITERS.items()} | {"\\t": "\t"}
        delimiter = named.get(options.delimiter, options.delimiter)
        if len(delimiter) != 1 or delimiter in ' "\r\n':
            raise ValueError(f"{options.flag('delimiter')} must be comma, semicolon, tab or bar")
        return delimiter
    if declared := re.fullmatch(r'"?sep=([^ "])"?', lines[0]):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    body = [bare for bare, line in zip(unquoted, lines, strict=True) if re.search(r"\d", line)]
    body = body[len(body) // 2 :] or unquoted
    # The comma comes last because it also occurs inside numbers.
    found = (mark for mark in _DELIMITERS if sum(mark in line for line in body) * 2 >= len(body))
    delimiter = next(found, _NO_DELIMITER)
    split = [line for line in unquoted if "," in line]
    numeric = [kind(line) == "number" for line in split]
    if delimiter != "," or not all(numeric[1:] or numeric) or options.decimal == ".":
        return delimiter
    if not numeric[0]:  # a header with a comma, unless it is a title above a one-word header
        below = unquoted[unquoted.index(split[0]) + 1 :]
        return _NO_DELIMITER if below and kind(below[0]) == "text" else ","
    if options.decimal is None and kind(lines[0]) == "number" and len(split) == len(lines):
        raise ValueError(
            f"{split[0]!r} may be one number or two columns; give {options.flag('decimal', ',')} "
            f"or {options.flag('delimiter', 'comma')}"
        )
    return _NO_DELIMITER


def _sheets(path: Path, options: Options) -> dict[str, Iterable[Row]]:
    from openpyxl import load_workbook

    sheets: dict[str, Iterable[Row]] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError("a damaged or incomplete workbook") from None
    _check_bytes(size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which have no bearing on values
        try:
            book = load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                if options.sheet is None or plain(options.sheet) == plain(sheet.title):
                    sheet.reset_dimensions()  # exporters often declare the wrong size
                    rows = enumerate(sheet.iter_rows(values_only=True), 1)
                    sheets[f"sheet {sheet.title!r}"] = [
                        (line, [_text(value) for value in row]) for line, row in rows
                    ]
        except Exception as error:  # openpyxl passes on whatever zipfile or its XML parser raises
            raise ValueError(
                f"not a readable xlsx workbook ({error}); unpack an archive first"
            ) from None
    if not sheets:
        raise ValueError(f"no sheet {options.sheet!r}; the sheets are {book.sheetnames}")
    return sheets


def _text(value: object) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so slightly off the second
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else str(value)
