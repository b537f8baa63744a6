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
from soo_gym.problems.hybrid.equipment import UNLIMITED
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.prices import PriceLevels, price_levels
from soo_gym.problems.hybrid.reserve import (
    RechargeRate,
    Reserve,
    ReserveRates,
    added_run,
    cost_rates,
    unserved_rates,
)
from soo_gym.problems.hybrid.rules import as_action
from soo_gym.problems.hybrid.step_model import Inputs, Model, State, columns

_ROUNDING = 1e-6  # of the plant's capacity: a shortfall that a float32 request can cause
_MARGIN = 1.25  # of the default allowance; chosen on the validation episodes
_FILLINGS = 1.5  # of the battery at a high price, in the defaults on a grid


class Following:
    """What CostShield needs of the plant: the base class of its problem."""

    plant: Plant
    model: Model
    ops: Ops
    batch_size: int | None
    inputs: Inputs
    grid_may_fail: Any
    usual_prices: Floats | None

    def follow(self, state: State, leader: State) -> Decision:
        """Want the leader's generators, and request the flow that ends at its stored energy."""
        ours, theirs, model = columns(state), columns(leader), self.model
        return as_action(theirs[: model.size], model.share(model.flow_to(ours[-1], theirs[-1])))

    def reserve(self, state: State, leader: State) -> Cost:
        """The most that following can cost beyond what the leader pays, whatever comes."""
        if (recharge := self._recharge_rate) is None:
            return self._reserve(state, leader)
        if self.batch_size is not None:
            stored = state[:, -1]
        elif (stored := state[-1]) >= leader[-1]:
            return self._reserve(state, leader)
        elif len(state) == 1:  # for speed alone
            return recharge(stored, self.inputs, self.grid_may_fail) * (leader[0] - stored)
        return self._reserve(state, leader, recharge(stored, self.inputs, self.grid_may_fail))

    @property
    def reserve_shortfall(self) -> Cost | None:
        """On a grid, the most by which following can pass the reserve in this round."""
        plant, inputs = self.plant, self.inputs
        if plant.grid is None:
            return None
        swing = plant.battery.power + plant.battery.charge_limit + float(plant.min_output.sum())
        missed = self.ops.maximum(-inputs.import_price, 0.0) * swing * self.model.step_hours
        foreseen = self._recharge_rate is None or inputs.grid_available | self.grid_may_fail
        return self.ops.where(foreseen, missed, np.inf)

    @property
    def repeats_advice(self) -> bool:
        """On a grid, catching up would buy just when the advice sells, at the dearest price."""
        return self.plant.grid is not None

    @property
    def revenue(self) -> bool:
        return self.plant.grid is not None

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
        imports = model.grid_limits(self.inputs)[0]
        return self.inputs.load - capacity - imports - model.limits(before[-1])[1]

    def rescue(self, state: State, decision: Decision, after: State) -> Decision | None:
        """Add idle generators until no load is shed, each the least outlay for a MW of it."""
        before, plant, size = columns(state), self.plant, self.model.size
        if not size:
            return None
        running = columns(after)[:size]
        short = self._shortfall(before, running) - self._rounding
        if not self.ops.any(short > 0):
            return None
        rows = np.flatnonzero(short > 0)
        before, running, available = (
            np.reshape(each, (len(each), -1))[:, rows]
            for each in (before, running, columns(self.inputs.available))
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
        sentences = [self.baseline_copy.description] if self.baseline_copy else []
        if self.plant.grid is not None:
            sentences.append(
                "Where a negative import price, or an outage or a price that was not foreseen, "
                "makes following the baseline cost more, the excess is added to the bound."
            )
        return " ".join(sentences) or None

    @cached_property
    def reserve_rounding(self) -> float:
        """The most by which a step of following can pass the reserve, as a request is float32."""
        plant, battery, rates = self.plant, self.plant.battery, self._rates
        stored = max(rates.deficit, rates.surplus) / battery.discharge_efficiency
        per_mwh = stored + battery.wear_cost + float(plant.marginal_cost.max(initial=0.0))
        power = max(battery.power, battery.charge_limit)
        return float(np.finfo(np.float32).eps) * power * self.model.step_hours * per_mwh

    def state_value(self, state: State) -> Cost:
        """Stored energy at its usual price, and running generators at that of a start."""
        values = self._values
        if self.batch_size is not None:
            return state @ values
        return sum(map(mul, state, values)) if len(state) > 1 else state[0] * values[0]

    @cached_property
    def worth(self) -> Callable[[State], Cost]:
        return self.state_value

    @cached_property
    def price_levels(self) -> PriceLevels:
        """All that the defaults take from the training prices. A saved Dispatcher sets it."""
        return price_levels(self.plant, self.usual_prices)

    @cached_property
    def allowance(self) -> float:
        """Somewhat more than the reserve with every generator, and a step's flow, out of step.

        On a grid it also pays for filling the battery.
        """
        plant, model, rates, grid = self.plant, self.model, self._rates, self.plant.grid
        holds = rates.extra * (model.min_up - 1) + rates.missing * (model.min_down - 1)
        generators = float((plant.start_cost + plant.stop_cost + holds).sum())
        energy = min(plant.battery.power * model.step_hours, plant.battery.energy)
        if grid is not None and self._recharge_rate is not None and not grid.outage_rate:
            market = grid.import_price.market or grid.export_price.market
            energy *= bool(market and grid.prices_known == "now")  # else `_filling` covers it
        return _MARGIN * (generators + rates.deficit * energy) + self._filling

    @cached_property
    def patience(self) -> float:
        """Half of what every generator's shortest run costs, or a step at full output if more.

        On a grid it also outlasts filling the battery.
        """
        plant = self.plant
        flat_out = float(plant.full_load_cost @ plant.capacity) * self.model.step_hours
        return max(float(self._shortest_runs.sum()), flat_out) / 2 + self._filling

    @cached_property
    def _filling(self) -> float:
        battery = self.plant.battery
        return _FILLINGS * battery.energy / battery.charge_efficiency * self.price_levels.high

    @cached_property
    def _shortest_runs(self) -> Floats:
        switching = self.plant.start_cost + self.plant.stop_cost
        return np.asarray(switching + self._rates.extra * self.model.min_up)

    @cached_property
    def _values(self) -> Any:
        plant, battery, energy = self.plant, self.plant.battery, self.price_levels.usual
        if plant.grid is None and plant.size:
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
    def _recharge_rate(self) -> RechargeRate | None:
        grid = self.plant.grid
        if grid is None or grid.import_limit < UNLIMITED or not self.plant.has_battery:
            return None
        return RechargeRate(self.model, self._rates.deficit)

    @cached_property
    def _unserved_reserve(self) -> Reserve:
        return Reserve(self.model, unserved_rates(self.model))
