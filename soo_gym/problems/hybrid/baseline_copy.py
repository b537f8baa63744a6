"""The plant as CostShield's baseline plays it, if a generator has a minimum run and a minimum rest.

A leader with the same limits could keep a follower out of step for ever. One that runs such a
generator for its minimum run and rest together, less one step, cannot.
"""

from typing import Any

import numpy as np

from soo_gym._support.checks import numbers
from soo_gym.problem import Cost, Decision
from soo_gym.problems.hybrid.reserve import added_run
from soo_gym.problems.hybrid.step_model import State


class LongerRuns:
    """A plant's problem, at the same round, in which a start holds a generator for longer."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._size = problem, problem.model.size
        self._added, self._usual = added_run(problem.model), problem.model.min_up - 1
        self._lengthened = [(i, steps) for i, steps in enumerate(self._added.tolist()) if steps]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # also asked while a copy is still empty
            raise AttributeError(name)
        return getattr(self._problem, name)

    def transition(self, state: State, decision: Decision) -> tuple[State, Cost]:
        (after, cost), size = self._problem.transition(state, decision), self._size
        if self._problem.batch_size is not None:
            after[:, size:-1] += (after[:, :size] > state[:, :size]) * self._added
            return after, cost
        entries = list(after)
        for i, steps in self._lengthened:
            entries[size + i] += steps * (after[i] > state[i])
        return tuple(entries), cost

    def observe(self, observation: Any, state: State) -> Any:
        """A hold that is longer than an observation can show is shown as the usual one."""
        return self._problem.observe(observation, self._shortened(state)[0])

    def check_state(self, state: Any) -> State:
        values, size = numbers("the plant's state", state), self._size
        if len(values) != 2 * size + 1:
            return self._problem.check_state(values)  # which says so
        usual, cut = self._shortened(values)
        entries = list(self._problem.check_state(usual))
        entries[size:-1] = (entries[size:-1] + cut).astype(int).tolist()
        return tuple(entries)

    def _shortened(self, state: State) -> tuple[State, Any]:
        """`state` without the steps that only this copy can be held for, and those steps."""
        values, size = np.array(state, dtype=np.float64), self._size
        beyond = np.floor(values[..., size:-1] - self._usual).clip(0, self._added)
        cut = beyond * (values[..., :size] == 1)
        values[..., size:-1] -= cut
        return (values if values.ndim > 1 else tuple(values.tolist())), cut

    @property
    def description(self) -> str:
        """What differs from the plant, in a sentence."""
        model = self._problem.model
        hours = (model.min_up + self._added)[self._added > 0] * model.step_hours
        longest = f"{'up to ' if hours.min() < hours.max() else ''}{hours.max():g} h"
        return (
            "The baseline's copy runs its generators longer than the plant must: those with both a "
            f"minimum run and a minimum rest stay on for {longest} after a start."
        )
