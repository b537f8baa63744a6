"""What every safety layer shares: three ledgers, invalid advice and the reported guarantee."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from soo_gym._support.checks import number
from soo_gym.algorithms.baselines import Baseline, make_baseline
from soo_gym.algorithms.checked import assumption, checked
from soo_gym.algorithms.guarantee import Guarantee as Guarantee
from soo_gym.algorithms.machine import Machine, Trajectory
from soo_gym.problem import (
    Cost,
    D,
    Flags,
    HasCaveats,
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

    handles_revenue = False
    """Whether costs may be negative."""

    _added_by = "What the plant did other than it was told adds"

    reason: Any
    """Why the latest decision differs from the advice, as an index into `REASONS`."""

    def __init__(
        self, problem: Problem[D] | Stateful[Any, D], baseline: Baseline[D] | str | None
    ) -> None:
        super().__init__(checked(problem, self.handles_revenue))
        self._revenue = bool(optional(self.problem, HasCaveats).revenue)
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
                "battery or minimum run times, nor with negative costs; use CostShield"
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
            sentences.append(f"{self._added_by} {np.max(added):g}.")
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
        total = applied.total + cost
        applied.position, applied.total = position, total if self._revenue else max(total, 0.0)

    def _detour(self, position: Position) -> Cost:
        """The most that going on from `position`, not from the applied one, can add."""
        return self.problem.distance(position, self.applied.position)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(self._newer_parts() | state)
        if self.changes.added < 0:
            raise ValueError(f"added cannot be {self.changes.added}")
        self._upgrade(state)
        guarantee, committed = self.guarantee(), self._committed()
        rounding = _ROUNDING * abs(guarantee.bound) + self._rounding()
        if not guarantee.in_expectation and committed > guarantee.bound + rounding:
            raise ValueError(
                f"{committed:g} is spent or set aside, more than its bound of {guarantee.bound:g}"
            )

    def _newer_parts(self) -> dict[str, Any]:
        """The parts of the state that an earlier release did not save, as they start."""
        return {"changes": self.changes.initial()}

    def _upgrade(self, state: dict[str, Any]) -> None:
        """Bring the restored `state` of an earlier release in line with today's bound."""

    def _rounding(self) -> Cost:
        """By how much a total near zero may pass its bound."""
        return 1e-9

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
