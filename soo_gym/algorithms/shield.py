"""CostShield: a hard budget against a baseline, spent on the advice while the advice is good.

The guarantee comes from `_affordable` alone; docs/safety-layers.md has the proof, and
docs/plants-with-state.md that for a problem with state.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from soo_gym import theory
from soo_gym._support.checks import flag, number
from soo_gym.algorithms.baselines import STAY, Baseline, ConvexWorkFunction
from soo_gym.algorithms.checked import Checked
from soo_gym.algorithms.layer import (
    BASELINE,
    BUDGET,
    CATCHING_UP,
    FOLLOWED,
    INVALID,
    RESCUED,
    Guarantee,
    SafetyLayer,
)
from soo_gym.algorithms.machine import Move, Trajectory
from soo_gym.algorithms.steering import Steering
from soo_gym.problem import (
    Cost,
    Decision,
    Flags,
    HasCaveats,
    HasShieldSettings,
    Position,
    Problem,
    Stateful,
    optional,
)

_MEMORY = 2.0  # the record is kept within this many diameters, so that old rounds fade
_HUGE = sys.float_info.max / 4  # stands for an infinite cost, whose differences are undefined


class CostShield(SafetyLayer):
    """Keep total cost ≤ (1 + slack) · the baseline's total + allowance, for any advice."""

    handles_state = True

    on_advice: Any
    lead: Cost  # what the other side has saved lately: a running sum floored at zero
    record: Cost  # what the advice has saved over the baseline

    def __init__(
        self,
        problem: Problem | Stateful,
        slack: float = 0.05,
        allowance: float | None = None,
        baseline: Baseline | str | None = None,
        *,
        lights_on: bool = True,
        patience: float | None = None,
    ) -> None:
        super().__init__(problem, baseline)
        stateful, self.lights_on = self.stateful, flag("lights_on", lights_on)
        self._steering = None if stateful is None else Steering(stateful, self.ops, lights_on)
        self._reserve = self.problem.distance if stateful is None else stateful.reserve
        own = optional(problem, HasShieldSettings)
        self._state_value = own.worth or own.state_value
        default = self.diameter if own.allowance is None else own.allowance
        if allowance is None and default == math.inf:
            raise ValueError("allowance must be given, as the problem has no finite `diameter`")
        self.slack = number("slack", slack, 0)
        self.allowance = number("allowance", default if allowance is None else allowance, 0)
        scale = self.diameter if own.patience is None else own.patience
        self._scale = scale if scale < math.inf else self.allowance
        self._patience = None if patience is None else number("patience", patience, 0)

    def initial(self) -> dict[str, Any]:
        return {"on_advice": True, "lead": 0.0, "record": 0.0}

    def step(self, advice: Decision, valid: Flags = True) -> Decision:
        if (steering := self._steering) is None:
            return SafetyLayer.step(self, advice, valid)
        where = self.ops.where
        self.baseline.move(self.baseline.decide())
        if valid is not True:
            fallback = steering.towards(self.advice.position, self.baseline)
            advice = where(valid, advice, fallback.decision)
        self.advice.move(advice)
        move, reason = self._steer(steering, valid)
        self.reason = where(self.ops.same(move.decision, advice), FOLLOWED, reason)
        if valid is not True:
            self.reason = where(valid, self.reason, INVALID)
        self.applied.take(move)
        return move.decision

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        """Without state, following is going there, and its cost is known but for the distance."""
        where, distance = self.ops.where, self.problem.distance
        advice, baseline, here = self.advice.position, self.baseline.position, self.applied.position
        gap = distance(advice, baseline)
        self._pick_side(self.advice.cost, self.baseline.cost, gap)
        moving = distance(here, advice)
        follow = self.on_advice & self._affordable(self.advice.hitting + moving + gap)
        decision = where(follow, advice, baseline)
        blocked = self.on_advice ^ follow
        if self.ops.any(blocked):
            # Waiting nearer to the advice beats a round trip to the baseline.
            staying = self.problem.hitting_cost(here) + distance(here, baseline)
            decision = where(blocked & (moving < gap) & self._affordable(staying), here, decision)
        return decision, where(self.on_advice, BUDGET, BASELINE)

    def _steer(self, steering: Steering, valid: Flags) -> tuple[Move, Any]:
        """With state: follow the advice if that is affordable with the lights on, else retreat."""
        ops, here, advice, baseline = self.ops, self.applied.position, self.advice, self.baseline
        if (value := self._state_value) is None:
            gap = self._reserve(advice.position, baseline.position)
            self._pick_side(advice.cost, baseline.cost, gap)
        else:
            self._pick_side(_net_cost(advice, value), _net_cost(baseline, value), 0.0)
        follow, bold = self.on_advice & valid, None
        if ops.any(follow):
            bold, rescued = steering.rescued(here, steering.towards(here, advice, exactly=False))
            follow = follow & self._affordable(steering.with_reserve(bold, baseline))
            why_bold = ops.where(rescued, RESCUED, CATCHING_UP)
            if not ops.any(ops.negate(follow)):
                return bold, why_bold
        move = steering.towards(here, baseline)  # the reserve pays for this one
        lit, rescued = steering.rescued(here, move)
        if ops.any(rescued):
            rescued = rescued & self._affordable(steering.with_reserve(lit, baseline))
            move = steering.either(rescued, lit, move)
        why = ops.where(rescued, RESCUED, ops.where(self.on_advice, BUDGET, BASELINE))
        if bold is None:
            return move, why
        return steering.either(follow, bold, move), ops.where(follow, why_bold, why)

    def _affordable(self, cost_and_reserve: Cost) -> Any:
        """Whether the budget covers a decision's cost and then the way back to the baseline."""
        return self.applied.total + cost_and_reserve <= self._bound() + self.changes.added

    def _bound(self) -> Cost:
        return (1 + self.slack) * self.baseline.total + self.allowance

    def _committed(self) -> Cost:
        return self.applied.total + self._reserve(self.applied.position, self.baseline.position)

    def _pick_side(self, advice_cost: Cost, baseline_cost: Cost, gap: Cost) -> None:
        """Change sides once the other's lead exceeds the move plus some patience.

        This keeps bad advice from using up the budget. A side with a good record gets more
        patience, so good advice survives a bad hour and bad advice is not soon trusted again.
        """
        ops, scale = self.ops, self._scale if self._patience is None else self._patience
        saved = ops.minimum(baseline_cost, _HUGE) - ops.minimum(advice_cost, _HUGE)
        self.record = ops.maximum(
            ops.minimum(self.record + saved, _MEMORY * scale), -_MEMORY * scale
        )
        side = 2.0 * self.on_advice - 1.0
        lead = ops.maximum(self.lead - side * saved, 0.0)
        change = lead > gap + (scale + side * self.record) / 2
        self.on_advice = self.on_advice ^ change
        self.lead = ops.where(change, 0.0, lead)

    def amend(self, position: Position, cost: float = 0.0) -> None:
        was = self.applied.position
        super().amend(position, cost)
        if self.stateful is not None and self.ops.close(was, self.advice.position):
            self.advice.position = position  # a policy in charge should see the real plant

    def _detour(self, position: Position) -> Cost:
        baseline = self.baseline.position
        return self._reserve(position, baseline) - self._reserve(self.applied.position, baseline)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        number("lead", self.lead, 0)

    def budget_share(self) -> Cost:
        """The budget b that is left after a retreat to the baseline, as b / (b + diameter)."""
        spent = self.ops.minimum(self._committed(), _HUGE)
        budget = self.ops.minimum(self._bound() + self.changes.added, _HUGE)
        left = self.ops.maximum(budget - spent, 0.0)
        return left / (left + (self._scale or 1.0))

    def settings(self) -> dict[str, Any]:
        settings = super().settings() | {"slack": self.slack, "allowance": self.allowance}
        if not self.lights_on:
            settings["lights_on"] = False
        if self._patience is not None:
            settings["patience"] = self._patience
        return settings

    def guarantee(self) -> Guarantee:
        limit = f"{1 + self.slack:g} × the {self.baseline.name} baseline's total"
        if self.stateful is not None:
            limit += " on its own copy of the plant"
        limit += f" + {self.allowance:g}"
        if no_reserve := optional(self.problem, HasCaveats).no_reserve:
            statement = (
                f"Not robust: the shield aims at {limit}, but nothing is guaranteed, because "
                f"{no_reserve}."
            )
            return self._promise(statement, self._bound() + math.inf, robust=False)
        statement = f"Total cost ≤ {limit}, at every step, for any advice.{self._on_optimum()}"
        return self._promise(statement, self._bound(), robust=True)

    def _on_optimum(self) -> str:
        """What follows where the baseline itself has a proved ratio: on a uniform fleet."""
        baseline, factor = self.baseline, 1 + self.slack
        if not isinstance(baseline, ConvexWorkFunction) or isinstance(self.problem, Checked):
            return ""
        ratio = factor * theory.work_function_ratio(baseline.weight)
        ties = factor * (STAY - 1) * baseline.weight * self.diameter
        return (
            f" Hence it is ≤ {ratio:g} × the hindsight optimum + {self.allowance:g}, plus "
            f"{1.05 * ties:.2g} a step for ties."  # enlarged, so that two digits never round down
        )


def _net_cost(trajectory: Trajectory, value: Callable[[Any], Cost]) -> Cost:
    """The latest round's cost, less the rise in the value of its state."""
    return trajectory.cost - (value(trajectory.position) - value(trajectory.previous))
