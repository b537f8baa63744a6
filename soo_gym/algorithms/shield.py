"""CostShield: a hard budget against a baseline, spent on the advice while the advice is good.

The guarantee comes from `_affordable` alone; docs/proofs/shield.md has the proof.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from soo_gym._support.checks import flag, number
from soo_gym.algorithms.baselines import Baseline
from soo_gym.algorithms.budget import HUGE, Budget, Investment, UnservedBudget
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
from soo_gym.algorithms.machine import Move
from soo_gym.algorithms.shield_statement import statement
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
_INVESTMENTS = 3.0  # the least patience that outlasts a loss of 1, from a record of 0


class CostShield(SafetyLayer):
    """For any advice, total cost ≤ the baseline's + slack · Σ |its cost in a step| + allowance."""

    handles_state = handles_revenue = True

    on_advice: Flags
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
        max_unserved: float | None = None,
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
        scale = self.diameter if own.patience is None else number("patience", own.patience, 0)
        self._scale = scale if scale < math.inf else self.allowance
        self._learns_patience = stateful is not None and scale == math.inf and patience is None
        self._patience = None if patience is None else number("patience", patience, 0)
        self.budget, self.investment = Budget(self.problem), Investment(self.problem)
        self.unserved = None if max_unserved is None else UnservedBudget(self.problem, max_unserved)
        caveats = optional(problem, HasCaveats)
        self._reserve_rounding = caveats.reserve_rounding or 0.0
        self._tops_up = stateful is not None and caveats.reserve_shortfall is not None
        if self._tops_up:
            self._added_by = "That, and what the plant did other than it was told, adds"

    def initial(self) -> dict[str, Any]:
        return {"on_advice": True, "lead": 0.0, "record": 0.0}

    def step(self, advice: Decision, valid: Flags = True) -> Decision:
        if (steering := self._steering) is None:
            decision = SafetyLayer.step(self, advice, valid)
        else:
            where = self.ops.where
            self.baseline.move(self.baseline.decide())
            if valid is not True:
                fallback = steering.towards(self.advice.position, self.baseline)
                advice = where(valid, advice, fallback.decision)
            self.advice.move(advice)
            move, reserve, reason = self._steer(steering, valid)
            decision = move.decision
            self.reason = FOLLOWED
            if decision is not advice or self.batch_size is not None:
                self.reason = where(self.ops.same(decision, advice), FOLLOWED, reason)
            if valid is not True:
                self.reason = where(valid, self.reason, INVALID)
            self.applied.take(move)
            if self._tops_up:
                self._top_up(reserve)
        if (unserved := self.unserved) is not None:
            unserved.total = unserved.total + unserved.shed_by(self.applied)
            if unserved.lent:
                unserved.repay(self.applied.position, self.baseline.position)
        if lent := self.budget.lent:
            lacking = self._committed() - self._bound() - self.changes.added
            self.budget.lent = min(max(lacking, 0.0), lent)
        return decision

    def _open_round(self, gap: Cost) -> Cost:
        """Book the moves of baseline and advice, whose reserve is `gap`, and return the bound."""
        ops, budget, baseline = self.ops, self.budget, self.baseline
        if self._revenue:
            budget.revenue = budget.revenue - ops.minimum(baseline.cost, 0.0)
        if (unserved := self.unserved) is not None:
            unserved.baseline_total = unserved.baseline_total + unserved.shed_by(baseline)
        limit = self._limit()
        budget.needed = ops.maximum(
            budget.needed, self.advice.total + gap - ops.minimum(limit, HUGE)
        )
        return limit + self.allowance + self.changes.added

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        """Without state, following is going there, and its cost is known but for the distance."""
        where, distance = self.ops.where, self.problem.distance
        advice, baseline, here = self.advice.position, self.baseline.position, self.applied.position
        gap = distance(advice, baseline)
        bound = self._open_round(gap)
        self._pick_side(self.advice.cost, self.baseline.cost, gap)
        moving = distance(here, advice)
        cost = self.advice.hitting + moving + gap
        follow = self.on_advice & self._affordable(advice, advice, cost, bound)
        decision = where(follow, advice, baseline)
        blocked = self.on_advice ^ follow
        if self.ops.any(blocked):
            # Waiting nearer to the advice beats a round trip to the baseline.
            cost = self.problem.hitting_cost(here) + distance(here, baseline)
            stays = blocked & (moving < gap) & self._affordable(here, here, cost, bound)
            decision = where(stays, here, decision)
        return decision, where(self.on_advice, BUDGET, BASELINE)

    def _steer(self, steering: Steering, valid: Flags) -> tuple[Move, Cost | None, Any]:
        """With state: follow the advice if that is affordable with the lights on, else retreat.

        Returns the move, the reserve after it if that is known, and the reason.
        """
        ops, here, advice, baseline = self.ops, self.applied.position, self.advice, self.baseline
        gap, investment = self._reserve(advice.position, baseline.position), self.investment
        bound = self._open_round(gap)
        if (value := self._state_value) is None:
            self._pick_side(advice.cost, baseline.cost, gap)
        else:
            gained = value(advice.position) - value(advice.previous)
            baseline_gained = value(baseline.position) - value(baseline.previous)
            self._pick_side(advice.cost - gained, baseline.cost - baseline_gained, 0.0)
        # What the plant would have paid, and have left, after a round at the baseline's cost.
        spent, trusted = self.applied.total + baseline.cost, ops.minimum(baseline.total, HUGE)
        unspent = ops.minimum(bound, HUGE) - spent
        investment.note(advice.total + gap - trusted, unspent)
        follow, bold = (self.on_advice & valid) > investment.waiting, None
        if ops.any(follow):
            bold, rescued = steering.rescued(here, steering.towards(here, advice, exactly=False))
            after = bold.position
            reserve = gap if after is advice.position else self._reserve(after, baseline.position)
            follow = follow & self._affordable(bold.decision, after, bold.cost + reserve, bound)
            why_bold = ops.where(rescued, RESCUED, CATCHING_UP)
            if not ops.any(ops.negate(follow)):
                return bold, reserve, why_bold
        on_slack = spent > trusted + self.allowance + self.changes.added
        if on_slack is not False:
            investment.interrupt(on_slack & (valid > follow), unspent)
        move = steering.towards(here, baseline)  # the reserve pays for this one
        lit, rescued = steering.rescued(here, move)
        why = ops.where(self.on_advice, BUDGET, BASELINE)
        if lit is not move and ops.any(rescued):
            cost = lit.cost + self._reserve(lit.position, baseline.position)
            rescued = rescued & self._affordable(lit.decision, lit.position, cost, bound, True)
            move, why = steering.either(rescued, lit, move), ops.where(rescued, RESCUED, why)
        if bold is None:
            return move, None, why
        return steering.either(follow, bold, move), None, ops.where(follow, why_bold, why)

    def _affordable(
        self, decision: Decision, after: Position, cost: Cost, bound: Cost, retreat: bool = False
    ) -> Flags:
        """Whether the budgets cover a move, whose `cost` includes the way back to the baseline."""
        applied = self.applied
        covered = applied.total + cost <= (bound + self.budget.lent if retreat else bound)
        if self.unserved is None:
            return covered
        leader = self.baseline.position
        return covered & self.unserved.allows(applied.position, decision, after, leader, retreat)

    def _top_up(self, reserve: Cost | None) -> None:
        """Add to the bound what it lacks after a round that the reserve did not cover."""
        if reserve is None:
            here, leader = self.applied.position, self.baseline.position
            if here is leader and self.applied.previous is self.baseline.previous:
                self.budget.set_aside = self.ops.fill(0.0)  # it did just what the baseline did
                return
            reserve = self._reserve(here, leader)
            lacking = self.applied.total + reserve - self._bound() - self.changes.added
            lacking = lacking - self.budget.lent
            lacking = self.ops.where(lacking > self._reserve_rounding, lacking, 0.0)
            self.changes.added = self.changes.added + lacking
        self.budget.set_aside = reserve

    def _limit(self) -> Cost:
        """The baseline's total + slack · Σ |its costs|."""
        limit = (1 + self.slack) * self.baseline.total
        return limit + 2 * self.slack * self.budget.revenue if self._revenue else limit

    def _bound(self) -> Cost:
        return self._limit() + self.allowance

    def _committed(self) -> Cost:
        if self._tops_up:  # the problem may have gone on to the next round
            return self.applied.total + self.budget.set_aside
        return self.applied.total + self._reserve(self.applied.position, self.baseline.position)

    def _pick_side(self, advice_cost: Cost, baseline_cost: Cost, gap: Cost) -> None:
        """Change sides once the other's lead exceeds the move plus some patience.

        This keeps bad advice from using up the budget. A side with a good record gets more
        patience, so good advice survives a bad hour and bad advice is not soon trusted again.
        """
        ops, scale = self.ops, self._scale if self._patience is None else self._patience
        if self._learns_patience:  # or it would change sides in the middle of each investment
            scale = ops.maximum(scale, _INVESTMENTS * self.investment.largest)
        saved = ops.minimum(baseline_cost, HUGE) - ops.minimum(advice_cost, HUGE)
        self.record = ops.clip(self.record + saved, -_MEMORY * scale, _MEMORY * scale)
        side = 2.0 * self.on_advice - 1.0
        lead = ops.maximum(self.lead - side * saved, 0.0)
        change = lead > gap + (scale + side * self.record) / 2
        self.on_advice = self.on_advice ^ change
        self.lead = ops.where(change, 0.0, lead)

    def amend(
        self, position: Position, cost: float = 0.0, unserved: float = 0.0, *, lent: bool = False
    ) -> None:
        """Between two rounds of one episode, learn that the plant is really at `position`.

        `cost` and `unserved` are what it really paid, and the MWh that it really shed, less what
        the ledgers have booked. The bounds rise by what the change may cost in all.

        That is the worst case, and advice could spend what is not needed of it. So for frequent
        small changes, such as noise and wear, the rise can be `lent`: only a retreat to the
        baseline may spend it, and after each round it shrinks to what the bound would lack.
        """
        was, unserved = self.applied.position, number("unserved", unserved)
        added, leader = self.changes.added, self.baseline.position
        super().amend(position, cost)
        if lent:
            rise = cost + self._reserve(position, leader) - self._reserve(was, leader)
            self.changes.added, self.budget.lent = added, max(self.budget.lent + rise, 0.0)
        if self.unserved is not None:
            self.unserved.amend(unserved, was, position, leader, lent)
        if self.stateful is not None and self.ops.close(was, self.advice.position):
            self.advice.position = position  # a policy in charge should see the real plant

    def _detour(self, position: Position) -> Cost:
        if self._tops_up:
            return 0.0  # the next round adds what following from there needs, at its own prices
        baseline = self.baseline.position
        return self._reserve(position, baseline) - self._reserve(self.applied.position, baseline)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        number("lead", self.lead, 0)

    def _newer_parts(self) -> dict[str, Any]:
        parts = {"budget": self.budget.initial(), "investment": self.investment.initial()}
        return super()._newer_parts() | parts

    def _upgrade(self, state: dict[str, Any]) -> None:
        if self.baseline.stricter and "budget" not in state:  # no bound held, so one starts here
            self.changes.added = max(self.changes.added, self._committed() - self._bound())

    def _rounding(self) -> Cost:
        return 1e-9 + 1e-6 * self.budget.revenue + self._reserve_rounding

    def budget_share(self) -> Cost:
        """The budget b that is left after a retreat to the baseline, as b / (b + diameter)."""
        spent = self.ops.minimum(self._committed(), HUGE)
        budget = self.ops.minimum(self._bound() + self.changes.added, HUGE)
        left = self.ops.maximum(budget - spent, 0.0)
        return left / (left + (self._scale or 1.0))

    def settings(self) -> dict[str, Any]:
        settings = super().settings() | {"slack": self.slack, "allowance": self.allowance}
        if not self.lights_on:
            settings["lights_on"] = False
        if self._patience is not None:
            settings["patience"] = self._patience
        if self.unserved is not None:
            settings["max_unserved"] = self.unserved.limit
        return settings

    def guarantee(self) -> Guarantee:
        shed, lent, earns = self.unserved, self.budget.lent, self.ops.any(self.budget.revenue > 0)
        words = statement(self.baseline, self.slack, self.allowance, earns or self._tops_up, shed)
        void = math.inf if optional(self.problem, HasCaveats).no_reserve else 0.0
        promise = self._promise(words, self._bound() + lent + void, robust=not void)
        if lent:
            words = f"{promise.statement} Corrections that the slack has yet to pay add {lent:g}."
            promise = replace(promise, statement=words, added=promise.added + lent)
        # A hair more, so that an allowance of just this figure is not lost to rounding.
        promise = replace(promise, allowance_needed=(1 + 1e-9) * self.budget.needed)
        if shed is None:
            return promise
        bound = shed.bound + void
        return replace(promise, max_unserved=shed.limit, unserved=shed.total, unserved_bound=bound)
