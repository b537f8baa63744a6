"""The hindsight optimum, by dynamic programming or as a MILP."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, choice, number, numbers
from soo_gym.problems.microgrid.dispatches import DispatchTable, full_table, level_table
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT, Dispatch, Fleet, FleetLike, as_fleet
from soo_gym.problems.microgrid.milp import solve_dispatch
from soo_gym.states import cheapest_path

DEFAULT_TIME_LIMIT = 60.0
_GROUP, _SWEEPS = 6, 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """A dispatch of shape (steps, generators), its total cost, and the method that found it.

    `optimal` is False if a time limit stopped the solver before it had proved the dispatch best.
    The true optimum then lies between `lower_bound` and `cost`; otherwise the two are equal.
    """

    cost: float
    dispatch: Dispatch
    optimal: bool
    method: str
    lower_bound: float = 0.0


def offline_optimum(
    net_load: ArrayLike,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    fleet: FleetLike = None,
    **fleet_arguments: Any,
) -> Optimum:
    """The cheapest dispatch for loads known in advance, starting with all generators off.

    Args:
        net_load: One load in MW per step.
        method: "dp" needs at most 14 generators, or equal capacities and switching costs;
            "milp" takes any fleet; "auto" is "dp" where that works.
        time_limit: Seconds after which the MILP's search stops, with a result that is not
            `optimal`. None is 60, with a warning if it is reached; `math.inf` is no limit.
        fleet: A Fleet or a TOML file's path, in place of `fleet_arguments`.
        fleet_arguments: The arguments of `Fleet`, as `gym.make` takes them.

    >>> best = offline_optimum([2.0, 2.0, 0.0, 2.0], fuel_costs=[1.0])
    >>> best.cost, best.dispatch.ravel().tolist()
    (12.0, [1, 1, 1, 1])
    """
    loads = numbers("net_load", net_load)
    choice("method", method, ("auto", "dp", "milp"))
    if time_limit not in (None, math.inf):
        number("time_limit", time_limit, 0, above=True)
    plant = as_fleet(fleet, **fleet_arguments)
    small = plant.uniform or plant.size <= TABLE_LIMIT
    if method == "dp" and not small:
        raise ValueError(
            f"method='dp' takes at most {TABLE_LIMIT} generators unless their capacities and "
            f"switching costs are equal, and this fleet has {plant.size}; use method='milp'"
        )
    if method != "milp" and small:
        dispatch = (
            _by_layers(plant, loads) if plant.uniform else _by_table(full_table(plant), loads)
        )
        cost = plant.cost(loads, dispatch)
        return Optimum(cost, dispatch, True, "dp", cost)
    seconds = None if time_limit == math.inf else time_limit or DEFAULT_TIME_LIMIT
    dispatch, optimal, bound = solve_dispatch(plant, loads, time_limit=seconds)
    if not optimal:
        dispatch = _improve(plant, loads, dispatch)
    cost = plant.cost(loads, dispatch)
    if not optimal and time_limit is None:
        warnings.warn(
            f"no dispatch was proved optimal in {seconds:g} s; the optimum lies between "
            f"{bound:.6g} and {cost:.6g}. Set time_limit to choose how long to search.",
            RuntimeWarning,
            stacklevel=2,
        )
    return Optimum(cost, dispatch, optimal, "milp", cost if optimal else min(bound, cost))


def _by_table(table: DispatchTable, loads: Floats) -> Dispatch:
    path = cheapest_path(table.states, lambda rounds: table.costs(loads[rounds]).T, len(loads))
    return np.asarray(table.dispatches[path])


def _improve(fleet: Fleet, loads: Floats, dispatch: Dispatch) -> Dispatch:
    """Solve exactly for a few generators at a time, given the others.

    A search that was cut short can leave a dispatch far worse than the best sequence of levels.
    """
    dispatch = min(dispatch, _by_table(level_table(fleet), loads), key=partial(fleet.cost, loads))
    rng = np.random.default_rng(0)
    for _ in range(_SWEEPS):
        for group in np.array_split(rng.permutation(fleet.size), math.ceil(fleet.size / _GROUP)):
            columns = (fleet.fuel_costs, fleet.capacities, fleet.switching_costs)
            fuel, capacities, switching = (column[group] for column in columns)
            dispatch[:, group] = 0
            table = full_table(Fleet(fuel, capacities, switching, fleet.shortfall_penalty))
            dispatch[:, group] = _by_table(table, loads - dispatch @ fleet.capacities)
    return dispatch


def _by_layers(fleet: Fleet, loads: Floats) -> Dispatch:
    """Solve a uniform fleet as one two-state problem per generator.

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
