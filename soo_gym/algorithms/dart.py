"""DART (Christianson, Shen and Wierman, 2023): a random choice between advice and baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from soo_gym import theory
from soo_gym._support.checks import integer, number
from soo_gym._support.random import derive, seed_keys, uniform
from soo_gym.algorithms.baselines import Baseline
from soo_gym.algorithms.layer import BASELINE, Guarantee, SafetyLayer
from soo_gym.problem import Decision, Flags, Problem


class DART(SafetyLayer):
    """Play the advice with probability λ (`trust`), else the baseline.

    One uniform number is drawn per episode, and the advice is played while it lies below λ. That
    couples the rounds optimally: sides change with probability |λ − previous λ|.
    """

    trust: Any
    draw: Any

    def __init__(
        self,
        problem: Problem,
        epsilon: float = 0.5,
        baseline: Baseline | str | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(problem, baseline)
        self.epsilon = number("epsilon", epsilon, 0, above=True)
        self._count = self.batch_size or 1
        self._stream = 1 if seed is None else 2 + integer("seed", seed, 0)  # environments use 0
        self._keys = seed_keys(seed, self._count, self._stream)

    def initial(self) -> dict[str, Any]:
        return {"trust": 0.0}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"epsilon": self.epsilon}

    def seed(self, seed: int | Sequence[int | None] | None, mask: Flags = None) -> None:
        keys = seed_keys(seed, self._count, self._stream)
        self._keys = keys if mask is None else np.where(mask, keys, self._keys)

    def reset(self, mask: Flags = None) -> None:
        super().reset(mask)
        self._keys = np.where(True if mask is None else mask, derive(self._keys, 0), self._keys)
        self._redraw()

    def _redraw(self) -> None:
        self.draw = uniform(self._keys).reshape(np.shape(self.trust))[()]

    def state(self) -> dict[str, Any]:
        return super().state() | {"keys": [str(key) for key in self._keys]}  # too long for a float

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if not 0 <= self.trust <= 1:
            raise ValueError(f"trust cannot be {self.trust}")
        self._keys = np.array([int(key) for key in state["keys"]], dtype=np.uint64)
        self._redraw()

    def choose(self, valid: Flags) -> tuple[Decision, Any]:
        ops, advice, baseline = self.ops, self.advice, self.baseline
        gap = self.problem.distance(advice.previous, baseline.previous)
        measurable = (gap > 0) & (advice.cost < math.inf)  # otherwise the fall is infinite
        hitting = ops.where(measurable, advice.hitting, 0.0)
        loss = self.epsilon / 2 * advice.cost + (1 - self.trust) * hitting
        lowered = ops.maximum(self.trust - loss / ops.where(measurable, 2 * gap, 1.0), 0.0)
        affordable = baseline.total >= self.epsilon / 4 * advice.total
        self.trust = ops.where(affordable, 1.0, ops.where(measurable, lowered, 0.0))
        return ops.where(self.draw < self.trust, advice.position, baseline.position), BASELINE

    def guarantee(self) -> Guarantee:
        epsilon = self.epsilon
        factor, extra = theory.dart_robustness(epsilon, self.diameter)
        bound = self.ops.minimum(
            (1 + epsilon) * self.advice.total, factor * self.baseline.total + extra
        )
        statement = (
            f"In expectation over the layer's draws, for advice and costs that do not react to "
            f"them: total cost ≤ {1 + epsilon:g} × the advice's total, and ≤ {factor:g} × the "
            f"{self.baseline.name} baseline's total + {extra:g}. One episode can cost more."
        )
        return self._promise(statement, bound, math.isfinite(extra), in_expectation=True)
