"""The small protocol through which algorithms see a problem."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

Decision: TypeAlias = Any
"""A point of the decision space, or one per episode in a batch. Never changed in place."""

Cost: TypeAlias = Any
"""A float, or an array with one per episode in a batch."""

Anchors: TypeAlias = Sequence[tuple[float, Decision]]
"""Pairs of a weight and a point."""


class Problem(Protocol):
    """An online problem with switching costs, at its current round.

    An environment offers one as its `problem` attribute and keeps it on the round that its next
    step will be charged for. Four members are required. These are used where present:

    - `diameter`: the largest distance between two decisions; CostShield's default allowance.
    - `alpha`: an α for which every hitting cost is α-polyhedral; `alpha_limit`: a value that α
      cannot be expected to exceed. AOS reads them to report its robustness.
    - `decode(action)` and `encode(decision)`, if decisions are not the actions themselves.
      `decode` raises ValueError for an invalid action.
    - `observe(observation, decision)`: a copy of the observation as if `decision` had been the
      last one, so that a policy can follow its own trajectory.
    - `states` and `state_costs()`: a finite table of decisions (see `soo_gym.states`) and this
      round's hitting cost of each, for the work-function baselines.
    - `batch_size`: the number of episodes, if decisions and costs carry a leading batch axis.
    """

    start: Decision
    """The decision before the first round."""

    def hitting_cost(self, decision: Decision) -> Cost:
        """This round's cost of `decision`: not negative, possibly infinite."""

    def distance(self, first: Decision, second: Decision) -> Cost:
        """The switching cost. Every guarantee rests on its symmetry and triangle inequality."""

    def minimize(self, anchors: Anchors) -> Decision:
        """Minimise hitting_cost(x) + Σ weight · distance(x, point), exactly or approximately."""


_REQUIRED = ("start", "hitting_cost", "distance", "minimize")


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
