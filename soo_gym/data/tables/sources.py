"""A file's bytes, unpacked if it is an archive of one file, and the limits on their size."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from soo_gym.data.options import MAX_BYTES, MAX_ROWS
from soo_gym.data.tables.text import listing

ZIP = b"PK\x03\x04"
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Source:
    """Bytes that can be read any number of times."""

    open: Callable[[], IO[bytes]]

    def head(self, size: int = 2**16) -> bytes:
        """The first bytes."""
        with self.open() as file:
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        """All the bytes, a piece at a time."""
        with self.open() as file:
            yield from iter(partial(file.read, 2**20), b"")

    def check_lines(self) -> None:
        """Refuse a text that is over the limit, before any of it is parsed."""
        feeds = returns = 0
        for block in self.blocks():
            letters = np.frombuffer(block, np.uint8)
            feeds += int(np.count_nonzero(letters == ord("\n")))
            returns += int(np.count_nonzero(letters == ord("\r")))
            check_rows(max(feeds, returns))


def open_source(path: Path) -> Source:
    """The file, or the one file that it holds."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; expected a CSV, TSV, xlsx or Parquet file")
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise ValueError("not a regular file; save the data to a file first")
    check_bytes(path.stat().st_size)
    source = Source(lambda: path.open("rb"))
    head = source.head(8)
    unpack = next((each for mark, each in _PACKERS.items() if head.startswith(mark)), None)
    try:
        if unpack is not None:
            source = Source(partial(unpack, path))
        elif head.startswith(ZIP) and (member := _only_member(path)):
            source = Source(partial(_open_member, path, member))
        else:
            return source
        size = 0
        for block in source.blocks():  # the size that an archive declares may be false
            size += len(block)
            check_bytes(size)
    except _DAMAGE as error:
        raise ValueError(f"a damaged, incomplete or locked archive or workbook ({error})") from None
    return source


def check_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    if rows > MAX_ROWS:
        raise ValueError(f"over the limit of {MAX_ROWS:,} lines; export a shorter period")


def check_bytes(size: int) -> None:
    """Refuse data that is too large."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{size / 2**30:.1f} GiB of data is over the limit of {MAX_BYTES / 2**30:g} GiB; "
            "export fewer columns or a shorter period"
        )


def _only_member(path: Path) -> str | None:
    """The name of a zip archive's one file, or None if the archive is a workbook."""
    with zipfile.ZipFile(path) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if "[Content_Types].xml" in names:
        return None
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # of macOS
    if len(names) != 1:
        raise ValueError(f"an archive of {listing(names) or 'nothing'}; unpack the file to read")
    return names[0]


def _open_member(path: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(name)  # which keeps the file open until it is closed itself
