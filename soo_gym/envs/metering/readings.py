"""One round's optional readings. One that is out of range is dropped, so the round goes on."""

import reprlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class ReadingWarning(UserWarning):
    """A reading was dropped, or readings show that the plant is not as it was described."""


class Readings:
    """What the caller gave, and in `notes` what to warn of, by a key for each cause."""

    def __init__(self, given: Mapping[str, Any], strict: bool) -> None:
        self.given = {name: value for name, value in given.items() if value is not None}
        self.notes: dict[str, str] = {}
        self.dropped: list[str] = []
        self._strict = strict

    def allow(self, names: Collection[str], otherwise: str) -> None:
        """Refuse any reading but these, which is the program's mistake and not a meter's."""
        for name in self.given.keys() - {*names, "time"}:
            raise ValueError(f"{name} {otherwise}")

    def drop(self, name: str, error: ValueError) -> None:
        if self._strict:
            raise error
        self.notes[name] = f"{error}; the reading is dropped"
        self.dropped.append(name)

    def get(self, name: str, check: Callable[[Any], T]) -> T | None:
        """What `check` makes of a reading; None if that is missing, NaN or dropped."""
        value = self.given.get(name)
        if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
            return None
        try:
            return check(value)
        except ValueError as error:
            self.drop(name, error)
            return None

    def on_off(self, name: str, assumed: Any) -> tuple[Any, Any]:
        """0/1 per generator, with `assumed` where there is no sound reading, and where there is."""
        if name not in self.given:
            return assumed, np.zeros(len(assumed), dtype=bool)
        values = _floats(self.given[name], len(assumed))
        sound = (values == 0) | (values == 1)
        if not (sound | np.isnan(values)).all():
            self.drop(name, _not_on_off(name, self.given[name], len(assumed)))
        return np.where(sound, values, assumed).astype(np.int8), sound


def on_off(name: str, given: object, size: int) -> Any:
    """0/1 for each of `size` generators, with none missing."""
    values = _floats(given, size)
    if not ((values == 0) | (values == 1)).all():
        raise _not_on_off(name, given, size)
    return values.astype(np.int8)


def _floats(given: Any, size: int) -> Any:
    """`size` numbers, all infinite if `given` does not hold as many."""
    try:
        values = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (OverflowError, TypeError, ValueError):
        return np.full(size, np.inf)
    return values if values.shape == (size,) else np.full(size, np.inf)


def _not_on_off(name: str, given: object, size: int) -> ValueError:
    shown = reprlib.repr(given)
    return ValueError(f"{name} must hold 0 or 1 for each of {size} generators, got {shown}")
