"""Files that hold arrays and JSON only, so that reading one runs no code.

Each format has a version of its own, which its module passes in: a writer the one that it writes,
and a reader the newest that it knows. The header's "version" tells a reader what to migrate.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.files import PathLike, atomic_path

Arrays = dict[str, NDArray[Any]]
_UNPACKED_MB = 32  # beyond twice the file's size; trained weights hardly compress
# What zipfile and NumPy raise for bytes that are not what they should be.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    SyntaxError,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def stamp(kind: str, header: Mapping[str, Any], version: int = 1) -> dict[str, Any]:
    """`header` with the name and the version of its format."""
    return {"format": f"soo-gym {kind}", "version": version, **header}


def check_stamp(path: PathLike, kind: str, header: Any, version: int = 1) -> dict[str, Any]:
    """Return `header` if it is that of a `kind`, in `version` of the format or an earlier one."""
    if not isinstance(header, dict) or header.get("format") != f"soo-gym {kind}":
        raise ValueError(f"{path} is not a soo-gym {kind}")
    found = header.get("version")
    if type(found) is not int or found < 1:
        raise ValueError(f"{path} is damaged: its format version is {found!r}")
    if found > version:
        raise ValueError(
            f"{path} has format version {found}, and this soo-gym reads up to {version}; "
            "upgrade soo-gym"
        )
    return header


def write_archive(
    path: PathLike, kind: str, header: Mapping[str, Any], arrays: Arrays, version: int = 1
) -> None:
    """Write an .npz file atomically. Its array "header" is the bytes of a JSON object."""
    text = json.dumps(stamp(kind, header, version)).encode()
    entries: dict[str, Any] = {"header": np.frombuffer(text, dtype=np.uint8), **arrays}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if kind == "agent" else np.savez)(file, **entries)


def read_archive(path: PathLike, kind: str, version: int = 1) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a file that `write_archive` wrote."""
    with Path(path).open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise ValueError(f"{path} is not a soo-gym {kind}, which is an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                _check_size(archive.zip, os.fstat(file.fileno()).st_size)
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
            header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
        except DAMAGE as error:
            raise ValueError(f"{path} is damaged or cut short ({error})") from None
    return check_stamp(path, kind, header, version), arrays


def _check_size(archive: zipfile.ZipFile, packed: int) -> None:
    unpacked = sum(each.file_size for each in archive.infolist())
    limit = 2 * packed + _UNPACKED_MB * 10**6
    if unpacked > limit:
        raise ValueError(
            f"it would unpack to {unpacked / 1e6:,.0f} MB, and the limit for a file of its size "
            f"is {limit / 1e6:,.0f} MB"
        )
