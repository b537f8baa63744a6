"""The reserve: money set aside for the most that following another copy of the plant can cost.

It is no spinning reserve. docs/proofs/plants.md proves that it is enough, in the symbols used here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.problem import Cost
from soo_gym.problems.hybrid.prices import HighestPrices
from soo_gym.problems.hybrid.step_model import Amount, Inputs, Model, State


class ReserveRates(NamedTuple):
    """The most that each way of differing from the leader can cost."""

    deficit: float  # λ, for a MWh less in the battery
    surplus: float  # μ, for a MWh more; 0 unless wear is dearer than what it displaces
    extra: Floats  # m, for a step of running a generator that the leader does not
    missing: Floats  # n, for a step without a generator that the leader runs
    start: Floats
    stop: Floats


def cost_rates(model: Model) -> ReserveRates:
    """The rates in money."""
    plant, hours = model.plant, model.step_hours
    battery, marginal, lost = plant.battery, plant.marginal_cost, plant.value_of_lost_load
    dearest, cheapest = float(marginal.max(initial=0.0)), float(marginal.min(initial=lost))
    if plant.grid is not None:  # its prices run up to the value of lost load, and down to 0
        dearest, cheapest = max(dearest, lost), 0.0
    out = battery.discharge_efficiency
    deficit = max(lost * out, dearest / battery.charge_efficiency)
    wasted = max(battery.wear_cost - cheapest, 0.0)
    overpriced = np.maximum(marginal - lost, 0) * (plant.capacity - plant.min_output)
    extra = plant.no_load_cost + (marginal + wasted) * plant.min_output + overpriced
    replaced = max(lost, dearest) - marginal + battery.wear_cost + deficit / out - lost
    missing = np.maximum(replaced * plant.capacity - plant.no_load_cost, 0)
    switching = plant.start_cost, plant.stop_cost
    return ReserveRates(deficit, wasted * out, hours * extra, hours * missing, *switching)


def unserved_rates(model: Model) -> ReserveRates:
    """The rates in MWh unserved: those of a plant on which nothing else costs anything."""
    plant, free = model.plant, np.zeros(model.size)
    missing = model.step_hours * plant.capacity
    return ReserveRates(plant.battery.discharge_efficiency, 0.0, free, missing, free, free)


def added_run(model: Model) -> Any:
    """The steps by which the baseline's copy lengthens each generator's minimum run."""
    return np.where(model.min_up > 1, model.min_down - 1, 0)


class Reserve:
    """The reserve between two states of one episode, or of each in a batch, at given rates."""

    def __init__(self, model: Model, rates: ReserveRates) -> None:
        self.rates, self._ops, self._size = rates, model.ops, model.size
        self._single, self._both = model.batch_size is None, bool(added_run(model).any())
        holds = model.min_up - 1, model.min_down - 1
        terms = np.stack([rates.extra, rates.missing, *holds, rates.start, rates.stop])
        self._terms: Any = terms.T.tolist() if self._single else terms[..., None]

    def __call__(self, state: State, leader: State, deficit: Amount = None) -> Cost:
        """`deficit` takes the place of that rate."""
        ours, theirs = (state, leader) if self._single else (state.T, leader.T)
        size, rates = self._size, self.rates
        behind, deficit = theirs[-1] - ours[-1], rates.deficit if deficit is None else deficit
        energy = self._ops.maximum(deficit * behind, -rates.surplus * behind)
        if not size or (self._single and ours[:-1] == theirs[:-1]):
            return energy
        if not self._single:
            parts = ours[:size], ours[size:-1], theirs[:size], theirs[size:-1]
            return self._generator(*parts, self._terms).sum(axis=0) + energy
        total = 0.0
        for each in zip(ours, ours[size:], theirs, theirs[size:], self._terms, strict=False):
            if each[0] != each[2] or each[1] != each[3]:
                total += self._generator(*each)
        return total + energy

    def _generator(self, on: Any, held: Any, leads: Any, leader_held: Any, terms: Any) -> Cost:
        """One generator's term, or each one's."""
        (extra, missing, run, rest, start, stop), most = terms, self._ops.maximum
        waiting = most(held - leader_held * (on == leads), 0)
        head_start = most(leader_held - held - 1, 0)
        starts, overrun = leads > on, most(run - head_start, 0)
        term = (
            (on * extra + (1 - on) * missing) * waiting
            + starts * (start + extra * overrun)
            + (on > leads) * (stop + missing * most(rest - head_start, 0))
        )
        if not self._both:
            return term
        # A run that ends later than the leader's makes the rest after it end later too.
        return term + missing * self._ops.minimum(on * leads * waiting + starts * overrun, rest)


class RechargeRate:
    """λ on a grid that never fails and has no import limit: the dearest price until we are full.

    A follower that is behind charges at full power, so by then it has caught up.
    """

    def __init__(self, model: Model, otherwise: float) -> None:
        self._battery, self._otherwise = model.plant.battery, otherwise
        self._clip = model.ops.clip
        self._gain = model.gain(self._battery.charge_limit, 0.0)
        self._most = math.ceil(self._battery.energy / self._gain)
        self._highest: HighestPrices | None = None

    def __call__(self, stored: Amount, inputs: Inputs, may_fail: Any) -> Amount:
        """The rate after this round, in which the battery has come to hold `stored`."""
        table, battery, otherwise = inputs.price_table, self._battery, self._otherwise
        if table is None:
            return otherwise
        if self._highest is None or self._highest.table is not table:
            self._highest = HighestPrices(table, self._most)
        steps = (battery.energy - stored) / self._gain - 1e-9  # a whole number must not round up
        if isinstance(steps, np.ndarray):
            price = self._highest(inputs.place, np.maximum(np.ceil(steps), 1.0))
            rate = self._clip(price / battery.charge_efficiency, 0.0, otherwise)
            return np.where(inputs.grid_available > may_fail, rate, otherwise)
        if may_fail or not inputs.grid_available:
            return otherwise
        rate = self._highest(inputs.place, math.ceil(steps) or 1) / battery.charge_efficiency
        return self._clip(rate, 0.0, otherwise)
