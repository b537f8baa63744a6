"""Switching costs between points: a weighted norm, or the user's own metric."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, numbers

_ORDERS = {"l1": 1.0, "l2": 2.0, "linf": math.inf}
_TOLERANCE = 1e-9  # relative, for the rounding in a user's metric
_TRIANGLES = 2**26  # the most that are checked


def as_cost(name: str, value: Any, where: Callable[[], str], *, finite: bool = False) -> float:
    """Return what the user's function `name` returned, as a float from 0 to infinity."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, int | float) and value >= 0 and not (finite and value == math.inf):
        return float(value)
    expected = "one finite number >= 0" if finite else "one number from 0 to inf"
    raise ValueError(f"{name} must return {expected}, got {reprlib.repr(value)} {where()}")


class Distance:
    """The distance between points of `dimension` coordinates.

    `norm` is "l1", "l2" or "linf", taken of `weights` times the difference; or a function of two
    points.
    """

    def __init__(self, norm: Any, weights: ArrayLike | None, dimension: int) -> None:
        self.is_norm = not callable(norm)
        if not self.is_norm:
            if weights is not None:
                raise ValueError("weights apply to a named norm; put them inside your own metric")
            self._metric = norm
            return
        if not isinstance(norm, str) or norm not in _ORDERS:
            raise ValueError(
                f"norm must be 'l1', 'l2', 'linf' or a function of two points, got {norm!r}"
            )
        self._order = _ORDERS[norm]
        self._weights = numbers("weights", 1.0 if weights is None else weights, ndim=(0, 1))
        if self._weights.shape not in ((), (dimension,)) or (self._weights <= 0).any():
            raise ValueError(
                f"weights must be one positive number or {dimension} of them, got {weights!r}"
            )

    def __call__(self, first: Floats, second: Floats) -> float:
        if not self.is_norm:
            value = self._metric(first, second)
            return as_cost("norm", value, lambda: f"for {first} and {second}", finite=True)
        sides: list[float] = np.abs(self._weights * (first - second)).tolist()
        if self._order == 2:
            return math.hypot(*sides)
        return sum(sides) if self._order == 1 else max(sides)

    def matrix(self, points: Floats) -> Floats:
        """All distances between `points`, shape (S, S). Raises unless they form a metric."""
        if self.is_norm:
            scaled = points * self._weights
            return np.array([np.linalg.norm(scaled - x, self._order, axis=1) for x in scaled])
        matrix = np.array([[self(x, y) for y in points] for x in points])
        _check_metric(matrix, points)
        return matrix


def _check_metric(matrix: Floats, points: Floats) -> None:
    """Every guarantee rests on these three rules. A large set has only some detours checked."""

    def refuse(broken: Any, rule: str) -> None:
        if broken.any():
            first, second = points[np.argwhere(broken)[0]]
            raise ValueError(f"norm must be a metric, but from {first} to {second} it {rule}")

    lowered = matrix * (1 - _TOLERANCE)
    refuse(np.diag(matrix.diagonal() > 0), "is not 0")
    refuse(lowered > matrix.T, "is more than the way back")
    for via in range(0, len(points), 1 + len(points) ** 3 // _TRIANGLES):
        detours = matrix[:, via, None] + matrix[via]
        refuse(lowered > detours, f"is more than the detour through {points[via]}")
