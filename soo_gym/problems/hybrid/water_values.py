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
_ENTRIES = 2**11  # steps × episodes that are worked on together, to stay in the cache


def stored_values(model: Model, ahead: Inputs, last: Floats, levels: Floats) -> Floats:
    """What it is worth to start at each of `levels`, shape (levels, episodes).

    Args:
        ahead: The steps to come, with entries of shape (steps, episodes).
        last: The values of equal parts of the battery after them, shape (parts, episodes).
    """
    count = last.shape[-1]
    if count > (size := max(_ENTRIES // (len(ahead.load) + 1), 16)):
        parts = [slice(first, first + size) for first in range(0, count, size)]
        pieces = ((inputs_of(ahead, part), last[:, part]) for part in parts)
        return np.hstack([stored_values(model, *piece, levels) for piece in pieces])
    energy, (least, lengths, savings) = model.plant.battery.energy, _segments(model, ahead)
    edges = _distinct(np.vstack([savings.reshape(-1, count), last], dtype=np.float32))
    values = (edges[:, 1:] + edges[:, :-1]) / 2
    drawn = least[..., None] + np.einsum(
        "kte,kteq->teq", lengths, (savings[..., None] > values).astype(np.float32)
    )
    kept = (last[..., None] > values).mean(axis=0, dtype=np.float32) * energy
    for step in drawn[::-1]:
        kept += step
        np.minimum(np.maximum(kept, 0, out=kept), energy, out=kept)
    held = np.minimum(levels.astype(np.float32)[:, None, None], kept)
    return np.asarray(edges[:, 0] * levels[:, None] + (np.diff(edges) * held).sum(axis=-1))


def inputs_of(inputs: Inputs, episodes: slice) -> Inputs:
    """The inputs of some of a batch's episodes."""
    return Inputs._make(x[..., episodes] if isinstance(x, np.ndarray) else x for x in inputs)


def last_values(model: Model, shown: Inputs) -> Floats:
    """Values for energy that is left after the steps `shown`, from their median prices.

    The first MWh will probably save a purchase, and the last will be sold.
    """
    battery, grid = model.plant.battery, model.plant.grid
    buying = np.median(shown.import_price, axis=0)
    selling = np.median(shown.export_price, axis=0) * bool(grid and grid.export_limit)
    prices = selling + _LAST_VALUES * np.maximum(buying - selling, 0)
    return np.asarray(np.maximum(prices - battery.wear_cost, 0) * battery.discharge_efficiency)


def _segments(model: Model, ahead: Inputs) -> tuple[Any, ...]:
    """Each step's cost as a broken line in the MWh that it draws from the battery.

    That is the least it can draw, and for each segment the length and the saving per MWh.
    """
    plant, battery = model.plant, model.plant.battery
    load, zero = ahead.load, np.zeros_like(ahead.load)
    # Its corners: full power, the site's own load, and only what the grid's limits force.
    requests = (
        zero - battery.charge_limit,
        load.clip(None, 0),
        zero,
        load.clip(0),
        zero + battery.power,
    )
    stored = battery.energy * np.stack([zero, zero, load > 0, zero + 1, zero + 1])
    off = model.supply_curve(np.zeros((plant.size, 1, 1, 1)))
    served = model.serve(off, ahead, np.stack(requests), stored)
    drawn, cost = stored - served.state, served.hitting
    savings = np.full(drawn[1:].shape, np.inf)
    for i in range(len(savings)):  # the envelope's slope is a minimax of the chords across it
        spans = drawn[i + 1 :] - drawn[i]
        spans[spans < 1e-9 * battery.energy] = np.nan
        steepest: Any = np.nan
        for k in reversed(range(i, len(savings))):
            steepest = np.fmax(steepest, (cost[i] - cost[k + 1]) / spans[k - i])
            np.fmin(savings[k], steepest, out=savings[k])
    if plant.size:  # a generator would step in at about this cost
        savings = savings.clip(None, plant.full_load_cost.mean() * battery.discharge_efficiency)
    savings[savings == np.inf] = 0  # of a step that can do nothing
    return tuple(x.astype(np.float32) for x in (drawn[0], np.diff(drawn, axis=0), savings))


def _distinct(values: Any) -> Floats:
    """For each column, a row of `_VALUES` rising values: all that differ, if those are few."""
    rows = np.sort(values.T.copy())
    repeated = np.diff(rows, prepend=np.float32(-np.inf)) <= 1e-5 * np.abs(rows)
    rows[repeated] = np.inf
    rows.sort()
    picks = np.linspace(0, 1, _VALUES) * ((~repeated).sum(axis=1, keepdims=True) - 1)
    return np.take_along_axis(rows, picks.round().astype(np.intp), axis=1)
