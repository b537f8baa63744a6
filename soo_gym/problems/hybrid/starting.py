"""The state in which a plant starts an episode, from the form in which users give it."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, check_keys, numbers
from soo_gym.problems.hybrid.step_model import Model, State
from soo_gym.problems.hybrid.units import ENERGY, convert

StateLike = Mapping[str, Any]
_KEYS = ("stored_energy", "running", "held")


def starting_state(model: Model, given: StateLike | None, name: str = "state") -> State:
    """One episode's state. What `given` leaves out is as in the model's own start."""
    return as_state(starting_states(model, {} if given is None else given, name)[0])


def as_state(row: Floats) -> State:
    """One episode's state from its numbers."""
    running, held = np.split(row[:-1], 2)
    return (*(running == 1).tolist(), *held.astype(int).tolist(), float(row[-1]))


def starting_states(model: Model, given: object, name: str, count: int = 1) -> Floats:
    """A row for each of `count` episodes. An entry of `given` is one for all, or one for each."""
    size, battery = model.size, model.plant.battery
    try:
        if not isinstance(given, Mapping):
            raise ValueError(
                f"expected a dict with any of {', '.join(_KEYS)}, got {reprlib.repr(given)}"
            )
        check_keys(given, _KEYS)
        energy = given.get("stored_energy", battery.initial_energy)
        stored = _each("stored_energy", convert("stored_energy", energy, ENERGY), count, ())
        running, held = (_each(k, given.get(k, [0] * size), count, (size,)) for k in _KEYS[1:])
        if (odd := stored[(stored < 0) | (stored > battery.energy * (1 + 1e-6))]).size:
            limit = f"from 0 to the battery's {battery.energy:g} MWh"
            limit = limit if model.plant.has_battery else "0, as the plant has no battery"
            raise ValueError(f"stored_energy must be {limit}, got {odd[0]:g}")
        if (odd := running[(running != 0) & (running != 1)]).size:
            raise ValueError(f"running must hold 0 or 1 for each generator, got {odd[0]:g}")
        longest = np.where(running == 1, model.min_up, model.min_down) - 1
        for row, i in np.argwhere((held % 1 != 0) | (held < 0) | (held > longest))[:1]:
            raise ValueError(
                f"held must be a whole number of steps from 0 to {longest[row, i]} for generator "
                f"{i + 1}, whose minimum {'run' if running[row, i] else 'rest'} has begun before "
                f"the episode; got {held[row, i]:g}"
            )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return np.column_stack([running, held, np.minimum(stored, battery.energy)])


def _each(key: str, value: Any, count: int, shape: tuple[int, ...]) -> Floats:
    empty = isinstance(value, list | tuple | np.ndarray) and len(np.atleast_1d(value)) == 0
    values = np.zeros(0) if empty else numbers(key, value, ndim=range(64))
    if values.shape not in (shape, (count, *shape)):
        one = f"a value for each of {shape[0]} generators" if shape else "one number"
        each = f", or that for each of {count} environments" * (count > 1)
        raise ValueError(f"{key} must be {one}{each}; got shape {values.shape}")
    return np.broadcast_to(values, (count, *shape))
