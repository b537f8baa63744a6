"""The best use of the battery when each step's cost is convex in its flow. No grid is needed."""

from bisect import insort
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.data.site import STEP_HOURS
from soo_gym.problems.hybrid.equipment import Battery
from soo_gym.problems.hybrid.step_model import Model, SupplyCurve


def energy_gain(battery: Battery, flow: Any) -> Floats:
    """The MWh by which a step with `flow` MW out of the battery raises its stored energy."""
    rate = np.where(flow > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)
    return np.asarray(-STEP_HOURS * rate * flow)


def flow_costs(model: Model, running: SupplyCurve, load: Floats, flow: Floats) -> Floats:
    """The hitting cost of a step in which the battery gives exactly `flow`; arrays broadcast."""
    wear = STEP_HOURS * model.plant.battery.wear_cost * np.maximum(flow, 0)
    return np.asarray(model.serve(running, load - flow, 0.0, 0.0)[1] + wear)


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
    running = model.fleet(dispatch.T[..., None].astype(float))
    load, zero = loads[:, None], np.zeros((len(loads), 1))
    outputs = [running.highest, running.lowest, *(running.lowest + x for x, _ in running.rises)]
    kinks = np.hstack([zero, zero + np.inf, zero - np.inf, *(load - x for x in outputs)])
    flows = -np.sort(-np.clip(kinks, -battery.power, battery.power))
    costs = flow_costs(model, running, load, flows)
    gains = cheapest_gains(battery, energy_gain(battery, flows), costs)
    return np.asarray(model.flow_to(0.0, gains))
