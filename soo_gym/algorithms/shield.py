"""CostShield: a hard budget against a baseline, spent on the advice while the advice is good.

The guarantee comes from `_affordable` alone; docs/safety-layers.md has the proof.
"""

import math
import sys
from typing import Any

from soo_gym._support.checks import number
from soo_gym.algorithms.baselines import Baseline
from soo_gym.algorithms.layer import BASELINE, BUDGET, Guarantee, SafetyLayer
from soo_gym.problem import Cost, Decision, Problem

_MEMORY = 2.0  # the record is kept within this many diameters, so that old rounds fade
_HUGE = sys.float_info.max / 4  # stands for an infinite cost, whose differences are undefined


class CostShield(SafetyLayer):
    """Keep total cost ≤ (1 + slack) · the baseline's total + allowance, for any advice."""

    on_advice: Any
    lead: Cost  # what the other side has saved lately: a running sum floored at zero
    record: Cost  # what the advice has saved over the baseline

    def __init__(
        self,
        problem: Problem,
        slack: float = 0.05,
        allowance: float | None = None,
        baseline: Baseline | str | None = None,
    ) -> None:
        super().__init__(problem, baseline)
        diameter = self.diameter
        if allowance is None and diameter == math.inf:
            raise ValueError("allowance must be given, as the problem has no finite `diameter`")
        self.slack = number("slack", slack, 0)
        self.allowance = number("allowance", diameter if allowance is None else allowance, 0)
        self._scale = diameter if diameter < math.inf else self.allowance

    def initial(self) -> dict[str, Any]:
        return {"on_advice": True, "lead": 0.0, "record": 0.0}

    def choose(self, valid: Any) -> tuple[Decision, Any]:
        where, distance = self.ops.where, self.problem.distance
        advice, baseline, here = self.advice.position, self.baseline.position, self.applied.position
        gap = distance(advice, baseline)
        self._pick_side(gap)
        moving = distance(here, advice)
        follow = self.on_advice & self._affordable(self.advice.hitting + moving + gap)
        decision = where(follow, advice, baseline)
        blocked = self.on_advice ^ follow
        if self.ops.any(blocked):
            # Waiting nearer to the advice beats a round trip to the baseline.
            staying = self.problem.hitting_cost(here) + distance(here, baseline)
            decision = where(blocked & (moving < gap) & self._affordable(staying), here, decision)
        return decision, where(self.on_advice, BUDGET, BASELINE)

    def _affordable(self, cost_and_retreat: Cost) -> Any:
        """Whether the budget covers a decision's cost and then the move to the baseline."""
        return self.applied.total + cost_and_retreat <= self._bound()

    def _bound(self) -> Cost:
        return (1 + self.slack) * self.baseline.total + self.allowance

    def _pick_side(self, gap: Cost) -> None:
        """Change sides once the other's lead exceeds the move plus some patience.

        This keeps bad advice from using up the budget. A side with a good record gets more
        patience, so good advice survives a bad hour and bad advice is not soon trusted again.
        """
        ops, scale = self.ops, self._scale
        saved = ops.minimum(self.baseline.cost, _HUGE) - ops.minimum(self.advice.cost, _HUGE)
        self.record = ops.maximum(
            ops.minimum(self.record + saved, _MEMORY * scale), -_MEMORY * scale
        )
        side = 2.0 * self.on_advice - 1.0
        lead = ops.maximum(self.lead - side * saved, 0.0)
        change = lead > gap + (scale + side * self.record) / 2
        self.on_advice = self.on_advice ^ change
        self.lead = ops.where(change, 0.0, lead)

    def budget_share(self) -> Cost:
        """The budget b that is left after a retreat to the baseline, as b / (b + diameter)."""
        retreat = self.problem.distance(self.applied.position, self.baseline.position)
        spent = self.ops.minimum(self.applied.total + retreat, _HUGE)
        left = self.ops.maximum(self.ops.minimum(self._bound(), _HUGE) - spent, 0.0)
        return left / (left + (self._scale or 1.0))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"slack": self.slack, "allowance": self.allowance}

    def guarantee(self) -> Guarantee:
        statement = (
            f"Total cost ≤ {1 + self.slack:g} × the {self.baseline.name} baseline's total + "
            f"{self.allowance:g}, at every step, for any advice."
        )
        return Guarantee(statement, self._bound(), self.applied.total, robust=True)
