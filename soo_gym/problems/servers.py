"""Sizing a pool of servers: a convex problem on a line, and its hindsight optimum."""

import bisect
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from soo_gym._support.checks import number, numbers
from soo_gym.loads import LoadProblem
from soo_gym.problem import Anchors, Cost, Decision
from soo_gym.problems.plan import Plan

_LEVELS = 2**24  # the finest even division of [−1, 1] whose points are all float32 numbers


class ServerProblem(LoadProblem):
    """Decisions are the MW of servers that are on, from 0 to `capacity`.

    They are multiples of `resolution`, so that a float32 action names each one exactly. Demand
    is rounded to the same grid.
    """

    decision_key = "servers"
    load_key = "demand"
    convex_line = True
    start = 0.0
    width = 1

    def __init__(
        self,
        capacity: float,
        idle_cost: float,
        shortfall_penalty: float,
        switching_cost: float,
        batch_size: int | None = None,
    ) -> None:
        self.capacity = self.load_scale = number("capacity", capacity, 0, above=True)
        self.idle_cost = number("idle_cost", idle_cost, 0, above=True)
        self.shortfall_penalty = number("shortfall_penalty", shortfall_penalty, 0, above=True)
        self.switching_cost = number("switching_cost", switching_cost, 0, above=True)
        self.resolution = self.capacity / _LEVELS
        self.diameter = self.switching_cost * self.capacity
        self.alpha = min(self.idle_cost, self.shortfall_penalty) / self.switching_cost
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)
        self._round: Any = round if batch_size is None else np.rint
        self._ceil: Any = math.ceil if batch_size is None else np.ceil
        super().__init__(batch_size)

    def batched(self, batch_size: int) -> "ServerProblem":
        prices = self.idle_cost, self.shortfall_penalty, self.switching_cost
        return ServerProblem(self.capacity, *prices, batch_size)

    @property
    def load(self) -> Any:
        """This round's demand in MW."""
        return self._load

    @load.setter
    def load(self, demand: Any) -> None:
        ops = self.ops
        self._load = demand
        self._needed = self.snap(ops.minimum(ops.maximum(demand, 0.0), self.capacity))
        self._least = self.shortfall_penalty * ops.maximum(demand - self.capacity, 0.0)

    def snap(self, point: Any) -> Decision:
        """The decision nearest to a point between 0 and `capacity`."""
        return self._round(point / self.resolution) * self.resolution

    def hitting_cost(self, decision: Decision) -> Cost:
        spare = decision - self._needed
        return self._least + self.ops.maximum(
            self.idle_cost * spare, -self.shortfall_penalty * spare
        )

    def distance(self, first: Decision, second: Decision) -> Cost:
        return self.switching_cost * abs(first - second)

    def minimize(self, anchors: Anchors) -> Decision:
        def value(x: Decision) -> Cost:
            return sum((w * self.distance(x, point) for w, point in anchors), self.hitting_cost(x))

        # The objective is piecewise linear, so one of its corners minimises it.
        best, least = self._needed, value(self._needed)
        for _, point in anchors:
            candidate = value(point)
            best = self.ops.where(candidate < least, point, best)
            least = self.ops.minimum(candidate, least)
        return best

    def balance(self, origin: Decision, beta: float) -> tuple[Decision, Cost]:
        """`soo_gym.algorithms.balance.balanced_step` in closed form."""
        ops, gap = self.ops, abs(self._needed - origin)
        rising = self._needed > origin
        slope = ops.where(rising, self.shortfall_penalty, self.idle_cost)
        exact = ops.minimum(
            beta * self.hitting_cost(origin) / (self.switching_cost + beta * slope), gap
        )
        move = ops.minimum(self._ceil(exact / self.resolution) * self.resolution, gap)
        point = self.snap(origin + ops.where(rising, move, -move))
        return point, self.switching_cost * abs(move - exact)

    def decide(self, action: Any) -> Decision:
        level = float(action[0]) if self.batch_size is None else action[:, 0].astype(np.float64)
        return self._round((level + 1) * (_LEVELS / 2)) * self.resolution

    def encode(self, decision: Decision) -> Any:
        level = self._round(decision / self.resolution) / (_LEVELS / 2) - 1
        return np.array(level, dtype=np.float32)[..., None]

    def features(self, decision: Decision) -> Any:
        return np.asarray(decision / self.capacity, dtype=np.float32)[..., None]

    def describe(self, decision: Decision) -> Any:
        return decision if self.batch_size is None else decision.copy()

    def optimum(self, loads: ArrayLike) -> Plan:
        """The exact hindsight optimum for one episode's demand in MW, starting from 0.

        >>> plan = ServerProblem(8, 1, 3, 1).optimum([4, 2, 4])  # start 4 MW, leave 2 idle once
        >>> plan.cost, plan.decisions.tolist()
        (6.0, [4.0, 4.0, 4.0])
        """
        demand = numbers("loads", loads)
        rounds = self.batched(len(demand))
        rounds.load = demand
        path = np.array(self._cheapest_path(rounds._needed.tolist()))
        moves = rounds.distance(path, np.concatenate([[self.start], path[:-1]]))
        return Plan(math.fsum(rounds.hitting_cost(path) + moves), path)

    def _cheapest_path(self, needed: list[float]) -> list[float]:
        """Dynamic programming on W(x), the least cost of the rounds so far and a move to x.

        W is convex and piecewise linear with slopes from −s to s, the switching cost, and is
        kept as its corners. A round adds one corner, and moving then flattens whatever is
        steeper than s. An optimal path that is at x next is, in this round, at the nearest
        point to x that was not flattened.
        """
        corners = [[self.start, 2 * self.switching_cost]]  # [position, rise in slope]
        ranges = []
        for point in needed:
            bisect.insort(corners, [point, self.shortfall_penalty + self.idle_cost])
            low = _flatten(corners, 0, self.shortfall_penalty)
            ranges.append((low, _flatten(corners, -1, self.idle_cost)))
        path = [_flatten(corners, 0, self.switching_cost)]  # where the slope crosses zero
        for low, high in reversed(ranges):
            path.append(min(max(path[-1], low), high))
        return path[:0:-1]


def _flatten(corners: list[list[float]], end: int, slope: float) -> float:
    """Take `slope` off the corners at one end, and return the position of the last one reached."""
    while len(corners) > 1 and corners[end][1] < slope:
        slope -= corners.pop(end)[1]
    corners[end][1] -= slope
    return corners[end][0]
