"""One writer to a folder. The system holds the lock, so even a kill releases it."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK_FILE = ".soo-gym.lock"

if sys.platform == "win32":
    import msvcrt

    _FLAGS = os.O_RDWR | os.O_CREAT | os.O_TEMPORARY  # an open file goes when it is closed

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    _FLAGS = os.O_RDWR | os.O_CREAT

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` for the block, or raise BlockingIOError at once if another holds it.

    It leaves no trace: the lock's file is removed, and so are new folders that stayed empty.
    """
    new = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    descriptor = _acquire(folder)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK_FILE).unlink()
        os.close(descriptor)
        with suppress(OSError):
            for each in new:
                each.rmdir()


def _acquire(folder: Path) -> int:
    path = folder / LOCK_FILE
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            raise NotADirectoryError(f"{folder} is a file; expected a folder") from None
        descriptor = os.open(path, _FLAGS, 0o666)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            raise BlockingIOError(
                f"{folder} is in use by another training or sweep; wait for that to end, or "
                "choose another folder"
            ) from None
        except OSError as error:  # some network file systems have no locks
            message = f"cannot lock {folder} ({error.strerror}); start nothing else in it meanwhile"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        # The last holder may have removed the file after it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
