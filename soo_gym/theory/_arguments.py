"""Checks of the arguments that the bounds share."""

import reprlib
from numbers import Real

from soo_gym._support.checks import number


def positive(name: str, value: object) -> float:
    """Return a finite float above zero."""
    return number(name, value, 0, above=True)


def extended(name: str, value: object) -> float:
    """Return a float from zero to infinity, both included."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0:
        return float(value)
    raise ValueError(f"{name} must be a number from 0 to inf, got {reprlib.repr(value)}")
