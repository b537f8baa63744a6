"""Which generators are available: a two-state Markov chain for each, whatever the actions."""

from typing import Any

import numpy as np

from soo_gym._support.checks import numbers
from soo_gym._support.random import OUTAGE_STREAM, Keys, derive, uniform
from soo_gym.actions import Mask
from soo_gym.problems.hybrid.step_model import Model


def _draws(model: Model, keys: Keys, steps: Any) -> tuple[Mask, Mask]:
    """Whether each generator is available at `steps` if it was before, and if it was not.

    The generator is the first axis. At step 0 both come from the chain's long-run shares.
    """
    plant, hours = model.plant, model.step_hours
    at_step = derive(derive(keys, OUTAGE_STREAM), steps)
    spread = (..., *[None] * at_step.ndim)
    chance = uniform(derive(at_step, np.arange(plant.size)[spread]))
    rate = plant.outage_rate[spread]
    repair = hours / np.maximum(plant.repair_hours, hours)[spread]
    first = np.equal(steps, 0)
    stays = chance >= np.where(first, rate, repair * rate / (1 - rate))
    return stays, np.where(first, stays, chance >= 1 - repair)


def advance(model: Model, keys: Keys, steps: Any, before: Mask) -> Mask:
    """The availability of some episodes at their `steps`, from that of the step before."""
    stays, returns = _draws(model, keys, steps)
    return np.where(before.T, stays, returns).T


def draw(model: Model, keys: Keys, steps: int) -> Mask:
    """The first `steps` of what `advance` gives, for each key: shape (keys, steps, generators)."""
    if not model.plant.outage_rate.any():
        return np.ones((len(keys), steps, model.size), dtype=bool)
    stays, returns = _draws(model, keys[:, None], np.arange(steps))
    # A step either settles the state whatever it was, or flips it, or keeps it.
    settled = np.maximum.accumulate(np.where(stays == returns, np.arange(steps), 0), axis=-1)
    flipped = np.logical_xor.accumulate(returns & ~stays, axis=-1)
    return np.moveaxis(np.take_along_axis(stays ^ flipped, settled, axis=-1) ^ flipped, 0, -1)


def check_available(
    name: str, values: Any, steps: int, size: int, episodes: int | None = None
) -> Mask:
    """Return zeros and ones of shape (steps, size) as booleans; or one such for each episode."""
    if not size and np.size(values) == 0:
        return np.ones((steps, 0), dtype=bool)
    table = numbers(name, values, ndim=range(64))
    shapes = [(steps, size), *([] if episodes is None else [(episodes, steps, size)])]
    if table.shape not in shapes:
        raise ValueError(
            f"{name} must have a row for each step and a column for each generator: shape "
            f"{' or '.join(map(str, shapes))}, got {table.shape}"
        )
    if (odd := table[(table != 0) & (table != 1)]).size:
        raise ValueError(f"{name} must hold only 0 and 1, got {odd[0]:g}")
    return np.asarray(table == 1)
