"""How one copy of the plant follows another, and the most that this can cost.

docs/plants-with-state.md proves that `reserve` is enough, in the symbols used here.
"""

from functools import cached_property
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.ops import Ops
from soo_gym.problem import Cost, Decision
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.rules import as_action
from soo_gym.problems.hybrid.step_model import Model, State, columns

_ROUNDING = 1e-6  # of the plant's capacity: a shortfall that a float32 request can cause
_MARGIN = 1.25  # of the default allowance; chosen on the validation episodes


class ReserveRates(NamedTuple):
    """The most that each way of differing from the leader can cost."""

    deficit: float  # λ, for a MWh less in the battery
    surplus: float  # μ, for a MWh more; 0 unless wear is dearer than what it displaces
    extra: Floats  # m, for a step of running a generator that the leader does not
    missing: Floats  # n, for a step without a generator that the leader runs


def reserve_rates(model: Model) -> ReserveRates:
    plant, hours = model.plant, model.step_hours
    battery, marginal, lost = plant.battery, plant.marginal_cost, plant.value_of_lost_load
    out, dearest = battery.discharge_efficiency, float(marginal.max())
    deficit = max(lost * out, dearest / battery.charge_efficiency)
    wasted = max(battery.wear_cost - min(float(marginal.min()), lost), 0.0)
    overpriced = np.maximum(marginal - lost, 0) * (plant.capacity - plant.min_output)
    extra = plant.no_load_cost + (marginal + wasted) * plant.min_output + overpriced
    replaced = max(lost, dearest) - marginal + battery.wear_cost + deficit / out - lost
    missing = np.maximum(replaced * plant.capacity - plant.no_load_cost, 0)
    return ReserveRates(deficit, wasted * out, hours * extra, hours * missing)


def _commitment(on: Any, held: Any, leads: Any, leader_held: Any, terms: Any, most: Any) -> Cost:
    """One generator's part of the reserve, or each one's."""
    extra, missing, run, rest, start_cost, stop_cost = terms
    waiting = most(held - leader_held * (on == leads), 0)
    head_start = most(leader_held - 1, 0)
    return (
        (on * extra + (1 - on) * missing) * waiting
        + (leads > on) * (start_cost + extra * most(run - head_start, 0))
        + (on > leads) * (stop_cost + missing * most(rest - head_start, 0))
    )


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
        ours, theirs, size = columns(state), columns(leader), self.model.size
        rates, most = self._rates, self.ops.maximum
        if self.batch_size is None:
            total = 0.0
            for each in zip(ours, ours[size:], theirs, theirs[size:], self._terms, strict=False):
                if each[0] != each[2] or each[1] != each[3]:
                    total += _commitment(*each, most)
        else:
            parts = ours[:size], ours[size:-1], theirs[:size], theirs[size:-1]
            total = _commitment(*parts, self._terms, most).sum(axis=0)
        behind = theirs[-1] - ours[-1]
        return total + most(rates.deficit * behind, -rates.surplus * behind)

    def rescue(self, state: State, decision: Decision, after: State) -> Decision | None:
        """Add idle generators until no load is shed, each the least outlay for a MW of it."""
        before, plant, model = columns(state), self.plant, self.model
        size, running = model.size, columns(after)[: model.size]
        served = (
            model.supply_curve(running).highest
            if self.batch_size is None
            else plant.capacity @ running
        )
        short = self.load - served - model.limits(before[-1])[1] - self._rounding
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
    def no_reserve(self) -> str | None:
        """Why no way of following has a bounded cost, on a plant where that is so."""
        both = np.flatnonzero((self.model.min_up > 1) & (self.model.min_down > 1))
        if not len(both):
            return None
        name = self.plant.names[both[0]] or f"generator {both[0] + 1} of {self.plant.size}"
        return (
            f"{name} has both a minimum run and a minimum rest: once it is out of step with the "
            "baseline's, loads can keep it so for ever"
        )

    @cached_property
    def reserve_rounding(self) -> float:
        """The most by which a step of following can pass the reserve, as a request is float32."""
        plant, battery, rates = self.plant, self.plant.battery, self._rates
        stored = max(rates.deficit, rates.surplus) / battery.discharge_efficiency
        per_mwh = stored + battery.wear_cost + float(plant.marginal_cost.max())
        return float(np.finfo(np.float32).eps) * battery.power * self.model.step_hours * per_mwh

    def worth(self, state: State) -> Cost:
        """Stored energy at the price of making it, and running generators at that of a start."""
        values = self._values
        if self.batch_size is not None:
            return state @ values
        return sum(map(mul, state, values))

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
        return reserve_rates(self.model)

    @cached_property
    def _rounding(self) -> float:
        return _ROUNDING * self.plant.total_capacity

    @cached_property
    def _terms(self) -> Any:
        plant, rates = self.plant, self._rates
        holds = self.model.min_up - 1, self.model.min_down - 1
        terms = np.stack([rates.extra, rates.missing, *holds, plant.start_cost, plant.stop_cost])
        return terms.T.tolist() if self.batch_size is None else terms[..., None]
