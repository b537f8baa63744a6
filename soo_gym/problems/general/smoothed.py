"""The paper's general problem: any hitting cost, told apart from round to round by a context."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, number, numbers
from soo_gym.actions import check_action
from soo_gym.problem import Anchors, Decision
from soo_gym.problems.general.norms import as_cost
from soo_gym.problems.plan import Plan

HittingCost: TypeAlias = Callable[[Floats, Floats], Any]
DEFAULT_ALPHA = 0.5
OBSERVATION_LIMIT = float(np.finfo(np.float32).max)


def ripples(radius: Any, alpha: float, span: float) -> Any:
    """The default hitting cost at a distance from its minimiser: a cone with four rings of dips.

    The second term is never negative, so the cost is α-polyhedral; it is steep enough to make
    local minima.
    """
    period = span / 4
    return alpha * (radius + period * np.sin(np.pi * radius / period) ** 2)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """`array`, made read-only because a user's function is about to see it."""
    array.flags.writeable = False
    return array


def shown(values: Floats) -> NDArray[np.float32]:
    """Values as an observation holds them."""
    return np.clip(values, -OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)


class SmoothedProblem(ABC):
    """A `Problem` whose cost in round t is `function(point, contexts[t])`, or else `ripples`."""

    action_space: spaces.Space[Any]
    start: Decision
    diameter: float
    low: Floats  # the corners of the smallest box that holds every decision
    high: Floats
    contexts: Floats
    round: int

    def __init__(self, function: HittingCost | None, alpha: float | None) -> None:
        if function is not None and not callable(function):
            raise ValueError(
                f"hitting_cost must be a function of a point and a context, got {function!r}"
            )
        self.function = function
        self.alpha = None if alpha is None else number("alpha", alpha, 0, above=True)
        if function is None and alpha is None:
            self.alpha = DEFAULT_ALPHA

    @abstractmethod
    def begin(self, contexts: Floats) -> None:
        """Go to the first round of an episode. If this raises, nothing has changed."""

    @abstractmethod
    def point(self, decision: Decision) -> Floats:
        """The coordinates of `decision`, as a new array."""

    @abstractmethod
    def hitting_cost(self, decision: Decision) -> float: ...

    @abstractmethod
    def distance(self, first: Decision, second: Decision) -> float: ...

    @abstractmethod
    def minimize(self, anchors: Anchors) -> Decision: ...

    @abstractmethod
    def optimum(self, contexts: Any = None) -> Plan:
        """The hindsight optimum of these contexts, or of the current episode."""

    def decode(self, action: Any) -> Decision:
        """Check one action and return its decision."""
        return check_action(self.action_space, action)

    def encode(self, decision: Decision) -> Any:
        """A new action that stands for `decision`."""
        return decision.copy() if isinstance(decision, np.ndarray) else decision

    def observe(self, observation: Any, decision: Decision) -> Any:
        """A copy of `observation` with `decision` as the previous one."""
        result = observation.copy()
        result[: len(self.low)] = shown(self.point(decision))
        return result

    def read_contexts(self, name: str, values: Any, width: int | None = None) -> Floats:
        """Return checked contexts with shape (rounds, width)."""
        contexts = numbers(name, values, ndim=(1, 2))
        contexts = contexts.reshape(len(contexts), -1)
        if self.function is None:
            width = len(self.low)  # the default cost reads a context as a point
        if width is not None and contexts.shape[1] != width:
            raise ValueError(f"{name} must have shape (rounds, {width}), got {contexts.shape}")
        return frozen(contexts)

    def read_point(self, name: str, value: Any) -> Floats:
        """Return a checked point with shape (dimension,)."""
        point = np.atleast_1d(numbers(name, value, ndim=(0, 1)))
        if point.shape != self.low.shape:
            raise ValueError(f"{name} must have shape {self.low.shape}, got {point.shape}")
        return point

    def _evaluate(self, point: Floats, contexts: Floats, index: int) -> float:
        assert self.function is not None
        value = self.function(point, contexts[index])
        return as_cost("hitting_cost", value, lambda: f"at {point} in round {index}")
