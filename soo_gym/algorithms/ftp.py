"""Follow the Prediction: Algorithm 1 of the paper."""

from __future__ import annotations

from typing import Any

from soo_gym.algorithms.layer import FILTERED, Guarantee, SafetyLayer
from soo_gym.algorithms.slow import warn_if_slow
from soo_gym.problem import Cost, Decision, Flags, HasBatches, Problem, optional


def warn_if_filter_is_slow(layer: SafetyLayer) -> None:
    if (search_size := optional(layer.problem, HasBatches).search_size) is not None:
        warn_if_slow(layer, f"{type(layer).__name__}'s filter", search_size(2.0))


def filter_advice(layer: SafetyLayer, valid: Flags) -> Decision:
    """p = argmin f(p) + 2 d(p, advice), for the advice that `layer` has just recorded."""
    problem, advice = layer.problem, layer.advice
    filtered = problem.minimize(((2.0, advice.position),))
    if filtered is advice.position:
        return filtered
    # An approximate solver may return a worse point than the advice itself.
    value = problem.hitting_cost(filtered) + 2 * problem.distance(filtered, advice.position)
    return layer.ops.where(valid & (value < advice.hitting), filtered, advice.position)


class FollowThePrediction(SafetyLayer):
    """Depart from the advice only where that saves more than the round trip costs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, "greedy")  # acts on invalid advice alone
        warn_if_filter_is_slow(self)

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        return filter_advice(self, valid), FILTERED

    def settings(self) -> dict[str, Any]:
        return {}

    def totals(self) -> dict[str, Cost]:
        return {"total_cost": self.applied.total, "advice_cost": self.advice.total}

    def guarantee(self) -> Guarantee:
        statement = (
            "Total cost ≤ the advice's total, at every step; and, with an exact solver, "
            "≤ (1 + 4η) × the optimum for η-accurate advice. Nothing limits the cost of bad advice."
        )
        return self._promise(statement, self.advice.total, robust=False)
