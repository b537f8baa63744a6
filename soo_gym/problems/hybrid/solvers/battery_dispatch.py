"""The battery's best schedule, once it is settled which generators run.

Both methods are dynamic programming on a piecewise-linear value function of the stored energy.
`cheapest_gains` keeps only its slopes, which is exact if each step's cost is convex in the flow.
`cheapest_gains_of_any_shape` keeps its corners, and also suits prices at which that is not so.
"""

from bisect import insort
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.clock import Clock
from soo_gym.problems.hybrid.equipment import Battery
from soo_gym.problems.hybrid.step_model import Inputs, Model, SupplyCurve

_MOST_CORNERS = 200  # of a value function; dropping some lowers the bound a little


class StepCosts(NamedTuple):
    """Step t's cost is piecewise linear through the points (gains[t], costs[t]).

    The gains are MWh added to the battery, and rise from at most 0 to at least 0. The step's rules
    keep the gain within `allowed[t]` as far as the battery can.
    """

    gains: Floats
    costs: Floats
    allowed: Any = None


def energy_gain(model: Model, flow: Any) -> Floats:
    """The MWh by which a step with `flow` MW out of the battery raises its stored energy."""
    return np.asarray(model.gain(np.maximum(-flow, 0), np.maximum(flow, 0)))


def flow_costs(model: Model, curve: SupplyCurve, inputs: Inputs, flow: Floats) -> Floats:
    """The hitting cost of a step in which the battery gives exactly `flow`; arrays broadcast."""
    wear = model.step_hours * model.plant.battery.wear_cost * np.maximum(flow, 0)
    rest = inputs._replace(load=inputs.load - flow)
    return np.asarray(model.serve(curve, rest, 0.0, 0.0).hitting + wear)


def step_costs(model: Model, inputs: Inputs, dispatch: Any) -> StepCosts:
    """What each step costs with the generators of `dispatch` (T, n), for `inputs` (T, 1)."""
    battery, curve = model.plant.battery, model.supply_curve(dispatch.T[..., None].astype(float))
    outputs = [curve.highest, curve.lowest, *(curve.lowest + x for x, _ in curve.rises)]
    bought, sold = model.grid_limits(inputs)
    if model.plant.grid is not None:
        outputs = [x + traded for x in outputs[: 1 + model.size] for traded in (bought, -sold, 0)]
    zero, limits = np.zeros_like(inputs.load), (-battery.charge_limit, battery.power)
    corners = np.hstack([zero, zero + np.inf, zero - np.inf, *(inputs.load - x for x in outputs)])
    flows = -np.sort(-np.clip(corners, *limits))
    ends = np.hstack([inputs.load - curve.lowest + sold, inputs.load - curve.highest - bought])
    allowed = energy_gain(model, np.clip(ends, *limits))
    return StepCosts(energy_gain(model, flows), flow_costs(model, curve, inputs, flows), allowed)


def cheapest_gains(battery: Battery, stored: float, steps: StepCosts) -> tuple[Floats, float]:
    """The gains (T,) from `stored` MWh with the least cost less the final value, and that cost.

    Each step first gives all that it can, and offers the energy back in pieces, each at its price.
    The cheapest offers so far are taken when the battery would be below empty, and the dearest
    lapse when taking all would overfill it. If a step's cost is not convex, its pieces may be
    taken out of order; the cost is then a lower bound.
    """
    amounts = np.diff(steps.gains)
    real = amounts > 1e-12 * battery.energy
    prices = np.diff(steps.costs) / np.where(real, amounts, 1)
    chosen: list[float] = steps.gains[:, 0].tolist()
    offers: list[tuple[float, int, float]] = []
    least = most = stored
    total = float(steps.costs[:, 0].sum())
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
            least, total = least + amount, total + price * amount
        while most > battery.energy and offers:
            price, when, amount = offers.pop()
            most -= amount
            if most < battery.energy:
                offers.append((price, when, battery.energy - most))
                most = battery.energy
    for price, when, amount in offers:
        if price < battery.final_value:
            chosen[when] += amount
            least, total = least + amount, total + price * amount
    return np.array(chosen), total - battery.final_value * least


def cheapest_gains_of_any_shape(
    battery: Battery, stored: float, steps: StepCosts, clock: Clock
) -> tuple[Floats, float]:
    """The same under the step's rules and for any costs: gains, and a bound that they about meet.

    A best move is a corner of the step's cost, or ends at a corner of the next value function.
    Between the levels at which one of those moves changes its slope, their least cost is concave,
    so joining its values by straight lines can only lower it. Raises TimeoutError if too slow.
    """
    energy, count, offset = battery.energy, len(steps.gains), 0.0
    later = [(np.array([0.0, energy]), np.array([0.0, -battery.final_value * energy]))]

    def moves(t: int, levels: Floats) -> tuple[Floats, Floats]:
        corners, values = later[count - 1 - t]
        low, high = np.clip(levels[:, None] + steps.allowed[t], 0, energy).T[..., None]
        first = corners.searchsorted(low)
        within = first + np.arange((corners.searchsorted(high) - first).max())
        targets = np.hstack([levels[:, None] + gains[t], corners.take(within, mode="clip")])
        targets = np.minimum(np.maximum(targets, low), high)
        costs = np.interp(targets - levels[:, None], steps.gains[t], steps.costs[t])
        return targets, costs + np.interp(targets, corners, values)

    gains = list(map(np.unique, steps.gains))
    for t in (count - 1 - done for done in clock.paced(count)):
        levels = _distinct((later[-1][0][:, None] - gains[t]).ravel(), energy)
        thirds = levels[:-1] + np.diff(levels) * np.array([[0], [1e-3], [1 - 1e-3], [1]])
        a, b, c, d = moves(t, thirds.ravel())[1].min(axis=1).reshape(4, -1)
        # Where two moves cross between levels, add the level at which they do.
        rise, fall = (b - a) / 1e-3, (d - c) / 1e-3
        bent = rise - fall > 1e-7 * (np.abs(rise) + np.abs(fall)) + 1e-11 * np.ptp(steps.costs[t])
        share = ((d - a - fall)[bent] / (rise - fall)[bent]).clip(0, 1)
        levels = _distinct(
            np.append(levels, thirds[0, bent] + share * np.diff(levels)[bent]), energy
        )
        corners, values = _simplified(levels, moves(t, levels)[1].min(axis=1))
        later.append((corners, values - values[0]))
        offset += values[0]
    path = [stored]
    for t in range(count):
        targets, costs = moves(t, np.array(path[-1:]))
        path.append(float(targets.flat[costs.argmin()]))
    return np.diff(path), offset + float(np.interp(stored, *later[-1]))


def _distinct(levels: Floats, energy: float) -> Floats:
    """Empty, full and the levels between, in order, without those that differ by rounding."""
    rounding = 1e-10 * energy
    inner = np.sort(levels[(levels > rounding) & (levels < energy - rounding)])
    return np.concatenate([[0], inner[np.diff(inner, prepend=0) > rounding], [energy]])


def _simplified(levels: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A function with fewer corners that is nowhere higher."""
    widths = np.diff(levels)
    slopes = np.diff(values) / widths
    bends = np.abs(np.diff(slopes))
    kept = np.flatnonzero(bends > 1e-7 * np.abs(slopes).max())
    if len(kept) > _MOST_CORNERS:
        weights = (bends * (widths[:-1] + widths[1:]))[kept]
        kept = np.sort(kept[weights.argsort()[-_MOST_CORNERS:]])
    kept = np.concatenate([[0], kept + 1, [len(levels) - 1]])
    excess = (np.interp(levels, levels[kept], values[kept]) - values).max()
    return levels[kept], values[kept] - excess
