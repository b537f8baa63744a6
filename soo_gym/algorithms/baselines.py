"""Trusted algorithms that need no forecast. Each runs on its own trajectory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, integer
from soo_gym.algorithms.balance import OBD_BETA, balancer
from soo_gym.algorithms.machine import Trajectory
from soo_gym.problem import ConvexLevels, D, Decision, Problem, Tabular, offered

HYSTERESIS_WEIGHT = 0.25
_STAY = 1 + 1e-5  # staying wins a tie, even for loads read from a float32 observation


class Baseline(Trajectory[D], ABC):
    name: str

    @abstractmethod
    def decide(self) -> D:
        """This round's decision. Call it once a round."""


class Greedy(Baseline[D]):
    """The minimiser of each round's hitting cost."""

    name = "greedy"

    def decide(self) -> D:
        return self.problem.minimize(())


class WorkFunction(Baseline):
    """The work function algorithm, acting as if switching cost `weight` times what it does.

    With W(x) the least cost of serving all rounds so far and ending in x, it moves to the x that
    minimises W(x) + distance(previous, x). A weight below 1 makes it follow the load sooner.
    """

    work: Floats
    index: Any

    def __init__(self, problem: Problem, weight: float, name: str) -> None:
        super().__init__(problem)
        if (table := offered(problem, Tabular)) is None:
            raise ValueError(
                f"the {name} baseline needs a table of decisions, which a box of decisions or "
                "more than 14 generators with unequal capacities or switching costs do not have; "
                "use 'greedy' or, for a fleet, action_mode='level'"
            )
        self._table, self.states, self.weight, self.name = table, table.states, weight, name

    def initial(self) -> dict[str, Any]:
        start = self.states.start
        return super().initial() | {"work": self.states.distances(start), "index": start}

    def decide(self) -> Decision:
        work = self._table.state_costs() / self.weight
        work += self.work.T
        index = (work + _STAY * self.states.distances(self.index)).argmin(axis=0)
        work = self.states.relax(work)
        self.work = (work - work.min(axis=0)).T  # only differences matter, and they stay bounded
        return self._go_to(index if index.ndim else int(index))

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        integer("index", self.index, 0, len(self.states.decisions) - 1)

    def _go_to(self, index: Any) -> Decision:
        self.index = index
        decisions = self.states.decisions
        scalar = type(index) is int and decisions.ndim == 1
        return decisions.item(index) if scalar else decisions[index]


class ConvexWorkFunction(WorkFunction):
    """The same decisions, several times sooner, for convex costs on evenly spaced levels.

    W is then convex too, and `work` holds its slopes. The algorithm climbs past each slope that
    falls by more than a switch costs, and descends past each that rises by more.
    """

    _table: ConvexLevels

    def __init__(self, problem: Problem, weight: float, name: str) -> None:
        super().__init__(problem, weight, name)
        self._switch = weight * float(self.states.distances(0)[1])
        top = self.ops.fill(self.initial()["work"]).T.copy()
        self._limits = -top, top  # whole arrays, which NumPy compares sooner than scalars

    def initial(self) -> dict[str, Any]:
        return super().initial() | {"work": np.full(len(self.states.decisions) - 1, self._switch)}

    def decide(self) -> Decision:
        ops, switch = self.ops, _STAY * self._switch
        slopes = self._table.level_slopes()
        slopes += self.work.T
        lowest, highest = ops.span(slopes, -switch, switch)
        self.work = np.minimum(np.maximum(slopes, self._limits[0]), self._limits[1]).T
        return self._go_to(ops.minimum(ops.maximum(self.index, lowest), highest))


def _work_function(problem: Problem, weight: float, name: str) -> WorkFunction:
    convex = offered(problem, ConvexLevels) is not None
    return (ConvexWorkFunction if convex else WorkFunction)(problem, weight, name)


class BalancedDescent(Baseline):
    """Plain Online Balanced Descent, for a one-dimensional convex problem."""

    name = "obd"

    def __init__(self, problem: Problem, user: str = "the obd baseline") -> None:
        super().__init__(problem)
        self._balance = balancer(problem, self.ops, user)

    def decide(self) -> Decision:
        return self._balance(self.position, OBD_BETA)[0]


class CustomBaseline(Baseline[D]):
    """Decisions from a function of this baseline's previous decision."""

    name = "custom"

    def __init__(self, problem: Problem[D], decide: Callable[[D], D]) -> None:
        super().__init__(problem)
        self._decide = decide

    def decide(self) -> D:
        return self._decide(self.position)


BASELINES: dict[str, Callable[[Problem], Baseline]] = {
    "greedy": Greedy,
    "work_function": partial(_work_function, weight=1.0, name="work_function"),
    "hysteresis": partial(_work_function, weight=HYSTERESIS_WEIGHT, name="hysteresis"),
    "obd": BalancedDescent,
}


def make_baseline(problem: Problem[D], baseline: Baseline[D] | str | None) -> Baseline[D]:
    """None is "hysteresis" where the problem has a table of decisions, else "greedy"."""
    if isinstance(baseline, Baseline):
        return baseline
    if baseline is None:
        baseline = "greedy" if offered(problem, Tabular) is None else "hysteresis"
    if baseline not in BASELINES:
        names = ", ".join(map(repr, BASELINES))
        raise ValueError(f"baseline must be one of {names} or a policy, got {baseline!r}")
    return BASELINES[baseline](problem)
