"""A hybrid plant: what it consists of, and whether it suits a site's loads."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, check_keys
from soo_gym._support.files import PathLike, read_toml
from soo_gym.loads import STEP_MINUTES
from soo_gym.problems.hybrid.equipment import (
    MOST_GENERATORS,
    NO_BATTERY,
    UNLIMITED,
    Battery,
    Generator,
    Grid,
    amount,
    check_repairs,
    read_part,
    whole_steps,
)

Table = Mapping[str, Any]
DIESELS = Generator(
    count=6,
    capacity=2.0,
    min_output=0.6,
    no_load_cost=160.0,
    marginal_cost=250.0,
    start_cost=100.0,
    min_up_hours=1.0,
)
BATTERY = Battery(
    energy=8.0, power=4.0, charge_efficiency=0.95, discharge_efficiency=0.95, wear_cost=20.0
)
GRID_PLANT: Table = {
    "value_of_lost_load": 5000.0,
    "generator": [],
    "battery": Battery(
        energy=0.1,
        power=0.05,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_cost=20.0,
        final_value=80.0,
    ),
    "grid": {
        "export_limit": 0.1,
        "import_price": {"market": 1.0, "plus": 80.0},
        "export_price": {"market": 1.0},
    },
}
_KEYS = ("generator", "battery", "value_of_lost_load", "grid")
_OVERSIZED = 20  # times the peak load: no reserve margin explains it


class PlantSizeWarning(UserWarning):
    """A size or a price is so far out of proportion that its unit is probably wrong."""


class Plant:
    """Any number of generators, and at most one battery and one connection to the grid.

    The arguments are the tables of a plant's TOML file. Power is in MW and energy in MWh, unless a
    unit is written, as in "100 kWh". The attributes that are named after a generator's keys hold
    one value for each generator; `min_up` and `min_down` count quarter hours.

    Args:
        generator: A dict for each kind of generator; [] for none. If left out, the default six.
        battery: A dict, or None. If left out, only the default generators come with one.
        value_of_lost_load: The cost of each MWh that is not served.
        grid: A dict of limits and prices, or None for an island.

    >>> Plant().total_capacity, Plant().battery.energy
    (12.0, 8.0)
    >>> plant = Plant([{"count": 2, "capacity": 0.5, "marginal_cost": 300, "min_up_hours": 0.6}])
    >>> plant.min_up.tolist(), plant.has_battery
    ([3, 3], False)
    """

    def __init__(
        self,
        generator: Sequence[Table | Generator] | Table | Generator | None = None,
        battery: Table | Battery | EllipsisType | None = ...,
        value_of_lost_load: float | str = 2000.0,
        grid: Table | Grid | None = None,
    ) -> None:
        self.kinds = (DIESELS,) if generator is None else _read_kinds(generator)
        if battery is ...:
            battery = BATTERY if generator is None else None
        self.has_battery = battery is not None and battery != NO_BATTERY
        self.battery = read_part(Battery, battery, "[battery]") if self.has_battery else NO_BATTERY
        self.value_of_lost_load = amount("value_of_lost_load", value_of_lost_load)
        self.grid = None if grid is None else read_part(Grid, grid, "[grid]")
        if self.battery.final_value > self.value_of_lost_load:
            raise ValueError(
                f"[battery]: final_value must be at most value_of_lost_load, which is "
                f"{self.value_of_lost_load:g}; got {self.battery.final_value:g}"
            )

        units = [kind for kind in self.kinds for _ in range(kind.count)]
        self.size = len(units)
        self.names = tuple(unit.name for unit in units)
        self.capacity: Floats = _frozen([unit.capacity for unit in units])
        self.min_output: Floats = _frozen([unit.min_output for unit in units])
        self.no_load_cost: Floats = _frozen([unit.no_load_cost for unit in units])
        self.marginal_cost: Floats = _frozen([unit.marginal_cost for unit in units])
        self.start_cost: Floats = _frozen([unit.start_cost for unit in units])
        self.stop_cost: Floats = _frozen([unit.stop_cost for unit in units])
        self.outage_rate: Floats = _frozen([unit.outage_rate for unit in units])
        self.repair_hours: Floats = _frozen([unit.repair_hours for unit in units])
        self.min_up_hours: Floats = _frozen([unit.min_up_hours for unit in units])
        self.min_down_hours: Floats = _frozen([unit.min_down_hours for unit in units])
        self.min_up = _frozen(whole_steps(self.min_up_hours, STEP_MINUTES))
        self.min_down = _frozen(whole_steps(self.min_down_hours, STEP_MINUTES))
        self.total_capacity = float(self.capacity.sum())
        powers = [self.battery.power, self.battery.charge_limit]
        if self.grid is not None:  # an observation can show a load at either limit
            limits = self.grid.import_limit, self.grid.export_limit
            powers += [self.total_capacity, *(x / 5 for x in limits if x < UNLIMITED)]
        self.power_scale = (self.grid is None and self.total_capacity) or max(powers) or 1.0
        """The MW by which observations divide loads."""
        self.full_load_cost: Floats = _frozen(
            self.no_load_cost / self.capacity + self.marginal_cost
        )
        """Each generator's cost per MWh at full output."""
        self.order = _frozen(np.argsort(self.full_load_cost, kind="stable"))
        """The generators, from the cheapest per MWh at full output to the dearest."""

    @classmethod
    def from_toml(cls, path: PathLike) -> Plant:
        """Read a file that has any of [[generator]], [battery], [grid] and value_of_lost_load."""
        return as_plant(path, on_grid=None)

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as plain values; `gym.make` takes them as `plant`."""
        return {
            "generator": [dict(vars(kind)) for kind in self.kinds],
            "battery": self.battery.arguments() if self.has_battery else None,
            "value_of_lost_load": self.value_of_lost_load,
            **({} if self.grid is None else {"grid": self.grid.arguments()}),
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash((self.kinds, self.battery, self.grid))

    def __repr__(self) -> str:
        return f"Plant({', '.join(f'{key}={value}' for key, value in self.arguments().items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return as_plant, (self.arguments(),)

    @property
    def uniform(self) -> bool:
        """Whether all generators are equal but for their names."""
        return len({kind.model for kind in self.kinds}) == 1

    def check_step(self, step_minutes: int) -> None:
        """Raise if steps of this length are too long for the plant's outages."""
        for place, kind in enumerate(self.kinds, 1):
            name = f" ({kind.name})" if kind.name else ""
            check_repairs(kind, f"[[generator]] {place}{name}", step_minutes)
        if self.grid is not None:
            check_repairs(self.grid, "[grid]", step_minutes)

    def size_warning(self, loads: Floats) -> str:
        """What to say if the plant is far too small or too large for `loads`, or else ""."""
        demanding = loads[loads > 0]
        if not len(demanding):
            return ""
        typical, peak = float(np.median(demanding)), float(demanding.max())
        battery, capacity = self.battery, self.total_capacity
        supply = capacity + (self.grid.import_limit if self.grid else 0)
        if typical > 2 * supply > 0:
            found = f"too small: it has {supply:,.4g} MW for a typical {typical:,.4g} MW"
        elif capacity > _OVERSIZED * peak:
            found = f"too large: it has {capacity:,.4g} MW for a peak of {peak:,.4g} MW"
        elif battery.power > _OVERSIZED * (widest := max(np.nanmax(np.abs(loads)), capacity)):
            found = f"too large: its battery's power is {battery.power:,.4g} MW"
        elif battery.energy > 10 * _OVERSIZED * widest:
            found = f"too large: its battery's energy is {battery.energy:,.4g} MWh"
        elif self.grid and 0 < 10 * _OVERSIZED * battery.power < typical:
            found = f"too small: its battery has {battery.power:,.4g} MW for {typical:,.4g} MW"
        else:
            return ""
        return (
            f"for these net loads the plant is far {found}. Power is in MW and energy in MWh, "
            'in the plant and in the data; was one of them given in kW? A plant takes "50 kW".'
        )


PlantLike = Plant | Table | PathLike | None


def as_plant(plant: PlantLike = None, *, on_grid: bool | None = False) -> Plant:
    """Make a plant from a Plant, a mapping or a TOML file's path; None is the default plant.

    A description that names no generator changes the default plant, which is the island's or,
    `on_grid`, `GRID_PLANT`. If `on_grid` is None it could be either, so one with a grid is refused.
    A description that names generators takes only a missing grid from the default.
    """
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, Mapping | None):
        table, usual = dict(plant or {}), GRID_PLANT if on_grid else {}
        check_keys(table, _KEYS)
        if on_grid is None and table.get("grid") is not None and "generator" not in table:
            raise ValueError(
                "a plant with a grid must name its generators here, or have generator = [], as no "
                "environment says which default plant it changes; env.unwrapped.plant is complete"
            )
        kept = {key: x for key, x in usual.items() if key == "grid" or "generator" not in table}
        return Plant(**kept | table)
    if isinstance(plant, str | os.PathLike):
        table = read_toml(plant)
        try:
            if not table:
                raise ValueError("the file is empty; a plant has [[generator]] tables, or none")
            return as_plant(table, on_grid=on_grid)
        except ValueError as error:
            raise ValueError(f"{plant}: {error}") from None
    raise ValueError(
        f"plant must be a Plant, a dict or a TOML file's path, got {reprlib.repr(plant)}"
    )


def _read_kinds(given: Any) -> tuple[Generator, ...]:
    tables = [given] if isinstance(given, Mapping | Generator) else given
    if not isinstance(tables, list | tuple):
        raise ValueError(
            f"generator must be [[generator]] tables, or [] for none; got {reprlib.repr(given)}"
        )
    if len(tables) > MOST_GENERATORS:
        raise ValueError(
            f"there are {len(tables):,} [[generator]] tables, and a plant has at most "
            f"{MOST_GENERATORS} generators"
        )
    kinds = tuple(
        read_part(Generator, table, f"[[generator]] {place}")
        for place, table in enumerate(tables, 1)
    )
    if (count := sum(kind.count for kind in kinds)) > MOST_GENERATORS:
        raise ValueError(
            f"[[generator]]: count adds up to {count}, and a plant has at most {MOST_GENERATORS}"
        )
    return kinds


def _frozen(values: Any) -> NDArray[Any]:
    array = np.array(values)
    array.flags.writeable = False
    return array
