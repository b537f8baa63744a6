"""Files that hold arrays and JSON only, so that reading one runs no code."""

import json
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
VERSION = 1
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


def stamp(kind: str, header: Mapping[str, Any]) -> dict[str, Any]:
    """`header` with the name and the version of its format."""
    return {"format": f"soo-gym {kind}", "version": VERSION, **header}


def check_stamp(path: PathLike, kind: str, header: Any) -> dict[str, Any]:
    """Return `header` if this version of soo-gym can read it as a `kind`."""
    if not isinstance(header, dict) or header.get("format") != f"soo-gym {kind}":
        raise ValueError(f"{path} is not a soo-gym {kind}")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this soo-gym reads up to {VERSION}; "
            "upgrade soo-gym"
        )
    return header


def write_archive(path: PathLike, kind: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Write an .npz file atomically. Its array "header" is the bytes of a JSON object."""
    text = json.dumps(stamp(kind, header)).encode()
    entries: dict[str, Any] = {"header": np.frombuffer(text, dtype=np.uint8), **arrays}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if kind == "agent" else np.savez)(file, **entries)


def read_archive(path: PathLike, kind: str) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a file that `write_archive` wrote."""
    with Path(path).open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise ValueError(f"{path} is not a soo-gym {kind}, which is an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
            header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
        except DAMAGE as error:
            raise ValueError(f"{path} is damaged or cut short ({error})") from None
    return check_stamp(path, kind, header), arrays
