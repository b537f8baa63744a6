"""The hindsight optimum, by dynamic programming or as a MILP."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._checks import Floats, choice, number, numbers
from soo_gym.microgrid.fleet import TABLE_LIMIT, Dispatch, Fleet, FleetLike, as_fleet
from soo_gym.microgrid.milp import solve_dispatch
from soo_gym.microgrid.tables import full_table
from soo_gym.states import cheapest_path


@dataclass(frozen=True, eq=False)
class Optimum:
    """A dispatch of shape (steps, generators), its total cost, and the method that found it.

    `optimal` is False if a time limit stopped the solver before it had proved the dispatch best.
    """

    cost: float
    dispatch: Dispatch
    optimal: bool
    method: str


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
        time_limit: Seconds after which the MILP returns its best dispatch, as not `optimal`.
        fleet: A Fleet or a TOML file's path, in place of `fleet_arguments`.
        fleet_arguments: The arguments of `Fleet`, as `gym.make` takes them.

    >>> best = offline_optimum([2.0, 2.0, 0.0, 2.0], fuel_costs=[1.0])
    >>> best.cost, best.dispatch.ravel().tolist()
    (12.0, [1, 1, 1, 1])
    """
    loads = numbers("net_load", net_load)
    choice("method", method, ("auto", "dp", "milp"))
    if time_limit is not None:
        number("time_limit", time_limit, 0, above=True)
    plant = as_fleet(fleet, **fleet_arguments)
    small = plant.uniform or plant.size <= TABLE_LIMIT
    if method == "dp" and not small:
        raise ValueError(
            f"method='dp' takes at most {TABLE_LIMIT} generators unless their capacities and "
            f"switching costs are equal, and this fleet has {plant.size}; use method='milp'"
        )
    if method == "milp" or not small:
        dispatch, optimal = solve_dispatch(plant, loads, time_limit=time_limit)
        return Optimum(plant.cost(loads, dispatch), dispatch, optimal, "milp")
    dispatch = _by_layers(plant, loads) if plant.uniform else _by_table(plant, loads)
    return Optimum(plant.cost(loads, dispatch), dispatch, True, "dp")


def _by_table(fleet: Fleet, loads: Floats) -> Dispatch:
    table = full_table(fleet)
    path = cheapest_path(table.states, lambda rounds: table.costs(loads[rounds]).T, len(loads))
    return np.asarray(table.dispatches[path])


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
