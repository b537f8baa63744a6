"""Checking actions against a space."""

import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def _as_numbers(action: Any) -> NDArray[Any] | None:
    try:
        # Through a list, a torch tensor converts from any device and even if it needs a gradient.
        array = np.asarray(action.tolist() if hasattr(action, "detach") else action)
    except Exception:  # the action is untrusted: however it fails to be numbers, it is invalid
        return None
    masked = hasattr(action, "mask") and np.ma.is_masked(action)
    return array if array.dtype.kind in "biuf" and not masked else None


def _in_range(space: Any, values: NDArray[Any]) -> Mask:
    if isinstance(space, spaces.MultiBinary):
        if values.itemsize == 1:  # as unsigned bytes, negative numbers are large
            return values.view(np.uint8) <= 1
        return np.asarray((values == 0) | (values == 1))
    if isinstance(space, spaces.Box):
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = values.astype(space.dtype)
        inside = np.isfinite(rounded) & (rounded >= space.low) & (rounded <= space.high)
        return np.asarray(inside if space.low.dtype.kind == "f" else inside & (rounded == values))
    count = space.n if isinstance(space, spaces.Discrete) else space.nvec
    inside = (values >= space.start) & (values < space.start + count)
    return np.asarray(inside & (np.floor(values) == values) if values.dtype.kind == "f" else inside)


def _expected(space: Any) -> str:
    if isinstance(space, spaces.MultiBinary):
        return f"an array of shape {space.shape} holding only 0 and 1"
    if isinstance(space, spaces.Discrete):
        return f"one integer from {space.start} to {space.start + space.n - 1}"
    return f"an element of {space}"


def check_action(space: Any, action: Any) -> Any:
    """Return a copy of `action` in the space's own type, or raise ValueError."""
    if isinstance(space, spaces.MultiBinary | spaces.Discrete | spaces.MultiDiscrete | spaces.Box):
        values = _as_numbers(action)
        if values is not None and values.shape == space.shape and _in_range(space, values).all():
            return int(values) if isinstance(space, spaces.Discrete) else values.astype(space.dtype)
    elif space.contains(action):
        return action
    raise ValueError(f"action must be {_expected(space)}, got {reprlib.repr(action)}")


def would_clip(space: Any, actions: Any) -> bool:
    """Whether an action, or one in a batch, has a number beyond the limits of a Box."""
    values = _as_numbers(actions) if isinstance(space, spaces.Box) else None
    if values is None or space.shape not in (values.shape, values.shape[1:]):
        return False
    return bool(((values < space.low) | (values > space.high)).any())


def rows_of(actions: Any, count: int) -> Any:
    """`actions` if it has one entry for each of `count` environments, else None for each."""
    listed = isinstance(actions, list | tuple) or getattr(actions, "ndim", 0) > 0
    return actions if listed and len(actions) == count else [None] * count


def check_actions(space: Any, actions: Any, count: int) -> tuple[NDArray[Any], Any]:
    """Return `count` actions in the space's own type, zero where invalid, and which are valid.

    The second value is a mask, or simply True if all are valid.
    """
    shape = (count, *space.shape)
    values = _as_numbers(actions)
    if values is None or values.shape != shape:
        # Ragged input, such as a list with one None, spoils only its own rows.
        values = np.full(shape, np.nan)
        for i, action in enumerate(rows_of(actions, count)):
            row = _as_numbers(action)
            if row is not None and row.shape == space.shape:
                values[i] = row
    inside = _in_range(space, values)
    if np.count_nonzero(inside) == inside.size:
        return values.astype(space.dtype), True
    valid = inside.reshape(count, -1).all(axis=1)
    return np.where(inside, values, 0).astype(space.dtype), valid


def describe_invalid(space: Any, actions: Any, invalid: Mask) -> str:
    """Say what is wrong with a batch of actions."""
    first = int(invalid.argmax())
    values = _as_numbers(actions)
    found = reprlib.repr(actions)
    if values is not None:
        whole = values.shape == (len(invalid), *space.shape)
        found = f"{values[first].tolist()}" if whole else f"a batch of shape {values.shape}"
    return (
        f"actions must hold, for each of {len(invalid)} environments, {_expected(space)}; "
        f"the first to fail is environment {first}, with {found}"
    )
