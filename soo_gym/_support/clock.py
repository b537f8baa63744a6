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


class Stall:
    """Says when a minimisation's gap has not closed by a twentieth of itself for `seconds`."""

    def __init__(self, seconds: float, cost: float, bound: float) -> None:
        self._seconds, self._cost, self._bound = seconds, cost, bound
        self._gap, self._since = cost - bound, time.monotonic()

    def __call__(self, cost: float = math.inf, bound: float = -math.inf) -> bool:
        """Note a solution's cost or a lower bound, and return whether the search has stalled."""
        self._cost, self._bound = min(cost, self._cost), max(bound, self._bound)
        if self._cost - self._bound < 0.95 * self._gap:
            self._gap, self._since = self._cost - self._bound, time.monotonic()
        return time.monotonic() - self._since > self._seconds
