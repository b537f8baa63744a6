"""Dispatch as a mixed-integer linear program, through PuLP and HiGHS."""

import numpy as np

from soo_gym import _highs
from soo_gym._checks import Floats
from soo_gym.microgrid.fleet import Dispatch, Fleet


def solve_dispatch(
    fleet: Fleet,
    net_load: Floats,
    previous: Dispatch | None = None,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
) -> tuple[Dispatch, bool]:
    """The cheapest dispatch (steps, size) after `previous`, and whether it was proved optimal."""
    import pulp

    model = pulp.LpProblem("dispatch", pulp.LpMinimize)
    before = [0] * fleet.size if previous is None else previous.tolist()
    rows, objective = [], []
    for t, load in enumerate(net_load.tolist()):
        on = [model.add_variable(f"on_{t}_{i}", 0, 1, pulp.LpInteger) for i in range(fleet.size)]
        shortfall = model.add_variable(f"shortfall_{t}", 0)
        model += pulp.lpDot(fleet.capacities.tolist(), on) + shortfall >= load
        objective.append(pulp.lpDot(fleet.fuel_costs.tolist(), on))
        objective.append(fleet.shortfall_penalty * shortfall)
        for i, cost in enumerate(fleet.switching_costs.tolist()):
            switch = model.add_variable(f"switch_{t}_{i}", 0)
            model += switch >= on[i] - before[i]
            model += switch >= before[i] - on[i]
            objective.append(cost * switch)
        rows.append(on)
        before = on
    model += pulp.lpSum(objective)
    status = _highs.solve(model, time_limit=time_limit, gap=gap)
    if status not in ("optimal", "feasible"):
        raise TimeoutError(f"HiGHS found no dispatch ({status}); raise time_limit={time_limit}")
    dispatch = np.array([[round(on.value()) for on in row] for row in rows], dtype=np.int8)
    return dispatch, status == "optimal"
