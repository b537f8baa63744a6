"""One step of a fleet, as a `Problem`. Its decisions are what the action mode can express."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice
from soo_gym.loads import FewActions, LoadProblem
from soo_gym.problem import Anchors, Cost, Decision
from soo_gym.problems.microgrid.dispatches import DispatchTable, full_table, level_table
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT, Fleet
from soo_gym.problems.microgrid.merit_order import MeritOrder
from soo_gym.problems.microgrid.optimum import Optimum, offline_optimum
from soo_gym.problems.microgrid.single_period import GreedyRule, cheapest_cover, frontier
from soo_gym.states import States

ACTION_MODES = ("binary", "index", "level")
_CHUNK_ENTRIES = 2**21  # bounds the (states, episodes) table of one minimisation


def dispatch_problem(
    fleet: Fleet, action_mode: str = "binary", batch_size: int | None = None
) -> "DispatchProblem":
    """The problem of dispatching `fleet`, in the representation that suits its size."""
    choice("action_mode", action_mode, ACTION_MODES)
    if action_mode == "level" or fleet.size <= TABLE_LIMIT:
        return _ListedProblem(fleet, action_mode, batch_size)
    if action_mode == "index":
        raise ValueError(
            f"action_mode='index' lists 2^n actions and takes at most {TABLE_LIMIT} generators, "
            f"not {fleet.size}; use 'binary' or 'level'"
        )
    return _WideProblem(fleet, action_mode, batch_size)


class DispatchProblem(LoadProblem):
    """Hitting cost: fuel plus the penalty on unserved load. Distance: weighted L1."""

    decision_key = "dispatch"
    load_key = "net_load"
    alpha = 0.0  # a load can come arbitrarily near a tie between two dispatches

    table: DispatchTable | None
    """The states that an optimum needs, if they are few enough to list."""

    _fuel: Callable[[Decision], Cost]
    _capacity: Callable[[Decision], Cost]
    _dispatch: Callable[[Decision], Any] = staticmethod(np.asarray)

    def __init__(self, fleet: Fleet, action_mode: str, batch_size: int | None) -> None:
        super().__init__(batch_size)
        self.fleet = fleet
        self.action_mode = action_mode
        self.width = fleet.size
        self.load_scale = fleet.capacity
        self.diameter = fleet.diameter
        self.convex_levels = fleet.uniform
        # Switching one generator saves at most this much hitting cost in a round.
        gains = np.maximum(
            fleet.fuel_costs, fleet.shortfall_penalty * fleet.capacities - fleet.fuel_costs
        )
        free = (fleet.switching_costs == 0).any()
        self._pinning_weight = np.inf if free else float((gains / fleet.switching_costs).max())

    def batched(self, batch_size: int) -> "DispatchProblem":
        return dispatch_problem(self.fleet, self.action_mode, batch_size)

    @abstractmethod
    def distance(self, first: Decision, second: Decision) -> Cost: ...

    @abstractmethod
    def _search(self, anchors: Anchors) -> Decision: ...

    @abstractmethod
    def from_dispatch(self, dispatch: NDArray[Any]) -> Decision:
        """The decision for 0/1 per generator. In level mode only their number counts."""

    def hitting_cost(self, decision: Decision) -> Cost:
        shortfall = self.ops.maximum(self.load - self._capacity(decision), 0.0)
        return self._fuel(decision) + self.fleet.shortfall_penalty * shortfall

    def unserved(self, previous: Decision, decision: Decision, after: Decision) -> Cost:
        """The MWh that `decision` leaves unserved in this round."""
        return self.ops.maximum(self.load - self._capacity(decision), 0.0) * self.step_hours

    def minimize(self, anchors: Anchors) -> Decision:
        if len(anchors) == 1 and anchors[0][0] >= self._pinning_weight:
            return anchors[0][1]
        return self._search(anchors)

    def features(self, decision: Decision) -> Any:
        return self._dispatch(decision)

    def search_size(self, weight: float) -> int:
        """About how many dispatches `minimize` weighs in an episode, for an anchor of `weight`."""
        if weight >= self._pinning_weight:
            return 0
        if self.action_mode == "level" or self.width <= TABLE_LIMIT:
            return self.width + 1 if self.action_mode == "level" else 1 << self.width
        return self.width * (2000 if np.ptp(self.fleet.capacities) else 1)

    def describe(self, decision: Decision) -> Any:
        return self.features(decision).copy()

    def decide(self, action: Any) -> Decision:
        return self.from_dispatch(action) if self.action_mode == "binary" else action

    def encode(self, decision: Decision) -> Any:
        if self.action_mode == "binary":
            return self.describe(decision)
        return decision if self.batch_size is None else decision.copy()

    def optimum(self, loads: Floats, time_limit: float | None = None) -> Optimum:
        """The hindsight optimum over all dispatches, whatever the action mode."""
        return offline_optimum(loads, time_limit=time_limit, fleet=self.fleet)

    @property
    def states(self) -> States | None:
        return None if self.table is None else self.table.states

    def state_costs(self) -> Floats:
        assert self.table is not None
        return self.table.costs(self.load)

    @cached_property
    def shortlist(self) -> MeritOrder:
        """The decisions over which the merit_order baseline ranges."""
        return MeritOrder(self, self.fleet, self.from_dispatch(self.fleet.levels))

    def level_slopes(self) -> Floats:
        """For a uniform fleet: how the hitting cost rises from each level to the next."""
        floor, ceiling, intercept = self._slope_terms
        slopes = intercept - self.fleet.shortfall_penalty * self.load
        return np.minimum(np.maximum(slopes, floor), ceiling)  # type: ignore[no-any-return]

    @cached_property
    def _slope_terms(self) -> tuple[Floats, Floats, Floats]:
        fleet = self.fleet
        fuel = self.ops.fill(np.sort(fleet.fuel_costs)).T.copy()
        saving = fleet.shortfall_penalty * fleet.capacities[0]
        return fuel - saving, fuel, (fuel.T + saving * np.arange(fleet.size)).T

    @cached_property
    def alpha_limit(self) -> float:
        """The α of an ordinary round: one whose load is the first generator's capacity."""
        probe = dispatch_problem(self.fleet, self.action_mode)
        probe.load = float(self.fleet.levels[1] @ self.fleet.capacities)
        best = probe.minimize(())
        flips = probe.features(best) ^ np.eye(self.width, dtype=np.int8)
        rivals = map(probe.from_dispatch, [*flips, *(flips ^ self.fleet.levels[1])])
        least = probe.hitting_cost(best)
        pairs = [(probe.hitting_cost(x) - least, probe.distance(x, best)) for x in rivals]
        return float(min((max(rise, 0) / run for rise, run in pairs if run > 0), default=np.inf))


class _ListedProblem(FewActions, DispatchProblem):
    """Decisions are row numbers of a table: every dispatch, or the levels."""

    def __init__(self, fleet: Fleet, action_mode: str, batch_size: int | None) -> None:
        super().__init__(fleet, action_mode, batch_size)
        self.start = 0
        self._by_level = action_mode == "level"
        self._rows = self.table = level_table(fleet) if self._by_level else full_table(fleet)
        if not self._by_level:
            self._powers = 2.0 ** np.arange(fleet.size, dtype=np.float32)
            if fleet.uniform:
                self.table = level_table(fleet, (fleet.levels @ self._powers).astype(np.intp))
        rows = self._rows
        count, binary = len(rows.dispatches), action_mode == "binary"
        self.action_space = spaces.MultiBinary(fleet.size) if binary else spaces.Discrete(count)
        self._fuel = self._lookup(rows.fuel)
        self._capacity = self._lookup(rows.capacity)
        self._norm = self._lookup(rows.states.distances(0))
        self._dispatch = self._lookup(rows.dispatches)
        self._greedy = GreedyRule(fleet, rows.dispatches)

    def _lookup(self, column: NDArray[Any]) -> Callable[[Any], Any]:
        if self.batch_size is not None:
            return partial(column.take, axis=0)
        return (column.tolist() if column.ndim == 1 else list(column)).__getitem__

    def distance(self, first: Decision, second: Decision) -> Cost:
        if self._by_level:
            return abs(self._norm(first) - self._norm(second))
        return self._norm(first ^ second)

    def encode(self, decision: Decision) -> Any:
        if self.batch_size is None and self.action_mode == "binary":  # for speed alone
            return self._dispatch(decision).copy()
        return super().encode(decision)

    def _search(self, anchors: Anchors) -> Decision:
        if not anchors:
            return self._greedy(self.load)
        if self.batch_size is None:
            return int(self._argmin(self.load, anchors))
        size = _CHUNK_ENTRIES // len(self._rows.fuel)
        parts = [slice(first, first + size) for first in range(0, self.batch_size, size)]
        return np.concatenate(
            [self._argmin(self.load[p], [(w, point[p]) for w, point in anchors]) for p in parts]
        )

    def _argmin(self, load: Any, anchors: Anchors) -> Any:
        costs = self._rows.costs(load)
        for weight, point in anchors:
            costs += weight * self._rows.states.distances(point)
        return costs.argmin(axis=0)

    def from_dispatch(self, dispatch: NDArray[Any]) -> Decision:
        rows = (
            dispatch.sum(axis=-1) if self._by_level else dispatch.astype(np.float32) @ self._powers
        )
        return rows.astype(np.intp) if rows.ndim else int(rows)


class _WideProblem(DispatchProblem):
    """Decisions are 0/1 vectors, for fleets too large to list."""

    def __init__(self, fleet: Fleet, action_mode: str, batch_size: int | None) -> None:
        super().__init__(fleet, action_mode, batch_size)
        self.start = np.zeros(fleet.size, dtype=np.int8)
        self.action_space = spaces.MultiBinary(fleet.size)
        self.table = level_table(fleet, fleet.levels) if fleet.uniform else None
        self._fuel = partial(_weigh, weights=fleet.fuel_costs)
        self._capacity = partial(_weigh, weights=fleet.capacities)

    def distance(self, first: Decision, second: Decision) -> Cost:
        return _weigh(first ^ second, self.fleet.switching_costs)

    @cached_property
    def _greedy(self) -> tuple[NDArray[np.int8], GreedyRule]:
        candidates = frontier(self.fleet.fuel_costs, self.fleet.capacities)
        return candidates, GreedyRule(self.fleet, candidates)

    def _search(self, anchors: Anchors) -> Decision:
        if not anchors:
            candidates, rule = self._greedy
            return candidates[rule(self.load)]
        loads = np.atleast_1d(self.load)
        costs = np.tile(self.fleet.fuel_costs, (len(loads), 1))
        for weight, point in anchors:
            costs += weight * self.fleet.switching_costs * (1 - 2 * point)
        best = cheapest_cover(self.fleet, costs, loads)
        return best[0] if self.batch_size is None else best

    def from_dispatch(self, dispatch: NDArray[Any]) -> Decision:
        return dispatch.astype(np.int8)


def _weigh(bits: NDArray[np.int8], weights: Floats) -> Cost:
    # Unlike a matrix product, this rounds alike for one episode and for a batch.
    total = (bits * weights).sum(axis=-1)
    return total if total.ndim else float(total)
