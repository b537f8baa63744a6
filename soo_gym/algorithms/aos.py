"""Adaptive Online Switching: Algorithm 2 of the paper."""

from __future__ import annotations

import math
from typing import Any

from soo_gym import theory
from soo_gym._support.checks import number
from soo_gym.algorithms.baselines import Baseline, Greedy
from soo_gym.algorithms.ftp import filter_advice, warn_if_filter_is_slow
from soo_gym.algorithms.layer import BASELINE, FILTERED, Guarantee, SafetyLayer
from soo_gym.algorithms.machine import Trajectory
from soo_gym.problem import Cost, Decision, Flags, HasConstants, Problem, optional


class AdaptiveOnlineSwitching(SafetyLayer):
    """Alternate between the filtered advice p and the baseline r, in stages.

    A stage starts on the advice at round T_k and moves to the baseline at round M_k.
    """

    on_advice: Any
    gap: Cost  # ‖p − r‖ in the previous round
    stage_adv: Cost  # Σ Adv(i) from T_k
    rob_since: Cost  # Σ Rob(i) from M_k + 1
    adv_since: Cost  # Σ Adv(i) from M_k + 1
    gap_at_switch: Cost  # ‖p − r‖ at M_k

    def __init__(
        self,
        problem: Problem,
        delta: float = 0.1,
        gamma: float | None = None,
        baseline: Baseline | str | None = "greedy",
    ) -> None:
        super().__init__(problem, baseline)
        self.delta = number("delta", delta, 0, above=True)
        self.gamma = self.delta if gamma is None else number("gamma", gamma, 0, above=True)
        self.filtered = Trajectory(problem)
        warn_if_filter_is_slow(self)

    def initial(self) -> dict[str, Any]:
        sums = ("gap", "stage_adv", "rob_since", "adv_since", "gap_at_switch")
        return {"on_advice": True} | dict.fromkeys(sums, 0.0)

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        where, delta, gamma, was_on_advice = self.ops.where, self.delta, self.gamma, self.on_advice
        self.filtered.move(filter_advice(self, valid))
        p, adv = self.filtered.position, self.filtered.cost
        r, rob = self.baseline.position, self.baseline.cost
        gap = self.problem.distance(p, r)
        stage_adv = self.stage_adv + adv
        rob_since, adv_since = self.rob_since + rob, self.adv_since + adv

        # The two while-conditions. Only that of the side held before this round is read, so
        # neither round M_k nor round T_{k+1} is tested by the loop that it starts.
        keep_advice = self.stage_adv + rob + self.gap + gap >= (1 + delta) * stage_adv
        leave_baseline = (
            rob_since + gap - self.gap_at_switch > (1 + delta) * adv_since + gamma * stage_adv
        )
        self.on_advice = where(was_on_advice, keep_advice, leave_baseline)

        self.stage_adv = where(was_on_advice, stage_adv, where(leave_baseline, adv, stage_adv))
        self.rob_since = where(was_on_advice, 0.0, rob_since)
        self.adv_since = where(was_on_advice, 0.0, adv_since)
        self.gap_at_switch = where(was_on_advice, gap, self.gap_at_switch)
        self.gap = gap
        return where(self.on_advice, p, r), where(self.on_advice, FILTERED, BASELINE)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        for name in self.initial():
            number(name, float(getattr(self, name)), 0)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"delta": self.delta, "gamma": self.gamma}

    def totals(self) -> dict[str, Cost]:
        return super().totals() | {"filtered_cost": self.filtered.total}

    def guarantee(self) -> Guarantee:
        factor = 1 + self.delta + self.gamma  # Proposition C.1
        robust, robustness = self._robustness()
        statement = f"Total cost ≤ {factor:g} × FtP's total, at every step. {robustness}"
        return self._promise(statement, factor * self.filtered.total, robust)

    def _robustness(self) -> tuple[bool, str]:
        uncovered = "The robustness theorem does not cover this case, so bad advice has no limit:"
        constants = optional(self.problem, HasConstants)  # α may be measured anew on each episode
        if not isinstance(self.baseline, Greedy):
            return False, f"{uncovered} it is proved for the greedy baseline only."
        if (alpha := constants.alpha) is None:
            return False, f"{uncovered} the problem states no alpha."
        ratio = theory.aos_robustness(alpha, self.delta, self.gamma)
        if math.isfinite(ratio):
            return True, (
                f"With an exact solver, total cost ≤ {ratio:.4g} × the optimum for any advice, "
                f"as α = {alpha:g} and δ = {self.delta:g} are feasible."
            )
        limit = alpha if constants.alpha_limit is None else constants.alpha_limit
        if limit == 0 or theory.is_feasible(limit, self.delta):
            return False, f"{uncovered} near-ties between decisions bring α down to 0."
        needed = theory.smallest_feasible_delta(limit)
        return False, f"{uncovered} α ≤ {limit:.4g} needs δ > {needed:.4g}, not {self.delta:g}."
