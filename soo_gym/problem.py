"""The small protocol through which algorithms see a problem, and what it may offer besides."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, cast

from typing_extensions import TypeVar, get_protocol_members

from soo_gym._support.checks import Floats
from soo_gym.states import States

Decision: TypeAlias = Any
"""A point of the decision space, or one per episode in a batch. Never changed in place."""

Cost: TypeAlias = Any
"""A float, or an array with one per episode in a batch."""

Anchors: TypeAlias = Sequence[tuple[float, Decision]]
"""Pairs of a weight and a point."""

D = TypeVar("D", default=Any)  # one problem's decisions
_Capability = TypeVar("_Capability")
_REQUIRED = ("start", "hitting_cost", "distance", "minimize")


class Problem(Protocol[D]):
    """An online problem with switching costs, at its current round.

    An environment offers one as its `problem` attribute and keeps it on the round that its next
    step will be charged for. It inherits nothing; the protocols below are used where it fits them.
    """

    start: D
    """The decision before the first round."""

    def hitting_cost(self, decision: D) -> Cost:
        """This round's cost of `decision`: not negative, possibly infinite."""

    def distance(self, first: D, second: D) -> Cost:
        """The switching cost. Every guarantee rests on its symmetry and triangle inequality."""

    def minimize(self, anchors: Sequence[tuple[float, D]]) -> D:
        """Minimise hitting_cost(x) + Σ weight · distance(x, point), exactly or approximately."""


class Bounded(Protocol):
    diameter: float  # the largest distance between two decisions; CostShield's default allowance


class Polyhedral(Protocol):
    alpha: float  # every hitting cost is α-polyhedral; AOS reads it to report its robustness


class AlphaLimited(Protocol):
    alpha_limit: float  # a value that α cannot be expected to exceed


class Decoding(Protocol):
    def decode(self, action: Any) -> Decision:
        """The decision that an action stands for. Raises ValueError for an invalid action."""


class Encoding(Protocol):
    def encode(self, decision: Decision) -> Any:
        """A new action that stands for `decision`."""


class Observing(Protocol):
    def observe(self, observation: Any, decision: Decision) -> Any:
        """A copy of `observation` as if `decision` had been the last, for a policy's own path."""


class Batched(Protocol):
    batch_size: int  # decisions and costs carry a leading axis of this many episodes


class Tabular(Protocol):
    states: States  # a finite table of decisions, for the work-function baselines

    def state_costs(self) -> Floats:
        """This round's hitting cost of every state."""


class ConvexLevels(Tabular, Protocol):
    convex_levels: bool  # the states are evenly spaced on a line, with convex hitting costs

    def level_slopes(self) -> Floats:
        """How this round's hitting cost rises from each state to the next."""


class ConvexLine(Protocol):
    convex_line: bool  # an interval, convex costs, and a distance proportional to the difference


class Snapping(Protocol):
    def snap(self, point: Any) -> Decision:
        """The nearest decision, if actions cannot name every number."""


class Balancing(Protocol):
    def balance(self, origin: Decision, beta: float) -> tuple[Decision, Cost]:
        """A closed form of one step of Online Balanced Descent, and its rounding."""


def offered(problem: object, capability: Callable[..., _Capability]) -> _Capability | None:
    """`problem` as a `capability`, or None if a member of that is missing, None or False.

    Unlike `isinstance`, this sees members that `__getattr__` supplies, in every Python.
    """
    found = (getattr(problem, name, None) for name in get_protocol_members(cast(type, capability)))
    return None if any(x is None or x is False for x in found) else cast(_Capability, problem)


def problem_of(env: Any) -> Problem:
    """Return an environment's problem, or raise an error that says what to add."""
    problem: Problem | None = getattr(env.unwrapped, "problem", None)
    missing = [name for name in _REQUIRED if not hasattr(problem, name)]
    if problem is None or missing:
        found = "has none" if problem is None else f"has one that lacks {', '.join(missing)}"
        raise TypeError(
            "a safety layer needs the environment to have a `problem` attribute with `start`, "
            "`hitting_cost(decision)`, `distance(first, second)` and `minimize(anchors)` "
            f"(see soo_gym.Problem); {type(env.unwrapped).__name__} {found}"
        )
    return problem
