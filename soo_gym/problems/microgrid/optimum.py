"""The hindsight optimum: by dynamic programming, or as a MILP with a certified gap."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, choice, number, numbers
from soo_gym._support.clock import Clock, Stall
from soo_gym._support.limits import check_size
from soo_gym.data.steps import check_step
from soo_gym.problems.lagrangian import relative_gap
from soo_gym.problems.microgrid.decomposition_bound import decomposition_bound
from soo_gym.problems.microgrid.dispatches import DispatchTable, full_table, level_table
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT, Dispatch, Fleet, FleetLike, as_fleet
from soo_gym.problems.microgrid.lagrangian_bound import lagrangian_bound, rounded
from soo_gym.problems.microgrid.local_search import LocalSearch
from soo_gym.problems.microgrid.milp import solve_dispatch
from soo_gym.states import cheapest_path

DEFAULT_TIME_LIMIT = 60.0
_SWEEPS = 100
_SMALL = 1000  # steps × generators, up to which HiGHS soon beats the decomposition bound
_MOST_LEVELS = 1000  # generators; the table of levels grows as their square, and ignores the clock
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Optimum:
    """A dispatch of shape (steps, generators), its total cost, and the method that found it.

    `optimal` is False if the search stopped, at its time limit or gap, before it had proved the
    dispatch best. The true optimum then lies between `lower_bound` and `cost`; otherwise the two
    are equal.
    """

    cost: float
    dispatch: Dispatch
    optimal: bool
    method: str
    lower_bound: float = 0.0

    @property
    def gap(self) -> float:
        """The most by which `cost` can exceed the optimum, as a share of the optimum."""
        return 0.0 if self.optimal else relative_gap(self.cost, self.lower_bound)


def offline_optimum(
    net_load: ArrayLike,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    fleet: FleetLike = None,
    gap: float = 0.0,
    stall_time: float | None = None,
    step_minutes: int | None = None,
    **fleet_arguments: Any,
) -> Optimum:
    """The cheapest dispatch for loads known in advance, starting with all generators off.

    Args:
        net_load: One load in MW per step.
        method: "dp" needs at most 14 generators, or equal capacities and switching costs;
            "milp" takes any fleet; "auto" is "dp" where that works.
        time_limit: The seconds that "milp" may take in all, after which its result is not
            `optimal`. None is 60, with a warning if it is reached; `math.inf` is no limit.
        fleet: A Fleet or a TOML file's path, in place of `fleet_arguments`.
        gap: "milp" stops once its cost is proved within this share of the optimum.
        stall_time: "milp" also stops once its gap has not closed by a twentieth of itself for
            this many seconds. None lets it use the whole time limit.
        step_minutes: It is checked, and changes nothing, since a fleet's costs are per step.
        fleet_arguments: The arguments of `Fleet`, as `gym.make` takes them.

    >>> best = offline_optimum([2.0, 2.0, 0.0, 2.0], fuel_costs=[1.0])
    >>> best.cost, best.dispatch.ravel().tolist()
    (12.0, [1, 1, 1, 1])
    """
    loads = numbers("net_load", net_load)
    if step_minutes is not None:
        check_step(step_minutes)
    choice("method", method, ("auto", "dp", "milp"))
    seconds = DEFAULT_TIME_LIMIT if time_limit is None else time_limit
    clock, gap = Clock(seconds), number("gap", gap, 0)
    patience = math.inf if stall_time is None else number("stall_time", stall_time, 0, above=True)
    plant = as_fleet(fleet, **fleet_arguments)
    small = plant.uniform or plant.size <= TABLE_LIMIT
    if method == "dp" and not small:
        raise ValueError(
            f"method='dp' takes at most {TABLE_LIMIT} generators unless their capacities and "
            f"switching costs are equal, and this fleet has {plant.size}; use method='milp'"
        )
    if method != "milp" and small:
        dispatch = (
            _by_merit_order(plant, loads) if plant.uniform else _by_table(full_table(plant), loads)
        )
        cost = plant.cost(loads, dispatch)
        return Optimum(cost, dispatch, True, "dp", cost)
    check_size("steps × generators", len(loads), plant.size)
    best = _by_search(plant, loads, clock, gap, patience)
    if best.gap > gap and time_limit is None and stall_time is None:
        warnings.warn(
            f"no dispatch was proved optimal in {seconds:g} s; the optimum lies between "
            f"{best.lower_bound:.6g} and {best.cost:.6g}. Set time_limit or gap to choose how "
            "long to search.",
            RuntimeWarning,
            stacklevel=2,
        )
    return best


def _by_search(fleet: Fleet, loads: Floats, clock: Clock, gap: float, patience: float) -> Optimum:
    """Lagrangian relaxation, then local search, Lagrangian decomposition and branch and bound."""
    batch, off = loads[None], np.zeros((1, fleet.size), np.int8)
    # A fair plan, however short the time.
    plans = [_by_table(level_table(fleet), loads)] if fleet.size <= _MOST_LEVELS else []
    relaxed = lagrangian_bound(fleet, batch, off, clock=clock.part(0.5))
    bound = max(float(relaxed.bound[0]), 0.0)
    search = LocalSearch(
        fleet, batch, off, rounded(fleet, batch, off, relaxed.shares), relaxed.shares
    )
    budget = clock.part(0.6)
    for _ in range(_SWEEPS):
        if budget.left <= 0:
            break
        search.sweep()
    dispatch = min([search.dispatch[0], *plans], key=partial(fleet.cost, loads))
    cost = fleet.cost(loads, dispatch)
    stall = Stall(patience, cost, bound)

    def unfinished() -> bool:
        return cost > (1 + gap + _TOLERANCE) * bound and clock.left > 0 and not stall()

    if unfinished() and dispatch.size > _SMALL:
        tighter = decomposition_bound(fleet, loads, relaxed, cost, clock.part(0.9), gap, stall)
        bound = max(bound, tighter)
    if unfinished():
        limits: Any = {"time_limit": max(clock.left, 1e-9), "gap": gap / (1 + gap)}
        found = solve_dispatch(fleet, loads, start=dispatch, stall=stall, **limits)
        dispatch = min(dispatch, found.dispatch, key=partial(fleet.cost, loads))
        cost = fleet.cost(loads, dispatch)
        bound = cost if found.optimal else max(bound, found.lower_bound)
    optimal = cost <= (1 + _TOLERANCE) * bound
    return Optimum(cost, dispatch, optimal, "milp", cost if optimal else bound)


def _by_table(table: DispatchTable, loads: Floats) -> Dispatch:
    path = cheapest_path(table.states, lambda rounds: table.costs(loads[rounds]).T, len(loads))
    return np.asarray(table.dispatches[path])


def _by_merit_order(fleet: Fleet, loads: Floats) -> Dispatch:
    """Solve a uniform fleet as one two-state dynamic program per generator.

    Replacing each dispatch by the level with as many generators raises no cost, and a level's
    cost is a sum over generators in which the k-th cheapest serves the k-th slice of the load.
    A cheaper generator has a fuller slice, so the separate optima nest into levels again.
    """
    capacity, switching = float(fleet.capacities[0]), float(fleet.switching_costs[0])
    dispatch = np.empty((len(loads), fleet.size), dtype=np.int8)
    for rank, generator in enumerate(np.argsort(fleet.fuel_costs, kind="stable")):
        served = np.clip(loads - rank * capacity, 0, capacity)
        extras = fleet.fuel_costs[generator] - fleet.shortfall_penalty * served
        # Backwards: the cost to go when on less that when off, which one switch bounds.
        lead, verdicts = 0.0, [0] * (len(loads) + 1)
        for t, extra in zip(range(len(loads), 0, -1), extras[::-1].tolist(), strict=True):
            lead += extra
            if lead < -switching:
                lead, verdicts[t] = -switching, 1
            elif lead > switching:
                lead = switching
            else:
                verdicts[t] = -1  # stay as before
        verdict = np.array(verdicts)
        last_decided = np.maximum.accumulate(np.where(verdict >= 0, np.arange(len(verdict)), 0))
        dispatch[:, generator] = verdict[last_decided][1:]
    return dispatch
