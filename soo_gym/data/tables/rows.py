"""A file as numbered rows of text: its kind, its encoding and its delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from soo_gym.data.options import Options, several
from soo_gym.data.tables.parsing import Row, kind
from soo_gym.data.tables.sources import ZIP, Source, open_source
from soo_gym.data.tables.text import plain
from soo_gym.data.tables.typed_files import parquet, sheets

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

    source: Source
    encoding: str
    delimiter: str
    aligned: bool = False  # several delimiters in a row count as one, as when tabs line up columns

    def open(self) -> io.TextIOWrapper:
        """The text, with every line end as a line feed."""
        return io.TextIOWrapper(self.source.open(), self.encoding, errors="replace")

    def __iter__(self) -> Iterator[Row]:
        with self.open() as file:
            lines = chain(("" if line.isspace() else line for line in file), [_END])
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            line = 1
            try:
                for cells in reader:
                    if cells == [_END]:
                        return
                    if cells and cells[-1].endswith(_END):
                        break
                    yield line, [cell for cell in cells if cell.strip()] if self.aligned else cells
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
    source = open_source(path)
    head = source.head()
    if head.startswith(ZIP):
        return sheets(source, options)
    if head.startswith(b"PAR1\x15"):
        return {"Parquet": parquet(source)}
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("an .xls or password-protected workbook; save it as plain xlsx or CSV")
    source.check_lines()
    encoding = _encoding(source, head, options)
    if re.search(r"[\x00-\x08]", head.decode(encoding, errors="replace")):
        raise ValueError("not a text file or a workbook; expected CSV, TSV, xlsx, Parquet or .srw")
    with TextRows(source, encoding, "").open() as lines:
        sample = list(islice((line.strip("\n ") for line in lines if line.strip()), 500))
    if not sample:
        raise ValueError("the file is empty")
    rows = TextRows(source, encoding, _delimiter(sample, options))
    return {str(rows): rows}


def _encoding(source: Source, head: bytes, options: Options) -> str:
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
        for _ in codecs.iterdecode(source.blocks(), "utf-8"):
            pass
    except UnicodeDecodeError as error:
        lines = (line for line in (head + b"\n" + error.object).splitlines() if not line.isascii())
        return _code_page(b"\n".join(islice(lines, 200)), options)
    return "utf-8"


def _code_page(sample: bytes, options: Options) -> str:
    """Digits are the same in every code page, so the choice bears on names alone."""
    where = options.where or {}
    typed = [
        plain(name) for each in (options.column, where, *where.values()) for name in several(each)
    ]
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
