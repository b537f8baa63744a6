"""The marginal value of stored energy on a grid, which hydropower calls the water value.

Take any value q of a stored MWh. At q, each step charges or discharges just as its own prices say.
The level below which a MWh is worth more than q then follows backwards in time: add what the step
draws, and clip to the battery. Doing so for every q at which some step changes its mind solves the
battery's linear program from every level at once. A step whose cost is not convex, as when
exporting pays more than importing costs, counts as its convex envelope.
"""

from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.problems.hybrid.step_model import Inputs, Model

_VALUES = 40  # of q; if steps have more between them, an even selection
_LAST_VALUES = np.linspace(0.7, 0.0, 4)[:, None]  # from selling's (0) to saving a purchase's (1)
_FULL = np.array([0.0, 0, 0, 1, 1, 1])[:, None, None]  # the level at which each request is tried


def stored_values(model: Model, ahead: Inputs, last: Floats, levels: Floats) -> Floats:
    """What it is worth to start at each of `levels`, shape (levels, episodes).

    Args:
        ahead: The steps to come, with entries of shape (steps, episodes).
        last: The values of equal parts of the battery after them, shape (parts, episodes).
    """
    energy, count = model.plant.battery.energy, last.shape[-1]
    least, lengths, savings = _segments(model, ahead)
    edges = _distinct(np.vstack([savings.reshape(-1, count), last]))
    values = ((edges[1:] + edges[:-1]) / 2).astype(np.float32)
    drawn = least[:, None] + sum(
        length[:, None] * (saving[:, None] > values)
        for length, saving in zip(lengths, savings, strict=True)
    )
    kept = (energy * (last[:, None] > values).mean(axis=0)).astype(np.float32)
    for step in drawn[::-1]:
        kept = np.minimum(np.maximum(kept + step, 0), energy)
    held = np.minimum(levels.astype(np.float32)[:, None, None], kept)
    return np.asarray(edges[0] * levels[:, None] + (np.diff(edges, axis=0) * held).sum(axis=1))


def last_values(model: Model, shown: Inputs) -> Floats:
    """Values for energy that is left after the steps `shown`, from their median prices.

    The first MWh will probably save a purchase, and the last will be sold.
    """
    battery, grid = model.plant.battery, model.plant.grid
    buying = np.median(shown.import_price, axis=0)
    selling = np.median(shown.export_price, axis=0) * bool(grid and grid.export_limit)
    prices = selling + _LAST_VALUES * np.maximum(buying - selling, 0)
    return np.asarray(np.maximum(prices - battery.wear_cost, 0) * battery.discharge_efficiency)


def _segments(model: Model, ahead: Inputs) -> tuple[Any, Any, Any]:
    """Each step's cost as a broken line in the MWh that it draws from the battery.

    That is the least it can draw, and for each segment the length and the saving per MWh.
    """
    plant, battery = model.plant, model.plant.battery
    load, stored = ahead.load, battery.energy * _FULL
    corners = -battery.charge_limit, load.clip(None, 0), 0, 0, load.clip(0), battery.power
    off = model.supply_curve(np.zeros((plant.size, 1, 1, 1)))
    served = model.serve(off, ahead, np.stack(np.broadcast_arrays(*corners)), stored)
    drawn, cost = stored - served.state, served.hitting
    savings = np.zeros_like(drawn[1:]) + np.inf
    for i in range(len(savings)):  # the envelope's slope is a minimax of the chords across it
        spans = drawn[i + 1 :] - drawn[i]
        chords = (cost[i] - cost[i + 1 :]) / np.where(spans > 1e-9 * battery.energy, spans, np.nan)
        steepest = np.fmax.accumulate(chords[::-1], axis=0)[::-1]
        np.fmin(savings[i:], steepest, out=savings[i:])
    if plant.size:  # a generator would step in at about this cost
        savings = savings.clip(None, plant.full_load_cost.mean() * battery.discharge_efficiency)
    savings = np.nan_to_num(savings, posinf=0)
    return tuple(x.astype(np.float32) for x in (drawn[0], np.diff(drawn, axis=0), savings))


def _distinct(values: Floats) -> Floats:
    """`_VALUES` rising values of each column, which include all that differ if those are few."""
    rows = np.sort(values.T)
    repeated = np.diff(rows, prepend=-np.inf) <= 1e-5 * np.abs(rows)
    rows = np.sort(np.where(repeated, np.inf, rows))
    picks = np.linspace(0, 1, _VALUES) * ((~repeated).sum(axis=1, keepdims=True) - 1)
    return np.take_along_axis(rows, picks.round().astype(np.intp), axis=1).T.astype(np.float32)
