"""Trusted algorithms that need no forecast. Each runs on its own trajectory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, integer
from soo_gym.algorithms.balance import OBD_BETA, balancer
from soo_gym.algorithms.checked import checked
from soo_gym.algorithms.machine import Trajectory
from soo_gym.algorithms.slow import warn_if_slow
from soo_gym.problem import (
    D,
    Decision,
    HasBaselines,
    HasCaveats,
    Problem,
    Stateful,
    Tabular,
    offered,
    optional,
)

HYSTERESIS_WEIGHT = 0.25
STAY = 1 + 1e-5  # staying wins a tie, even for loads read from a float32 observation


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

    def __init__(
        self, problem: Problem, weight: float, name: str, table: Tabular | None = None
    ) -> None:
        super().__init__(problem)
        if table is None and (table := offered(problem, Tabular)) is None:
            raise ValueError(f"the {name} baseline needs a table of decisions, {_lack(problem)}")
        self._table, self.states, self.weight, self.name = table, table.states, weight, name
        warn_if_slow(self, f"the {name} baseline", len(self.states.decisions))

    def initial(self) -> dict[str, Any]:
        start = self.states.start
        return super().initial() | {"work": self.states.distances(start), "index": start}

    def decide(self) -> Decision:
        work = self._table.state_costs() / self.weight
        work += self.work.T
        index = (work + STAY * self.states.distances(self.index)).argmin(axis=0)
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

    def __init__(self, problem: Problem, weight: float, name: str) -> None:
        super().__init__(problem, weight, name)
        self._levels: Any = problem
        self._switch = weight * float(self.states.distances(0)[1])
        top = self.ops.fill(self.initial()["work"]).T.copy()
        self._limits = -top, top  # whole arrays, which NumPy compares sooner than scalars

    def initial(self) -> dict[str, Any]:
        return super().initial() | {"work": np.full(len(self.states.decisions) - 1, self._switch)}

    def decide(self) -> Decision:
        ops, switch = self.ops, STAY * self._switch
        slopes = self._levels.level_slopes()
        slopes += self.work.T
        lowest, highest = ops.span(slopes, -switch, switch)
        self.work = np.minimum(np.maximum(slopes, self._limits[0]), self._limits[1]).T
        return self._go_to(ops.minimum(ops.maximum(self.index, lowest), highest))


def _lack(problem: Problem) -> str:
    if optional(problem, HasBaselines).shortlist is None:
        return "and this problem has no `states` and `state_costs()`; use 'greedy' or a policy"
    return (
        "which more than 14 generators with unequal capacities or switching costs do not have; "
        "use 'merit_order', 'greedy' or action_mode='level'"
    )


def _merit_order(problem: Problem) -> WorkFunction:
    """Hysteresis over a fleet's n + 1 levels, whatever its size and action mode."""
    if (shortlist := optional(problem, HasBaselines).shortlist) is None:
        raise ValueError("the merit_order baseline needs a fleet of generators")
    if _has_convex_levels(problem):
        return ConvexWorkFunction(problem, HYSTERESIS_WEIGHT, "merit_order")
    return WorkFunction(problem, HYSTERESIS_WEIGHT, "merit_order", shortlist)


def _work_function(problem: Problem, weight: float, name: str) -> WorkFunction:
    kind = ConvexWorkFunction if _has_convex_levels(problem) else WorkFunction
    return kind(problem, weight, name)


def _has_convex_levels(problem: Problem) -> bool:
    own = optional(problem, HasBaselines)
    return None not in (own.convex_levels, own.level_slopes, offered(problem, Tabular))


class BalancedDescent(Baseline):
    """Plain Online Balanced Descent, for a one-dimensional convex problem."""

    name = "obd"

    def __init__(self, problem: Problem, user: str = "the obd baseline") -> None:
        super().__init__(problem)
        self._balance = balancer(self.problem, self.ops, user)

    def decide(self) -> Decision:
        return self._balance(self.position, OBD_BETA)[0]


class CustomBaseline(Baseline[D]):
    """Decisions from a function of this baseline's position."""

    def __init__(self, problem: Problem[D], decide: Callable[[D], D], name: str = "custom") -> None:
        copy = optional(problem, HasBaselines).baseline_copy
        self.stricter, revenue = copy is not None, optional(problem, HasCaveats).revenue
        super().__init__(problem if copy is None else checked(copy, bool(revenue)))
        self._decide, self.name = decide, name

    def decide(self) -> D:
        return self._decide(self.position)


BASELINES: dict[str, Callable[[Problem], Baseline]] = {
    "greedy": Greedy,
    "work_function": partial(_work_function, weight=1.0, name="work_function"),
    "hysteresis": partial(_work_function, weight=HYSTERESIS_WEIGHT, name="hysteresis"),
    "merit_order": _merit_order,
    "obd": BalancedDescent,
}


def make_baseline(problem: Problem[D], baseline: Baseline[D] | str | None) -> Baseline[D]:
    """None is the problem's own first rule, else the best of ours that the problem allows."""
    if isinstance(baseline, Baseline):
        return baseline
    known, own = BASELINES, optional(problem, HasBaselines)
    if offered(problem, Stateful) is not None:
        if not own.baselines:
            raise ValueError(
                "a problem with state needs a baseline of its own: give it `baselines`, a dict of "
                "functions from a state to a decision, or pass a policy as baseline="
            )
        rules = own.baselines.items()
        known = {name: partial(CustomBaseline, decide=rule, name=name) for name, rule in rules}
        baseline = next(iter(known)) if baseline is None else baseline
    elif baseline is None and offered(problem, Tabular) is not None:
        baseline = "hysteresis"
    elif baseline is None:
        baseline = "greedy" if own.shortlist is None else "merit_order"
    if baseline not in known:
        names = ", ".join(map(repr, known))
        raise ValueError(f"baseline must be one of {names} or a policy, got {baseline!r}")
    return known[baseline](problem)
