"""Outages: a two-state Markov chain for each generator and then the grid, whatever the actions."""

from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, numbers
from soo_gym._support.random import OUTAGE_STREAM, Keys, derive, uniform
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.step_model import Model


def rates(model: Model) -> tuple[Floats, Floats]:
    """The share of time that each generator, and then any grid, is out, and its hours to repair."""
    plant, grids = model.plant, [model.plant.grid] if model.plant.grid else []
    rate = np.append(plant.outage_rate, [grid.outage_rate for grid in grids])
    return rate, np.append(plant.repair_hours, [grid.repair_hours for grid in grids])


def _draws(model: Model, keys: Keys, steps: Any) -> tuple[Mask, Mask]:
    """Whether each generator is available at `steps` if it was before, and if it was not.

    The generator is the first axis. At step 0 both come from the chain's long-run shares.
    """
    (rate, repair), hours = rates(model), model.step_hours
    at_step = derive(derive(keys, OUTAGE_STREAM), steps)
    spread = (..., *[None] * at_step.ndim)
    chance = uniform(derive(at_step, np.arange(len(rate))[spread]))
    rate = rate[spread]
    repair = hours / np.maximum(repair, hours)[spread]
    first = np.equal(steps, 0)
    stays = chance >= np.where(first, rate, repair * rate / (1 - rate))
    return stays, np.where(first, stays, chance >= 1 - repair)


def advance(model: Model, keys: Keys, steps: Any, before: Mask) -> Mask:
    """The availability of some episodes at their `steps`, from that of the step before."""
    stays, returns = _draws(model, keys, steps)
    return np.where(before.T, stays, returns).T


def draw(model: Model, keys: Keys, steps: int) -> Mask:
    """The first `steps` of what `advance` gives, for each key: shape (keys, steps, parts)."""
    if not (rate := rates(model)[0]).any():
        return np.ones((len(keys), steps, len(rate)), dtype=bool)
    stays, returns = _draws(model, keys[:, None], np.arange(steps))
    # A step either settles the state whatever it was, or flips it, or keeps it.
    settled = np.maximum.accumulate(np.where(stays == returns, np.arange(steps), 0), axis=-1)
    flipped = np.logical_xor.accumulate(returns & ~stays, axis=-1)
    return np.moveaxis(np.take_along_axis(stays ^ flipped, settled, axis=-1) ^ flipped, 0, -1)


def check_available(
    name: str, values: Any, shape: tuple[int, ...], episodes: int | None = None
) -> Mask:
    """Return zeros and ones of this shape as booleans; with `episodes`, also one such for each."""
    if 0 in shape and np.size(values) == 0:
        return np.ones(shape, dtype=bool)
    table = numbers(name, values, ndim=range(64))
    shapes = [shape, *([] if episodes is None else [(episodes, *shape)])]
    if table.shape not in shapes:
        form = "a row for each step and a column for each generator"
        raise ValueError(
            f"{name} must have {form if len(shape) == 2 else 'a value for each step'}: shape "
            f"{' or '.join(map(str, shapes))}, got {table.shape}"
        )
    if (odd := table[(table != 0) & (table != 1)]).size:
        raise ValueError(f"{name} must hold only 0 and 1, got {odd[0]:g}")
    return np.asarray(table == 1)


def check_grid_available(
    name: str, values: Any, model: Model, steps: int, episodes: int | None = None
) -> Mask:
    if model.plant.grid is None:
        raise ValueError(f"{name} needs a plant with a [grid] table, and this one is an island")
    return check_available(name, values, (steps,), episodes)
