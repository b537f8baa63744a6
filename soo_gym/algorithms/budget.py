"""CostShield's two budgets, of money and of unserved energy, and what the advice asks of them."""

import sys
from typing import Any

from soo_gym._support.checks import number
from soo_gym.algorithms.machine import Machine, Trajectory
from soo_gym.problem import (
    Cost,
    Decision,
    Flags,
    HasShieldSettings,
    Position,
    Problem,
    Stateful,
    optional,
)

HUGE = sys.float_info.max / 4  # stands for an infinite cost, whose differences are undefined


def _loan(budget: Machine) -> list[str]:
    return ["lent"] * (budget.batch_size is None)  # a batch is never amended


class Budget(Machine):
    """What the bound and its report need beyond the three totals."""

    revenue: Cost  # the baseline's negative costs, summed, as a positive number
    set_aside: Cost  # the reserve after the latest round, where it depends on the round
    needed: Cost  # the least allowance that would have covered the advice so far
    lent = 0.0  # a part of the bound that the advice may not spend; see `CostShield.amend`

    def initial(self) -> dict[str, Any]:
        return dict.fromkeys(("revenue", "set_aside", "needed", *_loan(self)), 0.0)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name in self.initial():
            number(name, getattr(self, name), 0)


class Investment(Machine):
    """Tells when to wait until the budget covers a whole move of the advice.

    Advice invests: it charges now to save later. A shield that can pay for half of that buys,
    turns back at a loss, and buys again as soon as the slack allows, so the budget never grows.
    The advice's *excess* is its total plus its reserve, less the baseline's total.
    """

    low: Cost  # the least excess so far
    peak: Cost  # the greatest since then
    largest: Cost  # the largest rise in the excess that the advice went on to earn back
    waiting: Flags

    def initial(self) -> dict[str, Any]:
        return {"low": 0.0, "peak": 0.0, "largest": 0.0, "waiting": False}

    def note(self, excess: Cost, unspent: Cost) -> None:
        """Take in a round. Waiting ends as an investment begins, if the largest is covered."""
        ops, repaid = self.ops, excess < self.low
        if ops.any(self.waiting):
            # To join while the advice cashes in is to buy dearly, so that must be covered too.
            covered = unspent >= self.largest * (1 + repaid)
            self.waiting = self.waiting > (covered & (self.peak <= self.low))
        self.peak = peak = ops.maximum(self.peak, excess)
        if ops.any(repaid):
            self.largest = ops.maximum(self.largest, ops.where(repaid, peak - self.low, 0.0))
            self.low, self.peak = ops.minimum(self.low, excess), ops.where(repaid, excess, peak)

    def interrupt(self, where: Flags, unspent: Cost) -> None:
        """Start to wait where the advice was left, unless `unspent` covers its investments."""
        self.waiting = self.waiting | (where & (unspent < self.largest))


class UnservedBudget(Machine):
    """Keeps the unserved MWh within `limit` of the baseline's, by the same rule as for money."""

    total: Cost
    baseline_total: Cost
    added: Cost
    lent = 0.0

    def __init__(self, problem: Problem | Stateful, limit: float) -> None:
        super().__init__(problem)
        self.limit = number("max_unserved", limit, 0)
        own = optional(problem, HasShieldSettings)
        if own.unserved is None or (self.stateful is not None and own.unserved_reserve is None):
            raise ValueError(
                "max_unserved needs a problem that has `unserved(state, decision, after)` and, if "
                "it has state, `unserved_reserve(state, leader)`, as the microgrids do"
            )
        self._unserved, self._reserve = own.unserved, own.unserved_reserve

    def initial(self) -> dict[str, Any]:
        return dict.fromkeys(("total", "baseline_total", "added", *_loan(self)), 0.0)

    @property
    def bound(self) -> Cost:
        return self.baseline_total + self.limit + self.added + self.lent

    def shed_by(self, moved: Trajectory) -> Cost:
        """The MWh that a trajectory's latest move left unserved."""
        return self._unserved(moved.previous, moved.decision, moved.position)

    def reserve(self, state: Position, leader: Position) -> Cost:
        return 0.0 if self._reserve is None else self._reserve(state, leader)

    def allows(
        self, state: Position, decision: Decision, after: Position, leader: Position, retreat: bool
    ) -> Any:
        """Whether the bound covers a move, and then the way back to `leader`."""
        needed = self.total + self._unserved(state, decision, after) + self.reserve(after, leader)
        return needed <= (self.bound if retreat or not self.lent else self.bound - self.lent)

    def amend(
        self, shed: float, was: Position, now: Position, leader: Position, lent: bool
    ) -> None:
        """Book `shed` MWh more than planned, and a plant that is at `now` and not at `was`."""
        rise = shed + self.reserve(now, leader) - self.reserve(was, leader)
        self.total = max(self.total + shed, 0.0)
        if lent:
            self.lent = max(self.lent + rise, 0.0)
        else:
            self.added = max(self.added + rise, 0.0)

    def repay(self, state: Position, leader: Position) -> None:
        spare = self.bound - self.total - self.reserve(state, leader)
        self.lent = min(max(self.lent - spare, 0.0), self.lent)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name in self.initial():
            number(f"the unserved energy's {name}", getattr(self, name), 0)
