"""How algorithms see a problem: `Problem`, or `Stateful` where costs depend on earlier actions.

The other protocols list what a problem may offer besides, by who reads it. Each of their members
counts by itself.
"""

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

Position: TypeAlias = Any
"""Where a copy of the problem stands: its state or, if it has none, its latest decision."""

Flags: TypeAlias = Any
"""A bool, or an array with one per episode in a batch."""

Anchors: TypeAlias = Sequence[tuple[float, Decision]]
"""Pairs of a weight and a point."""

D = TypeVar("D", default=Any)  # one problem's decisions
S = TypeVar("S", default=Any)  # its states
_Protocol = TypeVar("_Protocol")
_REQUIRED = ("start", "hitting_cost", "distance", "minimize")
_FOLLOWING = ("follow", "reserve")


class Problem(Protocol[D]):
    """An online problem with switching costs, at its current round.

    No hitting cost may depend on earlier decisions. With a battery, a minimum run time or any
    other state, every guarantee would be false: offer a `Stateful` instead.

    An environment offers one as its `problem` attribute and keeps it on the round that its next
    step will be charged for. It inherits nothing from this class.
    """

    start: D
    """The decision before the first round."""

    def hitting_cost(self, decision: D) -> Cost:
        """This round's cost of `decision`: possibly infinite; negative for CostShield alone."""

    def distance(self, first: D, second: D) -> Cost:
        """The switching cost. Every guarantee rests on its symmetry and triangle inequality."""

    def minimize(self, anchors: Sequence[tuple[float, D]]) -> D:
        """Minimise hitting_cost(x) + Σ weight · distance(x, point), exactly or approximately."""


class Stateful(Protocol[S, D]):
    """A problem whose costs depend on a state that decisions move, at its current round.

    The reserve is money that CostShield sets aside to get back to the baseline's state, and no
    spinning reserve. The guarantee rests on one inequality. From any two states, whatever the
    leader decides:

        the cost of following + the reserve after ≤ the leader's cost + the reserve before

    A `Problem` is the case in which the state is the last decision, `follow` returns the leader
    and the reserve is the distance. A state is a number, or a flat tuple or array of numbers.
    """

    start: S
    """The state before the first round."""

    def transition(self, state: S, decision: D) -> tuple[S, Cost]:
        """The state after this round and all that the round costs. It changes nothing."""

    def follow(self, state: S, leader: S) -> D:
        """The decision that moves towards `leader`, another copy's state after this round."""

    def reserve(self, state: S, leader: S) -> Cost:
        """The most that following can ever cost beyond what the leader pays; 0 if they agree."""


class HasConversions(Protocol):
    """Read by the wrappers and `Dispatcher`. Without these, a decision is the action itself."""

    decode: Callable[[Any], Decision] | None  # an action's decision; ValueError if it is invalid
    encode: Callable[[Decision], Any] | None  # a new action that stands for a decision
    observe: Callable[[Any, Any], Any] | None  # a copy of an observation, as seen from a state
    check_state: Callable[[Any], Any] | None  # a state from saved numbers, or ValueError
    use_action_space: Callable[[Any], None] | None  # is told the environment's, before any round


class HasShieldSettings(Protocol):
    """Read by CostShield. Its bound on cost holds whatever these are."""

    allowance: float | None  # the default of CostShield's argument
    patience: float | None  # likewise: the loss that it takes to change sides
    state_value: Callable[[Any], Cost] | None  # what being in a state is expected to save later
    worth: Callable[[Any], Cost] | None  # another name for `state_value`
    repeats_advice: bool | None  # from another state, do as the advice does and do not catch up
    # From a state, a decision and the state after it: a decision that sheds less load, or None.
    rescue: Callable[[Any, Decision, Any], Decision | None] | None
    # For `max_unserved`: from the same three, the MWh left unserved; and `reserve` for those.
    unserved: Callable[[Any, Decision, Any], Cost] | None
    unserved_reserve: Callable[[Any, Any], Cost] | None


class HasCaveats(Protocol):
    """Read by `guarantee()` and `check_problem`."""

    assumes: str | None  # what one of this library's problems takes on trust from its arguments
    revenue: bool | None  # one of this library's problems can have negative costs
    caveat: str | None  # further sentences for CostShield's statement
    # The most by which following can pass the reserve in this round. CostShield adds to its bound
    # what the budget then lacks, and `reserve` may change from round to round.
    reserve_shortfall: Cost | None
    no_reserve: str | None  # why no reserve exists, so that `reserve` is only an estimate
    reserve_rounding: float | None  # the most by which rounding lets following pass the reserve


class HasConstants(Protocol):
    """Read by the layers to state their bounds."""

    diameter: float | None  # the largest distance between two decisions
    alpha: float | None  # every hitting cost is α-polyhedral
    alpha_limit: float | None  # a value that α cannot be expected to exceed


class Tabular(Protocol):
    """Read by the work-function baselines, which need both members."""

    states: States  # a finite table of decisions

    def state_costs(self) -> Floats:
        """This round's hitting cost of every state."""


class HasBaselines(Protocol):
    """Read when a baseline is chosen by name."""

    baselines: Mapping[str, Callable[[Any], Decision]] | None  # by state; the first is the default
    baseline_copy: Stateful | None  # the problem as a baseline plays it, if under stricter limits
    shortlist: Tabular | None  # a few good decisions, for a baseline that need not range over all
    convex_levels: bool | None  # `states` are evenly spaced on a line, with convex hitting costs
    level_slopes: Callable[[], Floats] | None  # the hitting cost's rise from each to the next


class HasConvexLine(Protocol):
    """Read by Online Balanced Descent."""

    convex_line: bool | None  # an interval, convex costs, a distance proportional to the difference
    snap: Callable[[Any], Decision] | None  # the nearest decision that an action can name
    balance: Callable[[Decision, float], tuple[Decision, Cost]] | None  # a step, and its rounding


class HasBatches(Protocol):
    """Read by every layer of a vector environment."""

    batch_size: int | None  # decisions and costs carry a leading axis of this many episodes
    search_size: Callable[[float], int] | None  # the decisions that `minimize` weighs, by weight


class _Members:
    def __init__(self, problem: object) -> None:
        self._problem = problem

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._problem, name, None)
        return None if found is False else found


def optional(problem: object, protocol: Callable[..., _Protocol]) -> _Protocol:
    """The members of `problem`, typed by `protocol`. One that is missing or False reads as None."""
    return cast(_Protocol, _Members(problem))


def offered(problem: object, capability: Callable[..., _Protocol]) -> _Protocol | None:
    """`problem` if it has every member of the protocol `capability`, else None."""
    names = get_protocol_members(cast(type, capability)) - {"start"}  # which may be any value
    found = (getattr(_Members(problem), name) for name in names)
    return None if any(x is None for x in found) else cast(_Protocol, problem)


# Earlier releases had a protocol for each of these, which can still be imported.
_FORMER = {
    **{"Ruled": "baselines", "Rescuing": "rescue", "Appraised": "allowance patience worth"},
    **{"Unreserved": "no_reserve", "Rounding": "reserve_rounding", "Restorable": "check_state"},
    **{"Assuming": "assumes", "Bounded": "diameter", "Polyhedral": "alpha", "Snapping": "snap"},
    **{"AlphaLimited": "alpha_limit", "Decoding": "decode", "Encoding": "encode"},
    **{"Observing": "observe", "Batched": "batch_size", "Shortlisted": "shortlist"},
    **{"Searching": "search_size", "ConvexLine": "convex_line", "Balancing": "balance"},
    "ConvexLevels": "states state_costs convex_levels level_slopes",
}
for _name, _members in _FORMER.items():
    _body = {"__annotations__": dict.fromkeys(_members.split(), Any), "__module__": __name__}
    globals()[_name] = type(HasBatches)(_name, (Protocol,), _body)  # type: ignore[misc]


def problem_of(env: Any) -> Any:
    """Return an environment's `Problem` or `Stateful`, or raise an error that says what to add."""
    problem = getattr(env.unwrapped, "problem", None)
    hint = _ignored_problem(env, problem)
    with_state = hasattr(problem, "transition") and any(hasattr(problem, x) for x in _FOLLOWING)
    required = ("start", "transition", *_FOLLOWING) if with_state else _REQUIRED
    missing = [name for name in required if not hasattr(problem, name)]
    if missing:
        found = "has none" if problem is None else f"has one that lacks {', '.join(missing)}"
        raise TypeError(
            "a safety layer needs the environment to have a `problem` attribute with `start`, "
            "`hitting_cost(decision)`, `distance(first, second)` and `minimize(anchors)` "
            "(see soo_gym.Problem) or, if its costs depend on a state, with `start`, "
            "`transition`, `follow` and `reserve` (see soo_gym.Stateful); "
            f"{type(env.unwrapped).__name__} {found}{hint and '. ' + hint}"
        )
    if hint:
        warnings.warn(hint, stacklevel=5)
    if use_action_space := optional(problem, HasConversions).use_action_space:
        use_action_space(env.unwrapped.action_space)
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
