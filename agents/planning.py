"""Agents that need no training: the baselines and model predictive control."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np

from soo_gym._support.checks import integer, number
from soo_gym.algorithms.baselines import BASELINES
from soo_gym.envs.base import check_readable
from soo_gym.loads import LoadObservation, LoadProblem
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.lookahead import Lookahead, in_pieces
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.microgrid.dispatches import DispatchTable, full_table
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT
from soo_gym.problems.microgrid.lagrangian_bound import plan_dispatch
from soo_gym.problems.microgrid.milp import solve_dispatch
from soo_gym.problems.microgrid.problem import DispatchProblem
from soo_gym.states import costs_to_go

_CHUNK_ENTRIES = 2**22  # bounds the (rounds, states, episodes) table of one plan
_GAP, _TIME_LIMIT = 0.005, 10.0
_PRICED_ENTRIES = 256  # about what a priced plan holds for each round and generator


class Planner(ABC):
    """An agent that reads the observation back in MW and acts in `env`'s action mode.

    `env` may be single or vector, in wrappers that leave observations as they are; None is the
    default environment.
    """

    def __init__(self, env: Any = None) -> None:
        check_readable(env)
        base: Any = (gym.make("soo_gym:MicrogridDispatch-v0") if env is None else env).unwrapped
        base = getattr(base, "single", base)
        if not isinstance(getattr(base, "problem", None), LoadProblem):
            raise ValueError(f"{type(self).__name__} cannot read the observations of {base}")
        self._problem: Any = base.problem.batched(1)
        self._size = base.observation_space.shape[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The action for one observation, or the actions for a batch, as in SB3."""
        batch = np.atleast_2d(observation)
        # One more value is the budget that CostShield can append.
        if batch.ndim != 2 or batch.shape[1] - self._size not in (0, 1):
            raise ValueError(
                f"observation must have {self._size} values, got shape {np.shape(observation)}; "
                f"give {type(self).__name__} the environment that it is to act in"
            )
        if not np.isfinite(batch).all():
            raise ValueError("observation must be finite")
        if len(batch) != self._problem.batch_size:
            self._problem = self._problem.batched(len(batch))
        reading = self._problem.read(batch[:, : self._size])
        self._problem.load = reading.net_load
        self._recall(state, episode_start)
        actions = self._problem.encode(self._decide(reading))
        return (actions if np.ndim(observation) == 2 else actions[0]), self._memory()

    @abstractmethod
    def _decide(self, reading: LoadObservation) -> Any: ...

    def _recall(self, state: Any, episode_start: Any) -> None:
        """Take up what `_memory` returned; most planners remember nothing."""
        return

    def _memory(self) -> Any:
        return None


class Greedy(Planner):
    """Minimise this round's hitting cost, whatever the switching costs.

    On the hybrid plant, take the cheapest step, with its starts and stops.
    """

    @cached_property
    def _lookahead(self) -> Lookahead:
        return Lookahead(self._problem.plant)

    def _decide(self, reading: LoadObservation) -> Any:
        if isinstance(self._problem, HybridProblem):
            return in_pieces(self._lookahead.cheapest, self._problem.plant, reading)
        return self._problem.minimize(())


class WorkFunction(Planner):
    """The work function algorithm. It remembers the loads that it has seen.

    When an episode starts, call `reset()` or pass `episode_start` to `predict`. To use one agent
    in several places at once, also pass back the state that `predict` returns, as in SB3.
    """

    _baseline_name = "work_function"

    def __init__(self, env: Any = None) -> None:
        super().__init__(env)
        if isinstance(self._problem, HybridProblem):
            raise ValueError(f"{type(self).__name__} cannot run a plant with state; use MPC")
        self.reset()

    def reset(self) -> None:
        """Forget the loads seen so far."""
        self._baseline: Any = BASELINES[self._baseline_name](self._problem)
        self._baseline.reset()

    def _recall(self, state: Any, episode_start: Any) -> None:
        if self._baseline.problem is not self._problem:
            self.reset()
        if state is not None:
            self._baseline.work, self._baseline.index = state
        if np.any(episode_start):
            self._baseline.reset(np.broadcast_to(episode_start, self._problem.batch_size))

    def _decide(self, reading: LoadObservation) -> Any:
        return self._baseline.decide()

    def _memory(self) -> Any:
        return self._baseline.work, self._baseline.index


class Hysteresis(WorkFunction):
    """`WorkFunction` with a quarter of the switching cost, so that it follows the load sooner."""

    _baseline_name = "hysteresis"


class MeritOrder(WorkFunction):
    """`Hysteresis` among the merit-order levels alone, for a fleet of any size."""

    _baseline_name = "merit_order"


class MPC(Planner):
    """Plan the cheapest dispatch for the load and its forecasts, and apply the first step.

    Plans are exact, by table. With more than 14 unequal generators they come from prices on the
    load and a local search. On the hybrid plant they come from a table that values the energy and
    the running generators left at the horizon.

    Args:
        horizon: How many of the forecasts to use; None is all.
        gap, time_limit: Change either, and each plan of a fleet without a table is a MILP instead,
            solved to within `gap` of its optimum or for `time_limit` seconds. That is far slower.
    """

    def __init__(
        self,
        env: Any = None,
        horizon: int | None = None,
        *,
        gap: float = _GAP,
        time_limit: float | None = _TIME_LIMIT,
    ) -> None:
        super().__init__(env)
        problem = self._problem
        if not isinstance(problem, DispatchProblem | HybridProblem):
            raise ValueError("MPC plans for MicrogridDispatch-v0 and HybridMicrogrid-v0 only")
        most = self._size - problem.width - 1
        self.horizon = most if horizon is None else integer("horizon", horizon, 0, most)
        self.gap = number("gap", gap, 0)
        self.time_limit = (
            None if time_limit is None else number("time_limit", time_limit, 0, above=True)
        )
        self._sketch = (
            AggregatedModel(problem.plant) if isinstance(problem, HybridProblem) else None
        )
        if isinstance(problem, HybridProblem):
            return
        self._levels = problem.fleet.levels
        by_level = problem.action_mode == "level" or problem.fleet.uniform
        self._level_table = problem.table if by_level else None
        self._full_table = full_table(problem.fleet) if problem.width <= TABLE_LIMIT else None

    def _decide(self, reading: LoadObservation) -> Any:
        if self._sketch is not None:
            plan = partial(self._sketch.plan, horizon=self.horizon)
            return in_pieces(plan, self._sketch.plant, reading)
        previous = (reading.dispatch > 0.5).astype(np.int8)
        loads = np.column_stack([reading.net_load, reading.forecasts[:, : self.horizon]])
        dispatch = np.empty_like(previous)
        # From a level, a uniform fleet's best plan is made of levels.
        easy = (previous == self._levels[previous.sum(axis=1)]).all(axis=1)
        easy = (easy | (self._problem.action_mode == "level")) & (self._level_table is not None)
        for rows, table in ((easy, self._level_table), (~easy, self._full_table)):
            states = _PRICED_ENTRIES * previous.shape[1] if table is None else len(table.fuel)
            size = max(_CHUNK_ENTRIES // (states * loads.shape[1]), 1)
            indices = np.flatnonzero(rows)
            for first in range(0, len(indices), size):
                part = indices[first : first + size]
                dispatch[part] = self._first_step(table, loads[part], previous[part])
        return self._problem.from_dispatch(dispatch)

    def _first_step(self, table: DispatchTable | None, loads: Any, previous: Any) -> Any:
        fleet = self._problem.fleet
        if table is None and (self.gap, self.time_limit) == (_GAP, _TIME_LIMIT):
            return plan_dispatch(fleet, loads, previous)[:, 0]
        if table is None:
            limits: Any = {"gap": self.gap, "time_limit": self.time_limit}
            rows = zip(loads, previous, strict=True)
            return [solve_dispatch(fleet, *row, **limits).dispatch[0] for row in rows]
        values = costs_to_go(table.states, table.costs(loads.T).swapaxes(0, 1))[0]
        # |x − y| = x (1 − 2y) + y for bits, and the last term is the same for every x.
        moving = table.dispatches @ (fleet.switching_costs * (1 - 2 * previous)).T
        return table.dispatches[(values + moving).argmin(axis=0)]
