"""Argument checks whose errors name the argument and what was expected."""

import difflib
import math
import reprlib
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def number(name: str, value: object, minimum: float = -math.inf, *, above: bool = False) -> float:
    """Return a finite float that is at least `minimum`, or greater than it if `above`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
        if math.isfinite(result) and (result > minimum if above else result >= minimum):
            return result
    limit = "" if minimum == -math.inf else f" {'>' if above else '>='} {minimum:g}"
    raise ValueError(f"{name} must be a finite number{limit}, got {reprlib.repr(value)}")


def integer(name: str, value: object, minimum: int, maximum: float = math.inf) -> int:
    """Return an int from `minimum` to `maximum`, both included."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if whole and isinstance(value, Integral) and minimum <= int(value) <= maximum:
        return int(value)
    limit = f">= {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
    raise ValueError(f"{name} must be an integer {limit}, got {reprlib.repr(value)}")


def flag(name: str, value: object) -> bool:
    """Return a bool; text such as "false" is refused, as it would count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {reprlib.repr(value)}")


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name} must be one of {listed}, got {reprlib.repr(value)}")


def check_keys(table: Mapping[Any, Any], known: Collection[str]) -> None:
    """Raise for the first key that is not `known`."""
    for key in table:
        if key not in known:
            near = difflib.get_close_matches(str(key).lower(), known, n=1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            raise ValueError(f"unknown key {reprlib.repr(key)}{hint}; expected {', '.join(known)}")


def numbers(name: str, values: Any, ndim: Collection[int] = (1,)) -> Floats:
    """Return a new, non-empty array of finite floats with one of the given ranks."""
    try:
        # Through a list, a torch tensor converts from any device and even if it needs a gradient.
        given = values.tolist() if hasattr(values, "detach") else values
        if np.iscomplexobj(given):
            raise TypeError("complex")
        array = np.array(np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan))
    except (OverflowError, RuntimeError, TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, got {reprlib.repr(values)}") from None
    if array.ndim not in ndim or array.size == 0:
        ranks = " or ".join(f"{rank}-D" for rank in ndim)
        raise ValueError(f"{name} must be a non-empty {ranks} array, got shape {array.shape}")
    if not np.isfinite(array).all():
        position = np.argwhere(np.atleast_1d(~np.isfinite(array)))[0]
        bad = np.atleast_1d(array)[tuple(position)]
        raise ValueError(f"{name} must be finite, got {bad} at index {position.tolist()}")
    return array
