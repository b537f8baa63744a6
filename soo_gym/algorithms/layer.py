"""What every safety layer shares: three ledgers, invalid advice and the reported guarantee."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, cast

import numpy as np
from typing_extensions import TypeVar

from soo_gym._support.checks import number
from soo_gym.algorithms.baselines import Baseline, make_baseline
from soo_gym.algorithms.checked import assumption
from soo_gym.algorithms.machine import Machine, Trajectory
from soo_gym.problem import (
    Cost,
    D,
    Flags,
    HasConstants,
    Position,
    Problem,
    Stateful,
    offered,
    optional,
)

REASONS = (
    *("", "invalid_advice", "filtered", "following_baseline", "over_budget", "balanced"),
    *("lights_on", "catching_up"),
)
FOLLOWED, INVALID, FILTERED, BASELINE, BUDGET, BALANCED, RESCUED, CATCHING_UP = range(len(REASONS))
_ROUNDING = 1e-6  # the share by which a restored total may pass its bound
Amount = TypeVar("Amount", default=Cost)  # a float or, in a batch, an array of them


@dataclass(frozen=True, eq=False)
class Guarantee(Generic[Amount]):
    """The bound in force on this episode's cost so far. In a batch the costs are arrays.

    Attributes:
        statement: What is promised, and what is not, in words.
        bound: The most that `total_cost` can be after the steps taken.
        total_cost: What the applied decisions have cost.
        robust: Whether the layer is proved to limit the damage of any advice on this problem.
        in_expectation: Whether `bound` limits only the mean over the layer's random draws.
        added: The part of `bound` that is there because the plant did not do as it was told.
    """

    statement: str
    bound: Amount
    total_cost: Amount
    robust: bool
    in_expectation: bool = False
    added: Amount = 0.0  # type: ignore[assignment]

    @property
    def used(self) -> Amount:
        """`total_cost` as a share of `bound`."""
        bound, total = np.asarray(self.bound), np.asarray(self.total_cost)
        measurable = (bound > 0) & np.isfinite(bound)
        share = np.where(measurable, total, 0) / np.where(measurable, bound, 1)
        return cast(Amount, share if share.ndim else float(share))

    def __str__(self: Guarantee) -> str:
        if np.all(np.isposinf(self.bound)):
            return f"{self.statement}\nSo far: {np.max(self.total_cost):.1f}, with no bound."
        if np.ndim(self.bound):
            return f"{self.statement}\nSo far: at most {self.used.max():.1%} of the bound."
        return (
            f"{self.statement}\nSo far: {self.total_cost:.1f} of {self.bound:.1f} "
            f"({self.used:.1%})."
        )


class Changes(Machine):
    """What the plant's departures from the layer's decisions have added to the bound."""

    added: Cost

    def initial(self) -> dict[str, Any]:
        return {"added": 0.0}


class SafetyLayer(Machine[D], ABC):
    """An online algorithm that takes one untrusted decision a round and returns one to apply.

    Call `reset` before the first round.
    """

    handles_state = False
    """Whether it takes a `Stateful` problem."""

    reason: Any
    """Why the latest decision differs from the advice, as an index into `REASONS`."""

    def __init__(
        self, problem: Problem[D] | Stateful[Any, D], baseline: Baseline[D] | str | None
    ) -> None:
        super().__init__(problem)
        self.refuse_state(problem)
        self.applied = Trajectory(self.problem)
        self.advice = Trajectory(self.problem)
        self.baseline = make_baseline(self.problem, baseline)
        self.changes = Changes(problem)

    @property
    def diameter(self) -> float:
        """The problem's, as it is now; infinite if it states none."""
        diameter = optional(self.problem, HasConstants).diameter
        return np.inf if diameter is None else diameter

    @classmethod
    def refuse_state(cls, problem: object) -> None:
        """Raise if `problem` has state and this layer's proofs do not allow for that."""
        if not cls.handles_state and offered(problem, Stateful) is not None:
            raise ValueError(
                f"{cls.__name__} has no guarantee on a problem with state, such as a plant with a "
                "battery or minimum run times; use CostShield"
            )

    def step(self, advice: D, valid: Flags = True) -> D:
        """Play one round. Invalid advice counts as advice to do what the baseline does."""
        where = self.ops.where
        fallback = self.baseline.decide()
        if valid is not True:
            advice = where(valid, advice, fallback)
        self.baseline.move(fallback)
        self.advice.move(advice)
        decision, reason = self.choose(valid)
        self.reason = where(self.ops.same(decision, advice), FOLLOWED, reason)
        if valid is not True:
            decision = where(valid, decision, fallback)
            self.reason = where(valid, self.reason, INVALID)
        self.applied.move(decision)
        return decision

    @abstractmethod
    def choose(self, valid: Flags) -> tuple[D, Any]:
        """With advice and baseline moved: the decision, and the reason should it differ."""

    @abstractmethod
    def guarantee(self) -> Guarantee:
        """The bound in force and how much of it is used."""

    def _promise(
        self, statement: str, bound: Cost, robust: bool, in_expectation: bool = False
    ) -> Guarantee:
        """A layer's own bound, with what it assumes and what `amend` has added."""
        added, sentences = self.changes.added, [statement, assumption(self.problem)]
        if self.ops.any(added > 0):
            sentences.append(f"What the plant did other than it was told adds {np.max(added):g}.")
        statement = " ".join(filter(None, sentences))
        total = self.applied.total
        return Guarantee(statement, bound + added, total, robust, in_expectation, added)

    def amend(self, position: Position, cost: float = 0.0) -> None:
        """Between two rounds of one episode, learn that the plant is really at `position`.

        `cost` is what it really paid less what the ledger has booked. The next decision starts
        from there, and the bound rises by what the change may cost in all.
        """
        applied, cost = self.applied, number("cost", cost)
        self.changes.added = max(self.changes.added + cost + self._detour(position), 0.0)
        applied.position, applied.total = position, max(applied.total + cost, 0.0)

    def _detour(self, position: Position) -> Cost:
        """The most that going on from `position`, not from the applied one, can add."""
        return self.problem.distance(position, self.applied.position)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({"changes": self.changes.initial()} | state)  # version 1 has no changes
        if self.changes.added < 0:
            raise ValueError(f"added cannot be {self.changes.added}")
        guarantee, committed = self.guarantee(), self._committed()
        if not guarantee.in_expectation and committed > (1 + _ROUNDING) * guarantee.bound + 1e-9:
            raise ValueError(
                f"{committed:g} is spent or set aside, more than its bound of {guarantee.bound:g}"
            )

    def _committed(self) -> Cost:
        """What the layer keeps within its bound."""
        return self.applied.total

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after `problem`, with defaults resolved."""
        return {"baseline": self.baseline.name}

    def seed(self, seed: int | Sequence[int | None] | None, mask: Flags = None) -> None:
        """Take the seed given to the environment's `reset`; only random layers use it."""

    def totals(self) -> dict[str, Cost]:
        """The episode's running costs, by their names in `info`."""
        return {
            "total_cost": self.applied.total,
            "advice_cost": self.advice.total,
            "baseline_cost": self.baseline.total,
        }
