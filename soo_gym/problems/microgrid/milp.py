"""Unit commitment as a mixed-integer linear program, through PuLP and HiGHS."""

import math
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support import highs
from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock, Stall
from soo_gym.problems.microgrid.fleet import Dispatch, Fleet


class Solution(NamedTuple):
    dispatch: Dispatch
    optimal: bool
    lower_bound: float


def solve_dispatch(
    fleet: Fleet,
    net_load: Floats,
    previous: Dispatch | None = None,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    start: Dispatch | None = None,
    stall: Stall | None = None,
) -> Solution:
    """The cheapest dispatch (steps, size) after `previous` that is found within the limits.

    The search begins at `start`, which is also the result if it finds nothing; by default that is
    `previous` throughout. Building the model counts towards `time_limit`.
    """
    clock = Clock(math.inf if time_limit is None else time_limit)
    before = np.zeros(fleet.size, np.int8) if previous is None else previous
    fallback = np.tile(before, (len(net_load), 1)) if start is None else start
    try:
        model, rows, unit = _program(fleet, net_load, before.tolist(), clock.part(0.3))
    except TimeoutError:
        return Solution(fallback, False, 0.0)
    names = (on.name for row in rows for on in row)
    first = None if start is None else dict(zip(names, start.ravel().tolist(), strict=True))

    def stalled(objective: float, bound: float) -> bool:
        return stall is not None and stall(unit * objective, unit * bound)

    status, bound = highs.search(model, 0.95 * clock.left, gap, first, stalled)
    if status in ("optimal", "feasible"):
        fallback = np.array([[round(on.value()) for on in row] for row in rows], dtype=np.int8)
    return Solution(fallback, status == "optimal", max(unit * bound, 0.0))


def _program(
    fleet: Fleet, net_load: Floats, before: list[Any], clock: Clock
) -> tuple[Any, list[list[Any]], float]:
    """The model, each step's variables for the generators, and the money in a unit of its cost."""
    import pulp

    # The solver's tolerances are absolute, so costs and loads are brought near 1.
    megawatt = float(fleet.capacities.mean())
    unit = float((fleet.fuel_costs + fleet.switching_costs).mean())
    unit = unit or fleet.shortfall_penalty * megawatt or 1.0
    fuel, switching = (fleet.fuel_costs / unit).tolist(), (fleet.switching_costs / unit).tolist()
    capacities = (fleet.capacities / megawatt).tolist()
    penalty = fleet.shortfall_penalty * megawatt / unit

    model = pulp.LpProblem("dispatch", pulp.LpMinimize)
    rows, objective = [], []
    for t in clock.paced(len(net_load)):
        load = float(net_load[t]) / megawatt
        on = [model.add_variable(f"on_{t}_{i}", 0, 1, pulp.LpInteger) for i in range(fleet.size)]
        shortfall = model.add_variable(f"shortfall_{t}", 0)
        model += pulp.lpDot(capacities, on) + shortfall >= load
        objective.append(pulp.lpDot(fuel, on) + penalty * shortfall)
        for i, cost in enumerate(switching):
            switch = model.add_variable(f"switch_{t}_{i}", 0)
            model += switch >= on[i] - before[i]
            model += switch >= before[i] - on[i]
            objective.append(cost * switch)
        rows.append(on)
        before = on
    model += pulp.lpSum(objective)
    return model, rows, unit
