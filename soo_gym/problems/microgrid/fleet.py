"""A fleet of generators and what dispatching it costs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soo_gym._support.checks import Floats, number, numbers
from soo_gym._support.files import PathLike, read_toml

Dispatch = NDArray[np.int8]
FUEL_COSTS = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0)
CAPACITY, SWITCHING_COST, SHORTFALL_PENALTY = 2.0, 8.0, 3.0
TABLE_LIMIT = 14  # the most generators whose 2^n dispatches are ever listed
MOST_GENERATORS, MOST_UNEQUAL = 20_000, 9_999  # the levels take memory as the square of these
_ARGUMENTS = ("fuel_costs", "capacities", "switching_costs", "shortfall_penalty")


def _per_generator(name: str, values: ArrayLike, size: int, *, positive: bool = False) -> Floats:
    array = numbers(name, values, ndim=(0, 1))
    if array.ndim == 1 and len(array) != size:
        raise ValueError(
            f"{name} must be one number or one per generator: "
            f"got {len(array)} values, but fuel_costs has {size}"
        )
    number(name, float(array.min()), 0, above=positive)
    result = np.full(size, array)
    result.flags.writeable = False
    return result


class Fleet:
    """Generators that are off or run at full capacity. The defaults are the paper's.

    Args:
        fuel_costs: The cost per step of running each generator; its length sets the fleet's size.
        capacities: Output in MW; one number, or one per generator.
        switching_costs: The cost of a start or a stop; one number, or one per generator.
        shortfall_penalty: The cost per step of each MW of load that is not served.

    >>> Fleet().diameter
    48.0
    """

    def __init__(
        self,
        fuel_costs: ArrayLike = FUEL_COSTS,
        capacities: ArrayLike = CAPACITY,
        switching_costs: ArrayLike = SWITCHING_COST,
        shortfall_penalty: float = SHORTFALL_PENALTY,
    ) -> None:
        self.size = len(numbers("fuel_costs", fuel_costs))
        self.fuel_costs = _per_generator("fuel_costs", fuel_costs, self.size)
        self.capacities = _per_generator("capacities", capacities, self.size, positive=True)
        self.switching_costs = _per_generator("switching_costs", switching_costs, self.size)
        self.shortfall_penalty = number("shortfall_penalty", shortfall_penalty, 0)
        if self.size > (MOST_GENERATORS if self.uniform else MOST_UNEQUAL):
            raise ValueError(
                f"a fleet has at most {MOST_UNEQUAL:,} generators, or {MOST_GENERATORS:,} with "
                f"equal capacities and switching costs, but fuel_costs has {self.size:,}"
            )

    @classmethod
    def from_toml(cls, path: PathLike) -> Fleet:
        """Read a file that sets the constructor's arguments by name."""
        table = read_toml(path)
        try:
            if not table:
                raise ValueError(f"the file sets none of {', '.join(_ARGUMENTS)}")
            return as_fleet(table)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as plain lists and numbers; `gym.make` takes them too."""
        return {name: np.asarray(getattr(self, name)).tolist() for name in _ARGUMENTS}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fleet) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash(tuple(self.fuel_costs))

    def __repr__(self) -> str:
        return f"Fleet({', '.join(f'{key}={value}' for key, value in self.arguments().items())})"

    @property
    def capacity(self) -> float:
        """The output in MW with every generator on."""
        return float(self.capacities.sum())

    @property
    def diameter(self) -> float:
        """The cost of switching every generator."""
        return float(self.switching_costs.sum())

    @property
    def uniform(self) -> bool:
        """Whether generators differ in fuel cost alone, so that only `levels` need be searched."""
        return bool(np.ptp(self.capacities) == 0 and np.ptp(self.switching_costs) == 0)

    @property
    def levels(self) -> Dispatch:
        """Row k runs the k generators that are cheapest per MW; shape (size + 1, size)."""
        rank = np.argsort(np.argsort(self.fuel_costs / self.capacities, kind="stable"))
        return (rank < np.arange(self.size + 1)[:, None]).astype(np.int8)

    def cost(self, net_load: Floats, dispatch: NDArray[Any], previous: ArrayLike = 0) -> float:
        """The total cost of a dispatch (steps, size) after `previous`, by default all off."""
        shortfall = np.maximum(net_load - dispatch @ self.capacities, 0)
        first = np.broadcast_to(previous, (1, self.size))
        switching = np.abs(np.diff(dispatch, axis=0, prepend=first)) @ self.switching_costs
        hitting = dispatch @ self.fuel_costs + self.shortfall_penalty * shortfall
        return float((hitting + switching).sum())


FleetLike = Fleet | Mapping[str, Any] | PathLike | None


def as_fleet(fleet: FleetLike = None, /, **arguments: Any) -> Fleet:
    """Make a fleet from a Fleet, a mapping or a TOML file's path, or else from `arguments`."""
    if unknown := sorted(arguments.keys() - _ARGUMENTS):
        raise ValueError(f"unknown fleet setting {unknown[0]!r}; expected {', '.join(_ARGUMENTS)}")
    if fleet is None:
        return Fleet(**arguments)
    defaults = (FUEL_COSTS, CAPACITY, SWITCHING_COST, SHORTFALL_PENALTY)
    # By identity, which tells a default from an equal value that the caller gave.
    if any(arguments.get(k, v) is not v for k, v in zip(_ARGUMENTS, defaults, strict=True)):
        raise ValueError(f"give either fleet or {', '.join(_ARGUMENTS)}, not both")
    if isinstance(fleet, Fleet):
        return fleet
    if isinstance(fleet, Mapping):
        return as_fleet(None, **fleet)
    if isinstance(fleet, str | os.PathLike):
        return Fleet.from_toml(fleet)
    raise ValueError(f"fleet must be a Fleet, a dict or a TOML file's path, got {fleet!r}")
