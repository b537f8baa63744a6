"""Bounds and plans for fleets too large to list, by Lagrangian relaxation of the power balance.

Everything here takes a batch: loads (B, T) in MW, and the dispatch (B, n) before the first step.
The results for one row do not depend on the others.
"""

import math
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.problems.lagrangian import DualSolution, volume_algorithm
from soo_gym.problems.microgrid.fleet import Dispatch, Fleet
from soo_gym.problems.microgrid.local_search import LocalSearch

_THRESHOLDS = (0.1, 0.3, 0.5, 0.7, 0.9)


def supplies(fleet: Fleet, loads: Floats) -> Floats:
    """What each generator can serve, (T, B, n). Counting no more than the load keeps the bound
    true, since a generator that covers the load still does, and makes it tighter."""
    return np.minimum(fleet.capacities, np.maximum(loads.T, 0)[..., None], order="C")


def _value_differences(fleet: Fleet, revenue: Floats) -> Floats:
    """Each generator's cost-to-go from step t if it runs at t, less that if it does not."""
    difference = np.subtract(fleet.fuel_costs, revenue, order="C")
    most = np.tile(fleet.switching_costs, (revenue.shape[1], 1))
    least, later = -most, np.zeros_like(most)
    for row in difference[
        ::-1
    ]:  # one switch bounds how much of the next step's difference counts now
        row += later
        np.minimum(np.maximum(row, least, out=later), most, out=later)
    return difference


def self_schedule(fleet: Fleet, revenue: Floats, previous: Dispatch) -> tuple[Floats, Dispatch]:
    """Solve each generator's subproblem, a dynamic program with the two states on and off.

    It earns `revenue` (T, B, n) in the steps that it runs. Returns the least cost less revenue
    (B,), and the dispatch (T, B, n) that has it.
    """
    difference, switching = _value_differences(fleet, revenue), fleet.switching_costs
    # A generator that is off before a step gains from starting if difference + switching < 0.
    gains = np.minimum(difference + switching, 0).sum(axis=(0, 2))
    inherited = (previous * np.clip(difference[0], -switching, switching)).sum(axis=1)
    # It is on or off as at the latest step whose difference outweighs a switch.
    stamps = 2 * np.arange(1, len(difference) + 1, dtype=np.int32)[:, None, None]
    decided = (stamps + (difference < 0)) * (np.abs(difference) > switching)
    decided[0] = np.where(decided[0], decided[0], previous)
    return gains + inherited, (np.maximum.accumulate(decided) & 1).astype(np.int8)


def lagrangian_bound(
    fleet: Fleet,
    loads: Floats,
    previous: Dispatch | None = None,
    rounds: int = 200,
    clock: Clock | None = None,
) -> DualSolution:
    """Search for the multipliers that give the highest lower bound."""
    loads = np.maximum(loads, 0)
    before = np.zeros((len(loads), fleet.size), np.int8) if previous is None else previous
    supply = supplies(fleet, loads)

    def dual(multipliers: Floats) -> tuple[Floats, Floats, Any]:
        costs, running = self_schedule(fleet, multipliers.T[..., None] * supply, before)
        missing = loads - np.einsum("tbn,tbn->bt", supply, running)
        return (multipliers * loads).sum(axis=1) + costs, missing, running.swapaxes(0, 1)

    # To begin with, the fuel per MW of the last generator that the load needs.
    per_megawatt = fleet.fuel_costs / fleet.capacities
    order = per_megawatt.argsort(kind="stable")
    needed = fleet.capacities[order].cumsum().searchsorted(loads)
    multipliers = np.minimum(np.r_[per_megawatt[order], np.inf][needed], fleet.shortfall_penalty)
    multipliers *= loads > 0
    known = plan_costs(fleet, loads, dual(multipliers)[2], before)
    return volume_algorithm(
        dual, multipliers, fleet.shortfall_penalty, known, rounds, clock or Clock()
    )


def plan_costs(fleet: Fleet, loads: Floats, dispatch: Dispatch, previous: Dispatch) -> Floats:
    """The total cost (B,) of each plan (B, T, n)."""
    pairs = zip(loads, dispatch, previous, strict=True)
    return np.array([fleet.cost(*row) for row in pairs])


def rounded(fleet: Fleet, loads: Floats, previous: Dispatch, shares: Floats) -> Dispatch:
    """The cheapest of the plans that run each generator wherever its share passes a threshold."""
    plans = np.array([shares > threshold for threshold in _THRESHOLDS], dtype=np.int8)
    costs = [plan_costs(fleet, loads, plan, previous) for plan in plans]
    return np.asarray(plans[np.argmin(costs, axis=0), np.arange(len(loads))])


def plan_dispatch(fleet: Fleet, loads: Floats, previous: Dispatch, effort: float = 1.0) -> Dispatch:
    """Good plans (B, T, n) for a short horizon. The time taken is in proportion to `effort`."""
    shares = lagrangian_bound(fleet, loads, previous, math.ceil(40 * effort)).shares
    search = LocalSearch(fleet, loads, previous, rounded(fleet, loads, previous, shares), shares)
    for _ in range(math.ceil(8 * effort)):
        search.sweep()
    return search.dispatch
