"""The small protocol through which algorithms see a problem, and what it may offer besides."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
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
S = TypeVar("S", default=Any)  # its states
_Capability = TypeVar("_Capability")
_REQUIRED = ("start", "hitting_cost", "distance", "minimize")
_STEERING = ("follow", "reserve")


class Problem(Protocol[D]):
    """An online problem with switching costs, at its current round.

    No hitting cost may depend on earlier decisions. With a battery, a minimum run time or any
    other state, every guarantee would be false: offer a `Stateful` instead.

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


class Stateful(Protocol[S, D]):
    """A problem whose costs depend on a state that decisions move, at its current round.

    CostShield's guarantee rests on one inequality. From any two states, whatever the leader
    decides: the cost of following + the reserve after ≤ the leader's cost + the reserve before.

    A `Problem` is the case in which the state is the last decision, `follow` returns the leader
    and the reserve is the distance. A state is a number, or a flat tuple or array of numbers.
    """

    start: S
    """The state before the first round."""

    def transition(self, state: S, decision: D) -> tuple[S, Cost]:
        """The state after this round and all that the round costs. It changes nothing."""

    def follow(self, state: S, leader: S) -> D:
        """The decision that makes for `leader`, another copy's state after this round."""

    def reserve(self, state: S, leader: S) -> Cost:
        """The most that following can ever cost beyond what the leader pays; 0 if they agree."""


class Ruled(Protocol):
    """Named baselines of a `Stateful`, from its state to a decision. The first is the default."""

    baselines: Mapping[str, Callable[[Any], Decision]]


class Rescuing(Protocol):
    def rescue(self, state: Any, decision: Decision, after: Any) -> Decision | None:
        """`decision` with what it lacks to serve the load, or None if there is nothing to add."""


class Appraised(Protocol):
    """What CostShield's defaults are on a `Stateful`. No guarantee depends on them."""

    allowance: float
    patience: float  # the loss that it takes to change sides

    def worth(self, state: Any) -> Cost:
        """What being in `state` can be expected to save later."""


class Unreserved(Protocol):
    no_reserve: str | None  # why no reserve exists, so that `reserve` is only an estimate


class Rounding(Protocol):
    reserve_rounding: float  # the most by which rounding lets a step of following pass the reserve


class Restorable(Protocol):
    def check_state(self, state: Any) -> Any:
        """A `Stateful`'s state from saved numbers. Raises ValueError if it cannot be in it."""


class Assuming(Protocol):
    assumes: str | None  # what one of this library's problems takes on trust from its arguments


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
        """A copy of `observation` as if `decision` had been the last, or were the state."""


class Batched(Protocol):
    batch_size: int  # decisions and costs carry a leading axis of this many episodes


class Tabular(Protocol):
    states: States  # a finite table of decisions, for the work-function baselines

    def state_costs(self) -> Floats:
        """This round's hitting cost of every state."""


class Shortlisted(Protocol):
    shortlist: Tabular  # a few good decisions, for a baseline that need not range over all


class Searching(Protocol):
    def search_size(self, weight: float) -> int:
        """About how many decisions `minimize` weighs in an episode, for an anchor of `weight`."""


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
    names = get_protocol_members(cast(type, capability)) - {"start"}  # which may be any value
    found = (getattr(problem, name, None) for name in names)
    return None if any(x is None or x is False for x in found) else cast(_Capability, problem)


def problem_of(env: Any) -> Any:
    """Return an environment's `Problem` or `Stateful`, or raise an error that says what to add."""
    problem = getattr(env.unwrapped, "problem", None)
    hint = _ignored_problem(env, problem)
    with_state = hasattr(problem, "transition") and any(hasattr(problem, x) for x in _STEERING)
    required = ("start", "transition", *_STEERING) if with_state else _REQUIRED
    missing = [name for name in required if not hasattr(problem, name)]
    if missing:
        found = "has none" if problem is None else f"has one that lacks {', '.join(missing)}"
        raise TypeError(
            "a safety layer needs the environment to have a `problem` attribute with `start`, "
            "`hitting_cost(decision)`, `distance(first, second)` and `minimize(anchors)` "
            "(see soo_gym.Problem) or, if its costs depend on a state, with `start`, "
            "`transition`, `follow` and `reserve` (see soo_gym.problem.Stateful); "
            f"{type(env.unwrapped).__name__} {found}{hint and '. ' + hint}"
        )
    if hint:
        warnings.warn(hint, stacklevel=5)
    return problem


def _ignored_problem(env: Any, used: object) -> str:
    while env is not env.unwrapped:
        if getattr(env, "problem", used) is not used:
            return (
                f"The `problem` on the wrapper {type(env).__name__} is not used: set "
                "env.unwrapped.problem"
            )
        env = getattr(env, "env", env.unwrapped)
    return ""
