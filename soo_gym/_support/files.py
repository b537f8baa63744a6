"""Reading text, and writing so that a reader sees the old contents or the new, never a part."""

import json
import os
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
TEXT_LIMIT_MB, TOML_LIMIT_MB = 64, 16
TOML_DEPTH, TOML_KEYS = 32, 100_000
_TOML_TEXT = "|".join(  # a string or a comment, even if it never ends
    [
        r'"{3}(?:[^"\\]|\\.?|"(?!""))*+"{0,5}',
        r"'{3}(?:[^']|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]|\\.?)*+"?',
        r"'[^'\n]*+'?",
        r"#[^\n]*+",
    ]
)


def user_path(path: PathLike) -> Path:
    """Expand a leading ~. Unlike `Path.expanduser`, leave a name such as ~$book.xlsx alone."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` if the block succeeds.

    A symbolic link is written through, a file keeps its permissions, and a pipe or a device is
    sent the finished contents.
    """
    target = user_path(path)
    name = f".{uuid.uuid4().hex}.partial{target.suffix}"
    try:
        old = target.stat()
    except (FileNotFoundError, NotADirectoryError):
        old = None
    if old and stat.S_ISDIR(old.st_mode):
        raise IsADirectoryError(f"{target} is a folder; expected the name of a file to write")
    special = old and not stat.S_ISREG(old.st_mode)
    try:
        with _sending(target, name) if special else _replacing(target, name, old) as scratch:
            yield scratch
    except OSError as error:
        # A full disk names no file, and the scratch file's name means nothing to the caller.
        if error.errno and (error.filename is None or str(error.filename).endswith(name)):
            error.filename = str(target)
        raise


@contextmanager
def _replacing(target: Path, name: str, old: os.stat_result | None) -> Iterator[Path]:
    real = Path(os.path.realpath(target))
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise NotADirectoryError(
            f"cannot write {target}: {target.parent} is not a folder"
        ) from None
    scratch = real.with_name(name)
    scratch.touch(0o600 if old else 0o666)  # private contents are never open to others
    try:
        yield scratch
        with scratch.open("rb+") as file:
            if old:
                _inherit(scratch, old)
            os.fsync(file.fileno())
        scratch.replace(real)
    finally:
        scratch.unlink(missing_ok=True)
    # The new name survives a power cut only once its folder is synced. Windows cannot do that.
    with suppress(OSError):
        folder = os.open(real.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _inherit(path: Path, old: os.stat_result) -> None:
    """Give `path` the old file's group, owner and mode, as far as the system allows."""
    with suppress(OSError, AttributeError):
        os.chown(path, -1, old.st_gid)
        os.chown(path, old.st_uid, -1)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _sending(target: Path, name: str) -> Iterator[Path]:
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as folder:
        scratch = Path(folder, name)
        yield scratch
        target.write_bytes(scratch.read_bytes())


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_text(path: PathLike, limit_mb: int = TEXT_LIMIT_MB) -> str:
    """Read UTF-8 text, or UTF-16 or UTF-32 that announces itself, as Windows editors save it."""
    with user_path(path).open("rb") as file:
        raw = file.read(limit_mb * 10**6 + 1)
    if len(raw) > limit_mb * 10**6:
        raise ValueError(f"{path} is over {limit_mb} MB, the limit for a file of its kind")
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file; an error names the file and the line."""
    import tomllib

    text = "\n".join(read_text(path, TOML_LIMIT_MB).splitlines())
    _check_toml_size(path, text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # As a literal, the line shows what an editor hides, such as a no-break space.
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        shown = f": {line!r}" if 0 < len(line) <= 200 else ""
        raise ValueError(f"{path} is not valid TOML: {error}{shown}") from None


def _check_toml_size(path: PathLike, text: str) -> None:
    """The parser's time and memory grow as the square of a key's depth."""
    bare = re.sub(_TOML_TEXT, "_", text, flags=re.DOTALL)
    dots = [run.count(".") for run in re.findall(r"\.[\w \t-]*+\.[\w \t.-]*+", bare)]
    if (depth := max(dots, default=0) + 1) > TOML_DEPTH:
        raise ValueError(f"{path} has a key of {depth:,} dotted parts; the limit is {TOML_DEPTH}")
    headers = re.findall(r"^[ \t]*+\[[^,\n]*+$", bare, re.MULTILINE)
    if (count := bare.count("=") + bare.count("{") + len(headers) + sum(dots)) > TOML_KEYS:
        raise ValueError(f"{path} has {count:,} keys and tables; the limit is {TOML_KEYS:,}")
