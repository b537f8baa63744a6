"""What CostShield needs of the plant: how one copy follows another, and the shield's defaults."""

from collections.abc import Callable
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.ops import Ops
from soo_gym.problem import Cost, Decision
from soo_gym.problems.hybrid.baseline_copy import LongerRuns
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.reserve import (
    Reserve,
    ReserveRates,
    added_run,
    cost_rates,
    unserved_rates,
)
from soo_gym.problems.hybrid.rules import as_action
from soo_gym.problems.hybrid.step_model import Model, State, columns

_ROUNDING = 1e-6  # of the plant's capacity: a shortfall that a float32 request can cause
_MARGIN = 1.25  # of the default allowance; chosen on the validation episodes


class Following:
    """What CostShield needs of the plant: the base class of its problem."""

    plant: Plant
    model: Model
    ops: Ops
    batch_size: int | None
    load: Any
    available: Any

    def follow(self, state: State, leader: State) -> Decision:
        """Want the leader's generators, and request the flow that ends at its stored energy."""
        ours, theirs, ops = columns(state), columns(leader), self.ops
        share = self.model.flow_to(ours[-1], theirs[-1]) / (self.plant.battery.power or 1.0)
        return as_action(theirs[: self.model.size], ops.minimum(ops.maximum(share, -1.0), 1.0))

    def reserve(self, state: State, leader: State) -> Cost:
        """The most that following can cost beyond what the leader pays, whatever comes."""
        return self._reserve(state, leader)

    def unserved(self, state: State, decision: Decision, after: State) -> Cost:
        """The MWh that this round leaves unserved."""
        short = self._shortfall(columns(state), columns(after))
        return self.ops.maximum(short, 0.0) * self.model.step_hours

    def unserved_reserve(self, state: State, leader: State) -> Cost:
        """The most MWh that following can leave unserved beyond what the leader does."""
        return self._unserved_reserve(state, leader)

    def _shortfall(self, before: Any, after: Any) -> Any:
        """The MW by which the load exceeds all that can supply it."""
        model, running = self.model, after[: self.model.size]
        single = self.batch_size is None
        capacity = model.supply_curve(running).highest if single else self.plant.capacity @ running
        return self.load - capacity - model.limits(before[-1])[1]

    def rescue(self, state: State, decision: Decision, after: State) -> Decision | None:
        """Add idle generators until no load is shed, each the least outlay for a MW of it."""
        before, plant, size = columns(state), self.plant, self.model.size
        short, running = (
            self._shortfall(before, columns(after)) - self._rounding,
            columns(after)[:size],
        )
        if not self.ops.any(short > 0):
            return None
        rows = np.flatnonzero(short > 0)
        before, running, available = (
            np.reshape(each, (len(each), -1))[:, rows]
            for each in (before, running, columns(self.available))
        )
        idle = (running == 0) & (before[size:-1] == 0) & (available > 0)
        if not idle.any():
            return None
        rates = np.where(before[:size].T > 0, self._rates.extra, self._shortest_runs).T
        action, short = decision.copy(), np.ravel(short)[rows]
        while (needy := np.flatnonzero((short > 0) & idle.any(axis=0))).size:
            per_mw = rates[:, needy] / np.minimum(plant.capacity[:, None], short[needy])
            best = np.where(idle[:, needy], per_mw, np.inf).argmin(axis=0)
            np.atleast_2d(action)[rows[needy], best] = 1.0
            idle[best, needy] = False
            short[needy] -= plant.capacity[best]
        return action

    @cached_property
    def baseline_copy(self) -> LongerRuns | None:
        """The plant as the baseline plays it, where that differs."""
        return LongerRuns(self) if added_run(self.model).any() else None

    @property
    def caveat(self) -> str | None:
        return self.baseline_copy.description if self.baseline_copy else None

    @cached_property
    def reserve_rounding(self) -> float:
        """The most by which a step of following can pass the reserve, as a request is float32."""
        plant, battery, rates = self.plant, self.plant.battery, self._rates
        stored = max(rates.deficit, rates.surplus) / battery.discharge_efficiency
        per_mwh = stored + battery.wear_cost + float(plant.marginal_cost.max())
        return float(np.finfo(np.float32).eps) * battery.power * self.model.step_hours * per_mwh

    def state_value(self, state: State) -> Cost:
        """Stored energy at the price of making it, and running generators at that of a start."""
        values = self._values
        if self.batch_size is not None:
            return state @ values
        return sum(map(mul, state, values))

    @cached_property
    def worth(self) -> Callable[[State], Cost]:
        return self.state_value

    @cached_property
    def allowance(self) -> float:
        """Somewhat more than the reserve with every generator, and a step's flow, out of step."""
        plant, rates = self.plant, self._rates
        holds = rates.extra * (self.model.min_up - 1) + rates.missing * (self.model.min_down - 1)
        generators = float((plant.start_cost + plant.stop_cost + holds).sum())
        energy = min(plant.battery.power * self.model.step_hours, plant.battery.energy)
        return _MARGIN * (generators + rates.deficit * energy)

    @cached_property
    def patience(self) -> float:
        """Half of what every generator's shortest run costs, or a step at full output if more."""
        plant = self.plant
        flat_out = float(plant.full_load_cost @ plant.capacity) * self.model.step_hours
        return max(float(self._shortest_runs.sum()), flat_out) / 2

    @cached_property
    def _shortest_runs(self) -> Floats:
        plant = self.plant
        return np.asarray(
            plant.start_cost + plant.stop_cost + self._rates.extra * self.model.min_up
        )

    @cached_property
    def _values(self) -> Any:
        plant, battery = self.plant, self.plant.battery
        price = np.average(plant.full_load_cost, weights=plant.capacity) - battery.wear_cost
        energy = max(price, 0.0) * battery.discharge_efficiency
        values = np.r_[(plant.start_cost - plant.stop_cost) / 2, np.zeros(plant.size), energy]
        return values.tolist() if self.batch_size is None else values

    @cached_property
    def _rates(self) -> ReserveRates:
        return cost_rates(self.model)

    @cached_property
    def _rounding(self) -> float:
        return _ROUNDING * self.plant.total_capacity

    @cached_property
    def _reserve(self) -> Reserve:
        return Reserve(self.model, self._rates)

    @cached_property
    def _unserved_reserve(self) -> Reserve:
        return Reserve(self.model, unserved_rates(self.model))
