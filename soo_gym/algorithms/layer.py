"""What every safety layer shares: three ledgers, invalid advice and the reported guarantee."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from soo_gym.algorithms.baselines import Baseline, make_baseline
from soo_gym.algorithms.machine import Machine, Trajectory
from soo_gym.problem import Bounded, Cost, D, Problem, offered

REASONS = ("", "invalid_advice", "filtered", "following_baseline", "over_budget", "balanced")
FOLLOWED, INVALID, FILTERED, BASELINE, BUDGET, BALANCED = range(len(REASONS))


@dataclass(frozen=True, eq=False)
class Guarantee:
    """The bound in force on this episode's cost so far. In a batch the costs are arrays.

    Attributes:
        statement: What is promised, and what is not, in words.
        bound: The most that `total_cost` can be after the steps taken.
        total_cost: What the applied decisions have cost.
        robust: Whether the layer is proved to limit the damage of any advice on this problem.
        in_expectation: Whether `bound` limits only the mean over the layer's random draws.
    """

    statement: str
    bound: Cost
    total_cost: Cost
    robust: bool
    in_expectation: bool = False

    @property
    def used(self) -> Cost:
        """`total_cost` as a share of `bound`."""
        measurable = np.greater(self.bound, 0) & np.isfinite(self.bound)
        share = np.where(measurable, self.total_cost, 0) / np.where(measurable, self.bound, 1)
        return share if share.ndim else float(share)

    def __str__(self) -> str:
        if np.ndim(self.bound):
            return f"{self.statement}\nSo far: at most {self.used.max():.1%} of the bound."
        return (
            f"{self.statement}\nSo far: {self.total_cost:.1f} of {self.bound:.1f} "
            f"({self.used:.1%})."
        )


class SafetyLayer(Machine[D], ABC):
    """An online algorithm that takes one untrusted decision a round and returns one to apply.

    Call `reset` before the first round.
    """

    reason: Any
    """Why the latest decision differs from the advice, as an index into `REASONS`."""

    def __init__(self, problem: Problem[D], baseline: Baseline[D] | str | None) -> None:
        super().__init__(problem)
        bounded = offered(problem, Bounded)
        self.diameter = np.inf if bounded is None else bounded.diameter
        self.applied = Trajectory(problem)
        self.advice = Trajectory(problem)
        self.baseline = make_baseline(problem, baseline)

    def step(self, advice: D, valid: Any = True) -> D:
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
    def choose(self, valid: Any) -> tuple[D, Any]:
        """With advice and baseline moved: the decision, and the reason should it differ."""

    @abstractmethod
    def guarantee(self) -> Guarantee:
        """The bound in force and how much of it is used."""

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after `problem`, with defaults resolved."""
        return {"baseline": self.baseline.name}

    def seed(self, seed: Any, mask: Any = None) -> None:
        """Take the seed given to the environment's `reset`; only random layers use it."""

    def totals(self) -> dict[str, Cost]:
        """The episode's running costs, by their names in `info`."""
        return {
            "total_cost": self.applied.total,
            "advice_cost": self.advice.total,
            "baseline_cost": self.baseline.total,
        }
