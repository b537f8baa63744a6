"""Finite sets of decisions, and dynamic programming over them.

Tables have the states on their first axis, (S,) or (S, batch), which is NumPy's fast layout for
a small S.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats

_TABLE_ENTRIES = 2**23  # the most values that `cheapest_path` holds at once


class States(ABC):
    """`decisions[i]` is the decision of state i, and `start` the state before the first round."""

    def __init__(self, decisions: NDArray[Any], start: int = 0) -> None:
        self.decisions = decisions
        self.start = start

    @abstractmethod
    def distances(self, state: Any) -> Floats:
        """The distance from `state`, an index or a batch of them, to every state."""

    @abstractmethod
    def relax(self, values: Floats) -> Floats:
        """The min-plus step: for each x, the least values[y] + distance(x, y)."""


class Metric(States):
    """Any finite metric, from its matrix of distances. A step takes S² operations."""

    def __init__(self, decisions: NDArray[Any], matrix: Floats, start: int = 0) -> None:
        super().__init__(decisions, start)
        self.matrix = matrix

    def distances(self, state: Any) -> Floats:
        return np.asarray(self.matrix.take(state, axis=1))

    def relax(self, values: Floats) -> Floats:
        matrix = self.matrix if values.ndim == 1 else self.matrix[..., None]
        return np.asarray(np.minimum.reduce(values[:, None] + matrix))


class Chain(Metric):
    """Points on a line, in increasing order. A step is one pass up and one down."""

    def __init__(self, decisions: NDArray[Any], positions: Floats) -> None:
        super().__init__(decisions, np.abs(positions[:, None] - positions))
        self.gaps: list[float] = np.diff(positions).tolist()

    def relax(self, values: Floats) -> Floats:
        rows: list[Any] = values.tolist() if values.ndim == 1 else list(values)
        least: Any = min if values.ndim == 1 else np.minimum
        for i, gap in enumerate(self.gaps):
            rows[i + 1] = least(rows[i + 1], rows[i] + gap)
        for i in reversed(range(len(self.gaps))):
            rows[i] = least(rows[i], rows[i + 1] + self.gaps[i])
        return np.array(rows)


class Cube(States):
    """All on/off patterns, numbered in binary, under a weighted L1 norm. A step takes n passes."""

    def __init__(self, weights: Floats) -> None:
        super().__init__(np.arange(2 ** len(weights)))
        self.weights = weights
        self.bits = (self.decisions[:, None] >> np.arange(len(weights)) & 1).astype(np.int8)
        self.norms: Floats = self.bits @ weights

    def distances(self, state: Any) -> Floats:
        return np.asarray(self.norms[np.bitwise_xor.outer(self.decisions, state)])

    def relax(self, values: Floats) -> Floats:
        result = np.array(values, order="C")
        width = result.size // len(result)
        for bit, weight in enumerate(self.weights):
            pairs = result.reshape(-1, 2, width << bit)
            np.minimum(pairs, pairs[:, ::-1] + weight, out=pairs)
        return result


def costs_to_go(states: States, costs: Floats, after: Floats | None = None) -> Floats:
    """For hitting costs (T, S, ...), the least cost from round t on of being in each state at t.

    `after` is the same quantity for the round that follows the last one.
    """
    values = np.array(costs)
    for row in values[::-1]:
        if after is not None:
            row += states.relax(after)
        after = row
    return values


def cheapest_path(states: States, costs: Callable[[slice], Floats], steps: int) -> NDArray[Any]:
    """The states of the hindsight optimum; `costs(rounds)` gives hitting costs (rounds, S).

    Long instances are cut into blocks whose values are computed twice, to bound the memory.
    """
    size = max(_TABLE_ENTRIES // len(states.decisions), int(steps**0.5))
    blocks = [slice(first, min(first + size, steps)) for first in range(0, steps, size)]
    afters: list[Floats | None] = [None]
    for block in blocks[:0:-1]:
        afters.append(costs_to_go(states, costs(block), afters[-1])[0].copy())
    path = [states.start]
    for block in blocks:
        for values in costs_to_go(states, costs(block), afters.pop()):
            path.append(int((values + states.distances(path[-1])).argmin()))
    return np.array(path[1:])
