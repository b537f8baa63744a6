"""Adaptive Online Balanced Descent: Algorithm 3 of the paper."""

from __future__ import annotations

from typing import Any

from soo_gym import theory
from soo_gym.algorithms.balance import balancer
from soo_gym.algorithms.baselines import BalancedDescent
from soo_gym.algorithms.layer import BALANCED, FILTERED, INVALID, Guarantee, SafetyLayer
from soo_gym.algorithms.machine import Trajectory
from soo_gym.problem import Cost, Decision, Flags, Problem

DEFAULT_DELTA = 0.5


class AdaptiveOnlineBalancedDescent(SafetyLayer):
    """Take the point nearest to the filtered advice between a short and a long step of OBD.

    The problem declares `convex_line`, and its decisions are numbers or arrays of one number.
    """

    rounding: Cost  # the summed distance by which decisions may lie past the exact ones

    def __init__(
        self,
        problem: Problem,
        delta: float | None = None,
        beta_low: float | None = None,
        beta_high: float | None = None,
    ) -> None:
        self.refuse_state(problem)
        super().__init__(problem, BalancedDescent(problem, type(self).__name__))
        self._balance = balancer(self.problem, self.ops, type(self).__name__)
        if delta is None and beta_low is None and beta_high is None:
            delta = DEFAULT_DELTA
        low, high = theory.aobd_betas(delta, beta_low, beta_high)
        self.delta, self.beta_low, self.beta_high = delta, low, high
        self.consistency = theory.aobd_consistency(beta_low=low, beta_high=high)
        self.robustness = theory.aobd_robustness(beta_low=low, beta_high=high)
        self.filtered = Trajectory(problem)

    def initial(self) -> dict[str, Any]:
        return {"rounding": 0.0}

    def step(self, advice: Decision, valid: Flags = True) -> Decision:
        """Play one round. Invalid advice counts as advice to do what the baseline does.

        That advice is balanced like any other, as neither bound covers a jump to the baseline.
        """
        if valid is True:
            return super().step(advice)
        # OBD keeps no state but its position, so it may be asked twice.
        decision = super().step(self.ops.where(valid, advice, self.baseline.decide()))
        self.reason = self.ops.where(valid, self.reason, INVALID)
        return decision

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        ops, here = self.ops, self.applied.position
        short, short_error = self._balance(here, self.beta_low)
        long, long_error = self._balance(here, self.beta_high)
        self.filtered.move(self._filter())
        p = self.filtered.position
        decision = ops.minimum(ops.maximum(p, ops.minimum(short, long)), ops.maximum(short, long))
        self.rounding = self.rounding + ops.maximum(short_error, long_error)
        return decision, ops.where(ops.same(decision, p), FILTERED, BALANCED)

    def _filter(self) -> Decision:
        """p = argmin f(p) + |p − previous p| + |p − advice|; the advice wins a tie."""
        problem, previous, advice = self.problem, self.filtered.position, self.advice.position
        p = problem.minimize(((1.0, previous), (1.0, advice)))
        detour = problem.distance(p, previous) + problem.distance(p, advice)
        direct = self.advice.hitting + problem.distance(advice, previous)
        return self.ops.where(problem.hitting_cost(p) + detour < direct, p, advice)

    def _detour(self, position: Decision) -> Cost:
        return (2 + 1 / self.beta_low) * super()._detour(position)  # as for rounding, below

    def settings(self) -> dict[str, Any]:
        if self.delta is not None:
            return {"delta": self.delta}
        return {"beta_low": self.beta_low, "beta_high": self.beta_high}

    def totals(self) -> dict[str, Cost]:
        return super().totals() | {"filtered_cost": self.filtered.total}

    def guarantee(self) -> Guarantee:
        # The robustness argument holds against any decisions, so also against the baseline's.
        bound = self.ops.minimum(
            self.consistency * self.filtered.total, self.robustness * self.baseline.total
        )
        # A step that is too long by h costs h, and raises the potential by (1 + 1/β) h at most.
        bound = bound + (2 + 1 / self.beta_low) * self.rounding
        statement = (
            f"With an exact solver and up to rounding, at every step and for any advice: total "
            f"cost ≤ {self.consistency:g} × the filtered advice's total, which is at most the "
            f"advice's; and ≤ {self.robustness:g} × the optimum, which is at most the baseline's."
        )
        return self._promise(statement, bound, robust=True)
