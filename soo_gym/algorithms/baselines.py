"""Trusted algorithms that need no forecast. Each runs on its own trajectory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from soo_gym._checks import Floats
from soo_gym.algorithms.machine import Trajectory
from soo_gym.problem import Decision, Problem
from soo_gym.states import States

HYSTERESIS_WEIGHT = 0.25
_STAY = 1 + 1e-9  # staying wins a tie, however the sums were rounded


class Baseline(Trajectory, ABC):
    name: str

    @abstractmethod
    def decide(self) -> Decision:
        """This round's decision. Call it once a round."""


class Greedy(Baseline):
    """The minimiser of each round's hitting cost."""

    name = "greedy"

    def decide(self) -> Decision:
        return self.problem.minimize(())


class WorkFunction(Baseline):
    """The work function algorithm, acting as if switching cost `weight` times what it does.

    With W(x) the least cost of serving all rounds so far and ending in x, it moves to the x that
    minimises W(x) + distance(previous, x). A weight below 1 makes it follow the load sooner.
    """

    work: Floats
    index: Any

    def __init__(self, problem: Problem, weight: float = 1.0, name: str = "work_function") -> None:
        super().__init__(problem)
        states: States | None = getattr(problem, "states", None)
        if states is None:
            raise ValueError(
                f"the {name} baseline needs a table of decisions, which a box of decisions or "
                "more than 14 generators with unequal capacities or switching costs do not have; "
                "use 'greedy' or, for a fleet, action_mode='level'"
            )
        self.states, self.weight, self.name = states, weight, name

    def initial(self) -> dict[str, Any]:
        start = self.states.start
        return super().initial() | {"work": self.states.distances(start), "index": start}

    def decide(self) -> Decision:
        work = self.problem.state_costs() / self.weight  # type: ignore[attr-defined]
        work += self.work.T
        index = (work + _STAY * self.states.distances(self.index)).argmin(axis=0)
        work = self.states.relax(work)
        self.work = (work - work[0]).T  # only differences matter, and they stay bounded
        self.index = index if index.ndim else int(index)
        decision = self.states.decisions[index]
        return decision.item() if isinstance(decision, np.generic) else decision


class CustomBaseline(Baseline):
    """Decisions from a function of this baseline's previous decision."""

    name = "custom"

    def __init__(self, problem: Problem, decide: Callable[[Decision], Decision]) -> None:
        super().__init__(problem)
        self._decide = decide

    def decide(self) -> Decision:
        return self._decide(self.position)


BASELINES: dict[str, Callable[[Problem], Baseline]] = {
    "greedy": Greedy,
    "work_function": WorkFunction,
    "hysteresis": lambda problem: WorkFunction(problem, HYSTERESIS_WEIGHT, "hysteresis"),
}


def make_baseline(problem: Problem, baseline: Baseline | str | None) -> Baseline:
    """None is "hysteresis" where the problem has a table of decisions, else "greedy"."""
    if isinstance(baseline, Baseline):
        return baseline
    if baseline is None:
        baseline = "greedy" if getattr(problem, "states", None) is None else "hysteresis"
    if baseline not in BASELINES:
        names = ", ".join(map(repr, BASELINES))
        raise ValueError(f"baseline must be one of {names} or a policy, got {baseline!r}")
    return BASELINES[baseline](problem)
