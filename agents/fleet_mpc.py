"""Model predictive control of a fleet, by dynamic programming or Lagrangian relaxation."""

from typing import Any

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import integer
from soo_gym.loads import LoadObservation
from soo_gym.problems.microgrid.dispatches import DispatchTable, full_table
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT
from soo_gym.problems.microgrid.lagrangian_bound import plan_dispatch
from soo_gym.problems.microgrid.milp import solve_dispatch
from soo_gym.problems.microgrid.problem import DispatchProblem
from soo_gym.states import costs_to_go

_CHUNK_ENTRIES = 2**22  # bounds the (rounds, states, episodes) table of one plan
_LAGRANGIAN_ENTRIES = 256  # about what the relaxation holds for each round and generator


class FleetMPC:
    """With `milp`, the solver's limits, a fleet too large for a table is planned by a MILP."""

    def __init__(
        self, problem: DispatchProblem, horizon: int, milp: dict[str, Any] | None, smooth: bool
    ) -> None:
        self._problem, self.horizon, self._milp = problem, horizon, milp
        self._levels = problem.fleet.levels
        by_level = problem.action_mode == "level" or problem.fleet.uniform
        self._level_table = problem.table if by_level else None
        self._full_table = full_table(problem.fleet) if problem.width <= TABLE_LIMIT else None
        integer("horizon, by default forecast_steps,", horizon, 0, limits.FLEET_HORIZON)
        usual = self._level_table or self._full_table
        sizes = horizon, problem.width if usual is None else len(usual.fuel)
        limits.check_size("horizon × the dispatches that MPC lists", *sizes, most=limits.OBSERVED)

    def __call__(self, reading: LoadObservation) -> Any:
        previous = (reading.dispatch > 0.5).astype(np.int8)
        loads = np.column_stack([reading.net_load, reading.forecasts[:, : self.horizon]])
        dispatch = np.empty_like(previous)
        # From a level, a uniform fleet's best plan is made of levels.
        easy = (previous == self._levels[previous.sum(axis=1)]).all(axis=1)
        easy = (easy | (self._problem.action_mode == "level")) & (self._level_table is not None)
        for rows, table in ((easy, self._level_table), (~easy, self._full_table)):
            states = _LAGRANGIAN_ENTRIES * previous.shape[1] if table is None else len(table.fuel)
            size = max(_CHUNK_ENTRIES // (states * loads.shape[1]), 1)
            indices = np.flatnonzero(rows)
            for first in range(0, len(indices), size):
                part = indices[first : first + size]
                dispatch[part] = self._first_step(table, loads[part], previous[part])
        return self._problem.from_dispatch(dispatch)

    def _first_step(self, table: DispatchTable | None, loads: Any, previous: Any) -> Any:
        fleet = self._problem.fleet
        if table is None:
            if self._milp is None:
                return plan_dispatch(fleet, loads, previous)[:, 0]
            rows = zip(loads, previous, strict=True)
            return [solve_dispatch(fleet, *row, **self._milp).dispatch[0] for row in rows]
        values = costs_to_go(table.states, table.costs(loads.T).swapaxes(0, 1))[0]
        # |x − y| = x (1 − 2y) + y for bits, and the last term is the same for every x.
        moving = table.dispatches @ (fleet.switching_costs * (1 - 2 * previous)).T
        return table.dispatches[(values + moving).argmin(axis=0)]
