"""A fleet's merit-order levels, as a table of decisions that any action mode can play."""

from typing import Any

from soo_gym._support.checks import Floats
from soo_gym.loads import LoadProblem
from soo_gym.problems.microgrid.dispatches import level_table
from soo_gym.problems.microgrid.fleet import Fleet


class MeritOrder:
    """The n + 1 rows of `fleet.levels`, which `problem` knows as `decisions`."""

    def __init__(self, problem: LoadProblem, fleet: Fleet, decisions: Any) -> None:
        self._problem, self._table = problem, level_table(fleet, decisions)
        self.states = self._table.states

    def state_costs(self) -> Floats:
        """This round's hitting cost of every level."""
        return self._table.costs(self._problem.load)
