"""The battery's best schedule if each step's cost is convex in its flow.

This is dynamic programming on a convex piecewise-linear value function, kept as its slopes.
"""

from bisect import insort
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.problems.hybrid.equipment import Battery
from soo_gym.problems.hybrid.step_model import Inputs, Model, SupplyCurve


def energy_gain(model: Model, flow: Any) -> Floats:
    """The MWh by which a step with `flow` MW out of the battery raises its stored energy."""
    return np.asarray(model.gain(np.maximum(-flow, 0), np.maximum(flow, 0)))


def flow_costs(model: Model, curve: SupplyCurve, load: Floats, flow: Floats) -> Floats:
    """The hitting cost of a step in which the battery gives exactly `flow`; arrays broadcast."""
    wear = model.step_hours * model.plant.battery.wear_cost * np.maximum(flow, 0)
    return np.asarray(model.serve(curve, Inputs(load - flow), 0.0, 0.0).hitting + wear)


def cheapest_gains(battery: Battery, gains: Floats, costs: Floats) -> Floats:
    """The change in stored energy (T,) that has the least cost in all.

    Step t's cost is convex and piecewise linear through the points (gains[t], costs[t]). The
    gains rise, from at most 0 to at least 0.

    Each step first gives all that it can, and offers the energy back in pieces, each at its price.
    The cheapest offers so far are taken when the battery would be below empty, and the dearest
    lapse when taking all would overfill it.
    """
    amounts = np.diff(gains)
    real = amounts > 1e-12 * battery.energy
    prices = np.diff(costs) / np.where(real, amounts, 1)
    chosen: list[float] = gains[:, 0].tolist()
    offers: list[tuple[float, int, float]] = []
    least = most = battery.initial_energy
    rows = zip(prices.tolist(), (amounts * real).tolist(), strict=True)
    for step, (row_prices, row_amounts) in enumerate(rows):
        least, most = least + chosen[step], most + chosen[step]
        for price, amount in zip(row_prices, row_amounts, strict=True):
            if amount:
                insort(offers, (price, step, amount))
                most += amount
        while least < 0 and offers:
            price, when, amount = offers.pop(0)
            if amount > -least:
                offers.insert(0, (price, when, amount + least))
                amount = -least
            chosen[when] += amount
            least += amount
        while most > battery.energy and offers:
            price, when, amount = offers.pop()
            most -= amount
            if most < battery.energy:
                offers.append((price, when, battery.energy - most))
                most = battery.energy
    for price, when, amount in offers:
        chosen[when] += amount if price < 0 else 0.0
    return np.array(chosen)


def best_flows(model: Model, loads: Floats, dispatch: Any) -> Floats:
    """The battery's flows (T,) in MW that suit the generators of `dispatch` (T, n) best."""
    battery = model.plant.battery
    curve = model.supply_curve(dispatch.T[..., None].astype(float))
    load, zero = loads[:, None], np.zeros((len(loads), 1))
    outputs = [curve.highest, curve.lowest, *(curve.lowest + x for x, _ in curve.rises)]
    kinks = np.hstack([zero, zero + np.inf, zero - np.inf, *(load - x for x in outputs)])
    flows = -np.sort(-np.clip(kinks, -battery.power, battery.power))
    costs = flow_costs(model, curve, load, flows)
    gains = cheapest_gains(battery, energy_gain(model, flows), costs)
    return np.asarray(model.flow_to(0.0, gains))
