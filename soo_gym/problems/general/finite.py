"""The general problem on a finite set of points, where everything is exact."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from soo_gym import theory
from soo_gym._support.checks import Floats, numbers
from soo_gym.problem import Anchors
from soo_gym.problems.general.norms import Distance
from soo_gym.problems.general.smoothed import HittingCost, SmoothedProblem, frozen, ripples
from soo_gym.problems.plan import Plan
from soo_gym.states import Metric, cheapest_path

MOST_POINTS = 4096  # their distances take 128 MiB


class FiniteProblem(SmoothedProblem):
    """Decisions are row numbers of `points`. An episode's costs are all computed as it begins.

    Unless `alpha` is declared, it is measured on each episode.
    """

    costs: Floats  # shape (rounds, points)

    def __init__(
        self,
        points: ArrayLike,
        function: HittingCost | None,
        *,
        norm: Any,
        weights: ArrayLike | None,
        start: ArrayLike | None,
        alpha: float | None,
    ) -> None:
        super().__init__(function, alpha)
        listed = numbers("decisions", points, ndim=(1, 2))
        count = len(listed)
        self.points = frozen(listed.reshape(count, -1))
        if not 2 <= count <= MOST_POINTS:
            raise ValueError(f"decisions must list 2 to {MOST_POINTS} points, got {count}")
        if len(np.unique(self.points, axis=0)) < count:
            raise ValueError("decisions must not list a point twice")
        self.low, self.high = self.points.min(axis=0), self.points.max(axis=0)
        self.action_space = spaces.Discrete(count)
        wanted = np.zeros_like(self.low) if start is None else self.read_point("start", start)
        self.start = self._nearest(wanted)
        if start is not None and not np.allclose(self.points[self.start], wanted, atol=1e-12):
            raise ValueError(f"start must be one of the points in decisions, got {wanted}")
        matrix = Distance(norm, weights, len(self.low)).matrix(self.points)
        self.states = Metric(np.arange(count), matrix, self.start)
        self.diameter = float(matrix.max())
        if self.diameter == 0:
            raise ValueError("norm must not be 0 between all decisions")
        self._declared_alpha = self.alpha

    def begin(self, contexts: Floats) -> None:
        costs = self._table(contexts)
        measured = theory.instance_alpha(costs, self.states.matrix)
        if self._declared_alpha is None:
            self.alpha = measured
        elif self.function is not None and measured < self._declared_alpha * (1 - 1e-9):
            raise ValueError(
                f"alpha is {self._declared_alpha:g}, but this episode's hitting costs are only "
                f"{measured:g}-polyhedral; leave alpha out to have it measured"
            )
        self.contexts, self.costs, self.round = contexts, costs, 0

    def point(self, decision: int) -> Floats:
        return np.array(self.points[decision])

    def hitting_cost(self, decision: int) -> float:
        return self.costs.item(self.round, decision)

    def distance(self, first: int, second: int) -> float:
        return self.states.matrix.item(first, second)

    def state_costs(self) -> Floats:
        """This round's hitting cost of every decision."""
        return np.array(self.costs[self.round])

    def minimize(self, anchors: Anchors) -> int:
        values = self.state_costs()
        for weight, point in anchors:
            values += weight * self.states.matrix[point]
        return int(values.argmin())

    def optimum(self, contexts: Any = None) -> Plan:
        """The hindsight optimum of these contexts, or of the current episode, as actions."""
        if contexts is not None:
            costs = self._table(self.read_contexts("contexts", contexts))
        elif hasattr(self, "costs"):
            costs = self.costs
        else:
            raise ValueError("optimum() needs contexts, or an episode: call reset() first")
        path = cheapest_path(self.states, costs.__getitem__, len(costs))
        moves = self.states.matrix[[self.start, *path[:-1]], path]
        return Plan(math.fsum(costs[np.arange(len(path)), path] + moves), path)

    def _nearest(self, point: Floats) -> int:
        return int(np.abs(self.points - point).sum(axis=1).argmin())

    def _table(self, contexts: Floats) -> Floats:
        if self.function is None:
            assert self.alpha is not None
            radii = self.states.matrix[[self._nearest(context) for context in contexts]]
            return np.asarray(ripples(radii, self.alpha, self.diameter))
        points, rounds = list(self.points), range(len(contexts))
        costs = np.array([[self._evaluate(x, contexts, t) for x in points] for t in rounds])
        hopeless = np.isinf(costs).all(axis=1)
        if hopeless.any():
            raise ValueError(
                f"hitting_cost is infinite at every decision in round {hopeless.argmax()}"
            )
        return costs
