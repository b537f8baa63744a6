"""Sharing a time limit among the parts of a search."""

import math
import time
from collections.abc import Iterator

from soo_gym._support.checks import number


class Clock:
    """The time that is left of a limit in seconds, which may be infinite."""

    def __init__(self, seconds: float = math.inf) -> None:
        if seconds != math.inf:
            number("time_limit", seconds, 0, above=True)
        self._begun = time.monotonic()
        self._end = self._begun + seconds

    @property
    def spent(self) -> float:
        return time.monotonic() - self._begun

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def reserve(self, seconds: float) -> None:
        """Keep some time back, for work that cannot be cut short."""
        self._end -= seconds

    def part(self, share: float) -> "Clock":
        """A clock for this share of what is left."""
        return Clock(max(share * self.left, 1e-9))

    def paced(self, steps: int) -> Iterator[int]:
        """`range(steps)`, which raises TimeoutError as soon as its pace is too slow to finish."""
        begun, seconds = time.monotonic(), self.left
        for step in range(steps):
            spent = time.monotonic() - begun
            if spent > seconds / 5 and spent * steps > seconds * step:
                raise TimeoutError
            yield step
