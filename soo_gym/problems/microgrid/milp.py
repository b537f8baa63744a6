"""Dispatch as a mixed-integer linear program, through PuLP and HiGHS."""

from typing import NamedTuple

import numpy as np

from soo_gym._support import highs
from soo_gym._support.checks import Floats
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
) -> Solution:
    """The cheapest dispatch (steps, size) after `previous` that is found within the limits."""
    import pulp

    # The solver's tolerances are absolute, so costs and loads are brought near 1.
    megawatt = float(fleet.capacities.mean())
    unit = float((fleet.fuel_costs + fleet.switching_costs).mean())
    unit = unit or fleet.shortfall_penalty * megawatt or 1.0
    fuel, switching = (fleet.fuel_costs / unit).tolist(), (fleet.switching_costs / unit).tolist()
    capacities = (fleet.capacities / megawatt).tolist()
    penalty = fleet.shortfall_penalty * megawatt / unit

    model = pulp.LpProblem("dispatch", pulp.LpMinimize)
    before = [0] * fleet.size if previous is None else previous.tolist()
    rows, objective = [], []
    for t, load in enumerate((net_load / megawatt).tolist()):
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
    status = highs.solve(model, time_limit=time_limit, gap=gap)
    bound = max(unit * model.solverModel.getInfo().mip_dual_bound, 0.0)
    if status in ("optimal", "feasible"):
        dispatch = np.array([[round(on.value()) for on in row] for row in rows], dtype=np.int8)
    else:  # stopped before it had any dispatch
        dispatch = np.zeros((len(rows), fleet.size), dtype=np.int8)
        dispatch[:] = 0 if previous is None else previous
    return Solution(dispatch, status == "optimal", bound)
