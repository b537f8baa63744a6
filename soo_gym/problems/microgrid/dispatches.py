"""Lists of dispatches with their costs, for the work function and dynamic programming."""

from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT, Dispatch, Fleet
from soo_gym.states import Chain, Cube, States


class DispatchTable:
    """State i of `states` runs the generators `dispatches[i]`. State 0 is all off."""

    def __init__(self, fleet: Fleet, dispatches: Dispatch, states: States) -> None:
        self.dispatches = dispatches
        self.states = states
        self.fuel: Floats = dispatches @ fleet.fuel_costs
        self.capacity: Floats = dispatches @ fleet.capacities
        self.penalty = fleet.shortfall_penalty

    def costs(self, load: Any) -> Floats:
        """The hitting cost of every state, shape (S, *load.shape)."""
        column = (-1,) + (1,) * getattr(load, "ndim", 0)
        shortfall = np.maximum(load - self.capacity.reshape(column), 0.0)
        return np.asarray(self.fuel.reshape(column) + self.penalty * shortfall)


def level_table(fleet: Fleet, decisions: Any = None) -> DispatchTable:
    """The size + 1 levels; `decisions` are their names in a problem, by default 0, 1, 2, ..."""
    levels = fleet.levels
    decisions = np.arange(len(levels)) if decisions is None else decisions
    return DispatchTable(fleet, levels, Chain(decisions, levels @ fleet.switching_costs))


def full_table(fleet: Fleet) -> DispatchTable:
    """All 2^size dispatches; bit i of a state's number is generator i."""
    if fleet.size > TABLE_LIMIT:
        raise ValueError(f"a table lists at most {TABLE_LIMIT} generators, not {fleet.size}")
    cube = Cube(fleet.switching_costs)
    return DispatchTable(fleet, cube.bits, cube)
