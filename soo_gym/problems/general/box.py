"""The general problem on a box, where minimisation is a solver's."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats
from soo_gym.problem import Anchors, Decision
from soo_gym.problems.general.norms import Distance
from soo_gym.problems.general.smoothed import HittingCost, SmoothedProblem, ripples
from soo_gym.problems.general.solvers import ScipySolver, Solver, convex_line_solver
from soo_gym.problems.plan import Plan

_CHECKED_POINTS = 33  # of an interval, in each round that is declared convex


class BoxProblem(SmoothedProblem):
    """Decisions are elements of the action space, in its dtype, so an action names one exactly."""

    action_space: spaces.Box

    def __init__(
        self,
        box: spaces.Box,
        function: HittingCost | None,
        *,
        norm: Any,
        weights: ArrayLike | None,
        start: ArrayLike | None,
        alpha: float | None,
        convex: bool,
        solver: Solver | None,
        minimizer: Callable[[Floats], ArrayLike] | None,
    ) -> None:
        super().__init__(function, alpha)
        proper = len(box.shape) == 1 and box.low.dtype.kind == "f" and box.is_bounded()
        if not proper or (box.low >= box.high).any():
            raise ValueError(
                f"decisions must be a flat, bounded Box of floats with low < high, got {box}"
            )
        for name, given in (("solver", solver), ("minimizer", minimizer)):
            if given is not None and not callable(given):
                raise ValueError(f"{name} must be a function, got {given!r}")
        if function is None and (convex or minimizer is not None):
            raise ValueError("convex and minimizer describe a hitting_cost of your own; give one")
        self.action_space = copy.deepcopy(box)
        self.low, self.high = box.low.astype(np.float64), box.high.astype(np.float64)
        self._distance = Distance(norm, weights, len(self.low))
        if convex and not (len(self.low) == 1 and self._distance.is_norm):
            raise ValueError("convex=True needs a Box of shape (1,) and a named norm")
        self.convex_line = bool(convex)
        self._span = self._distance(self.low, self.high)
        self.diameter = self._span if self._distance.is_norm else math.inf
        self.assumes = None if self._distance.is_norm else "that the given norm is a metric"
        wanted = np.zeros_like(self.low) if start is None else self.read_point("start", start)
        self.start = self.snap(wanted)
        if start is not None and not np.allclose(self.start, wanted, atol=1e-12):
            raise ValueError(f"start must lie in {box}, got {wanted}")
        self._solver = solver or (convex_line_solver if convex else ScipySolver())
        self._minimizer = minimizer

    def begin(self, contexts: Floats) -> None:
        rounds = range(len(contexts))
        minimizers = [self._known_minimizer(contexts, t) for t in rounds]
        guesses = [[] if known is None else [known] for known in minimizers]
        if self.convex_line:
            guesses = [[self._check_convex(contexts, t, guesses[t])] for t in rounds]
        self.contexts, self.round = contexts, 0
        self._minimizers, self._guesses = minimizers, guesses

    def snap(self, point: Any) -> Decision:
        """The decision nearest to `point`."""
        return np.minimum(np.maximum(point, self.low), self.high).astype(self.action_space.dtype)

    def point(self, decision: Decision) -> Floats:
        return np.array(decision, dtype=np.float64)

    def hitting_cost(self, decision: Decision) -> float:
        if self.function is not None:
            return self._evaluate(self.point(decision), self.contexts, self.round)
        assert self.alpha is not None
        radius = self.distance(decision, self._minimizers[self.round])
        return float(ripples(radius, self.alpha, self._span))

    def distance(self, first: Decision, second: Decision) -> float:
        return self._distance(self.point(first), self.point(second))

    def minimize(self, anchors: Anchors) -> Decision:
        if anchors:
            return self._solve(anchors)
        if self._minimizers[self.round] is None:
            self._minimizers[self.round] = self._solve(())
        return self._minimizers[self.round]

    def optimum(self, contexts: Any = None) -> Plan:
        raise ValueError(
            "the hindsight optimum needs a finite set of decisions; give `decisions` a grid of "
            "the box's points"
        )

    def _solve(self, anchors: Anchors) -> Decision:
        def objective(point: Floats) -> float:
            x = self.snap(point)  # a point is judged as it would be applied
            return self.hitting_cost(x) + sum(w * self.distance(x, y) for w, y in anchors)

        guesses = [*(point for _, point in anchors), *self._guesses[self.round]]
        result = self._solver(objective, self.action_space, [self.point(x) for x in guesses])
        return self.snap(self.read_point("the solver's result", result))

    def _known_minimizer(self, contexts: Floats, index: int) -> Decision:
        if self.function is None:
            return self.snap(contexts[index])
        if self._minimizer is None:
            return None
        name = f"the minimizer of round {index}"
        return self.snap(self.read_point(name, self._minimizer(contexts[index])))

    def _check_convex(self, contexts: Floats, index: int, guesses: list[Decision]) -> Decision:
        """Test a round for convexity on a grid, and return a decision with a finite cost."""
        grid = np.linspace(self.low, self.high, _CHECKED_POINTS)
        values = np.array([self._evaluate(x.copy(), contexts, index) for x in grid])
        finite = np.flatnonzero(values < math.inf)
        if len(finite):
            inside = values[finite]
            bends = np.diff(inside, 2) < -1e-6 * inside.max()
            if bends.any() or finite[-1] - finite[0] >= len(finite):
                raise ValueError(f"convex is True, but hitting_cost is not convex in round {index}")
        for guess in [*guesses, *map(self.snap, grid[finite])]:
            if self._evaluate(self.point(guess), contexts, index) < math.inf:
                return guess
        raise ValueError(
            f"hitting_cost is infinite at every point tried in round {index}; if its domain is "
            "narrow, give a minimizer that lies in it"
        )
