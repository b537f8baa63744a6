"""The adversaries behind the paper's lower bounds, to play against any algorithm."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from soo_gym import theory
from soo_gym._support.checks import number
from soo_gym.problem import Anchors


@dataclass(frozen=True)
class Outcome:
    """An algorithm's decisions against an adversary, and the totals on the rounds that it got."""

    decisions: tuple[float, ...]
    total_cost: float
    advice_cost: float
    optimal_cost: float

    @property
    def ratio(self) -> float:
        """The total against the hindsight optimum's."""
        return self.total_cost / self.optimal_cost

    @property
    def advice_factor(self) -> float:
        """The total against the advice's."""
        return self.total_cost / self.advice_cost


class Adversary(ABC):
    """A `Problem` on the real line that picks each round after seeing the decisions so far."""

    start = 0.0
    corners: tuple[float, ...]
    """The points of this round among which an optimum lies."""

    @abstractmethod
    def hitting_cost(self, decision: float) -> float: ...

    @abstractmethod
    def _rounds(self, decisions: list[float]) -> Iterator[float]:
        """Set up each round and yield its advice. `decisions` grows in between."""

    def distance(self, first: float, second: float) -> float:
        return abs(first - second)

    def minimize(self, anchors: Anchors) -> float:
        def value(x: float) -> float:
            return self.hitting_cost(x) + math.fsum(w * abs(x - point) for w, point in anchors)

        return min([*(point for _, point in anchors), *self.corners], key=value)

    def play(self, algorithm: Callable[[Any], Any]) -> Outcome:
        """Play one episode against `algorithm(problem)`.

        That returns an object whose `step(advice)` gives each round's decision, and whose
        `reset()`, if it has one, is called first. The classes of `soo_gym.algorithms` qualify.
        """
        player = algorithm(self)
        if hasattr(player, "reset"):
            player.reset()
        decisions: list[float] = []
        total = advice_total = 0.0
        here = advised = self.start
        work = {self.start: 0.0}  # the least cost of ending at each corner
        for advice in self._rounds(decisions):
            decision = number("the algorithm's decision", player.step(advice))
            total += self.hitting_cost(decision) + abs(decision - here)
            advice_total += self.hitting_cost(advice) + abs(advice - advised)
            work = {
                x: self.hitting_cost(x) + min(cost + abs(x - y) for y, cost in work.items())
                for x in self.corners
            }
            here, advised = decision, advice
            decisions.append(decision)
        return Outcome(tuple(decisions), total, advice_total, min(work.values()))


class ExponentialAdversary(Adversary):
    """The instance of Theorem 3.4 (Appendix D), with α-polyhedral costs.

    The minimiser stays at −1 while the advice runs away by `theory.lower_bound_moves`; every other
    point costs infinity. An algorithm that follows all `t` rounds pays L(t), where the optimum pays
    at most 1. One that leaves is called back by a last round in which only the advice is
    allowed, and pays at least 1 + δ times the advice's total.

    So a deterministic algorithm that always pays less than 1 + δ times the *advice's total* has
    a ratio of at least L(t). Consistency on optimal advice alone does not imply that.

    Args:
        alpha: The growth of the hitting costs, finite and positive.
        delta: The δ of the consistency 1 + δ that is asked of the algorithm.
        t: The number of rounds; `math.inf` is the t with the largest L.

    >>> from soo_gym.algorithms import FollowThePrediction
    >>> round(ExponentialAdversary(alpha=0.5, delta=0.5, t=3).play(FollowThePrediction).ratio, 6)
    8.32
    """

    _minimizer: float

    def __init__(self, alpha: float, delta: float, t: float = math.inf) -> None:
        self.alpha = number("alpha", alpha, 0, above=True)
        moves = theory.lower_bound_moves(alpha, delta, t)
        with np.errstate(over="ignore"):
            self._advice: list[float] = np.cumsum(moves).tolist()
        if not math.isfinite(self._advice[-1]):
            raise ValueError(f"t must be smaller: the advice overflows a float within {t} rounds")

    def hitting_cost(self, decision: float) -> float:
        allowed = decision in self.corners
        return self.alpha * abs(decision - self._minimizer) if allowed else math.inf

    def _rounds(self, decisions: list[float]) -> Iterator[float]:
        for advice in self._advice:
            self._minimizer, self.corners = -1.0, (-1.0, advice)
            yield advice
            if decisions[-1] != advice:
                self._minimizer, self.corners = advice, (advice,)
                yield advice
                return


class LineAdversary(Adversary):
    """The two rounds of Theorem 3.10 (Appendix H), with convex costs; 0 < δ < 1/2.

    The first cost is 2δ|x − 1| and the advice 1. An algorithm that goes at least half way then
    gets |x|, and a ratio of at least 1/(2δ). One that does not gets |x − 1|, and pays more than
    1 + δ times the optimum although the advice was optimal.

    >>> from soo_gym.algorithms import FollowThePrediction
    >>> LineAdversary(delta=0.125).play(FollowThePrediction).ratio
    8.0
    """

    convex_line = True
    corners = (0.0, 1.0)
    _slope: float
    _minimizer: float

    def __init__(self, delta: float) -> None:
        self.delta = number("delta", delta, 0, above=True)
        if self.delta >= 0.5:
            raise ValueError(f"delta must be below 0.5, got {delta}")

    def hitting_cost(self, decision: float) -> float:
        return self._slope * abs(decision - self._minimizer)

    def _rounds(self, decisions: list[float]) -> Iterator[float]:
        self._slope, self._minimizer = 2 * self.delta, 1.0
        yield self._minimizer
        self._slope, self._minimizer = 1.0, 0.0 if decisions[0] >= 0.5 else 1.0
        yield self._minimizer
