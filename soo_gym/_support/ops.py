"""The few operations that differ between one episode and a batch of them.

Algorithms are written once against these. One episode runs on Python numbers, which are many
times faster than arrays of length one; a batch runs on arrays whose first axis is the episode.
"""

from bisect import bisect_left, bisect_right
from typing import Any

import numpy as np

_SHORT = 64  # entries, up to which lists are compared sooner than arrays


class Ops:
    """Operations on the values of one episode."""

    def minimum(self, first: Any, second: Any) -> Any:
        return second if second < first else first

    def maximum(self, first: Any, second: Any) -> Any:
        return second if second > first else first

    def clip(self, value: Any, low: Any, high: Any) -> Any:
        value = low if low > value else value
        return high if high < value else value

    def where(self, condition: Any, first: Any, second: Any) -> Any:
        return first if condition else second

    def negate(self, condition: Any) -> Any:
        return not condition

    def any(self, condition: Any) -> bool:
        return bool(condition)

    def span(self, rising: Any, low: float, high: float) -> tuple[Any, Any]:
        """How many rows of a sorted table lie below `low`, and how many at or below `high`."""
        values = rising.tolist()
        return bisect_left(values, low), bisect_right(values, high)

    def same(self, first: Any, second: Any) -> Any:
        """Whether two decisions are equal."""
        if type(first) is int is type(second):
            return first == second
        if type(first) is tuple is type(second):
            try:
                return first == second
            except ValueError:  # they hold arrays
                pass
        if type(first) is np.ndarray is type(second) and first.size <= _SHORT:
            return first is second or first.tolist() == second.tolist()
        return first is second or np.array_equal(first, second)

    def close(self, first: Any, second: Any) -> Any:
        """Whether two states are equal but for the rounding of a float32 action."""
        if type(first) is tuple is type(second):
            return all(map(_within_rounding, first, second))
        return np.all(_within_rounding(first, second))

    def fill(self, value: Any) -> Any:
        """`value` for every episode."""
        return value


class BatchOps(Ops):
    """The same operations on `size` episodes at once."""

    def __init__(self, size: int) -> None:
        self.size = size

    def minimum(self, first: Any, second: Any) -> Any:
        return np.minimum(first, second)

    def maximum(self, first: Any, second: Any) -> Any:
        return np.maximum(first, second)

    def clip(self, value: Any, low: Any, high: Any) -> Any:
        return np.minimum(np.maximum(value, low), high)

    def where(self, condition: Any, first: Any, second: Any) -> Any:
        if getattr(first, "ndim", 0) > 1 or getattr(second, "ndim", 0) > 1:
            condition = np.reshape(condition, (-1, 1))
        return np.where(condition, first, second)

    def negate(self, condition: Any) -> Any:
        return np.logical_not(condition)

    def any(self, condition: Any) -> bool:
        return bool(np.count_nonzero(condition))

    def span(self, rising: Any, low: float, high: float) -> tuple[Any, Any]:
        return (rising < low).sum(axis=0, dtype=np.int32), (rising <= high).sum(0, dtype=np.int32)

    def same(self, first: Any, second: Any) -> Any:
        equal = first == second
        return equal if equal.ndim == 1 else equal.all(axis=1)

    def close(self, first: Any, second: Any) -> Any:
        return _within_rounding(first, second).reshape(self.size, -1).all(axis=1)

    def fill(self, value: Any) -> Any:
        if np.ndim(value) == 2:  # a row for each episode already, as their starting states may be
            return np.array(value)
        return np.repeat(np.asarray(value)[None], self.size, axis=0)


def _within_rounding(first: Any, second: Any) -> Any:
    return abs(1.0 * first - second) <= 1e-6 * (1 + abs(second))


def ops_for(batch_size: int | None) -> Ops:
    return Ops() if batch_size is None else BatchOps(batch_size)
