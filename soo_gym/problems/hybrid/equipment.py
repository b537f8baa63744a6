"""A plant's generators, battery and grid, each checked as the table that describes it."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, check_keys, choice, integer, number
from soo_gym.problems.hybrid import units
from soo_gym.problems.hybrid.tariff import Tariff, read_tariff

MOST_GENERATORS = 100
_YEAR_HOURS = 8760.0
UNLIMITED = _LARGEST = 1e12  # so that no cost overflows
_SMALLEST = 1e-9  # of what is divided by
_DIVISORS = (
    "capacity",
    "energy",
    "power",
    "charge_power",
    "charge_efficiency",
    "discharge_efficiency",
)
_CEILINGS = {
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "outage_rate": 1.0,
    "min_up_hours": _YEAR_HOURS,
    "min_down_hours": _YEAR_HOURS,
}
_DIMENSIONS = {
    key: dimension
    for dimension, keys in [
        (units.POWER, "capacity min_output power charge_power import_limit export_limit"),
        (units.ENERGY, "energy initial_energy"),
        (units.PRICE, "marginal_cost wear_cost final_value value_of_lost_load"),
        (units.HOURLY_COST, "no_load_cost"),
        (units.COST, "start_cost stop_cost"),
        (units.DURATION, "min_up_hours min_down_hours repair_hours"),
        (units.SHARE, "charge_efficiency discharge_efficiency outage_rate"),
    ]
    for key in keys.split()
}


@dataclass(frozen=True, kw_only=True)
class Generator:
    """A kind of generator. Power is in MW; the costs are per hour, per MWh, or each time."""

    name: str = ""
    count: int = 1
    capacity: float
    min_output: float = 0.0
    no_load_cost: float = 0.0
    marginal_cost: float
    start_cost: float = 0.0
    stop_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    outage_rate: float = 0.0
    repair_hours: float = 50.0

    @property
    def model(self) -> "Generator":
        """One of this kind, without its name: equal for generators that behave alike."""
        return replace(self, name="", count=1)


@dataclass(frozen=True, kw_only=True)
class Battery:
    """Usable energy in MWh and power in MW; wear is paid per MWh delivered."""

    energy: float
    power: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_cost: float = 0.0
    initial_energy: float = 0.0
    charge_power: float | None = None
    final_value: float = 0.0  # per MWh left at an episode's end; in no reward or guarantee

    @property
    def charge_limit(self) -> float:
        """The most MW that it takes."""
        return self.power if self.charge_power is None else self.charge_power

    def arguments(self) -> dict[str, Any]:
        """Its table. Later keys are left out at their defaults, which keeps sweep cells' keys."""
        later = ("charge_power", "final_value")
        return {key: value for key, value in vars(self).items() if value or key not in later}


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A connection that buys and sells. Limits are in MW, and prices per MWh."""

    import_limit: float = UNLIMITED
    export_limit: float = 0.0
    import_price: Tariff = Tariff(market=1.0)  # noqa: RUF009
    export_price: Tariff = Tariff()  # noqa: RUF009
    prices_known: str = "day_ahead"
    outage_rate: float = 0.0
    repair_hours: float = 50.0

    def arguments(self) -> dict[str, Any]:
        """Its table, as plain values."""
        return {k: x.arguments() if isinstance(x, Tariff) else x for k, x in vars(self).items()}


NO_BATTERY = Battery(energy=0.0, power=0.0)
_Part = TypeVar("_Part", Generator, Battery, Grid)


def whole_steps(hours: Floats, step_minutes: int) -> NDArray[np.intp]:
    """The steps that cover `hours`; at least one, as any state lasts a step."""
    return np.maximum(np.ceil(hours / (step_minutes / 60) - 1e-9), 1).astype(np.intp)


def amount(key: str, value: object) -> float:
    """Return the number that `key` is set to, if it is within that key's limits."""
    result = number(key, units.convert(key, value, _DIMENSIONS[key]), 0, above=key in _DIVISORS)
    if key in _DIVISORS and result < _SMALLEST:
        raise ValueError(f"{key} must be at least {_SMALLEST:g}, got {result:g}")
    if result > (ceiling := _CEILINGS.get(key, _LARGEST)):
        hint = " (a share, not a percentage)" if ceiling == 1 else ""
        raise ValueError(f"{key} must be at most {ceiling:g}{hint}, got {value!r}")
    return result + 0.0  # no negative zero


def read_part(kind: type[_Part], table: Any, title: str) -> _Part:
    """The generator, battery or grid that `table` describes. An error starts with `title`."""
    try:
        table = vars(table) if isinstance(table, kind) else table
        if not isinstance(table, Mapping):
            raise ValueError(f"expected a table of keys and values, got {reprlib.repr(table)}")
        if isinstance(name := table.get("name"), str) and name and kind is Generator:
            title += f" ({name})"
        if "value_of_lost_load" in table:
            raise ValueError("value_of_lost_load belongs to the plant; put it above every table")
        check_keys(table, [field.name for field in fields(kind)])
        values = {key: _value(key, value) for key, value in table.items()}
        _check_together(values)
        for field in fields(kind):
            if field.default is MISSING and field.name not in values:
                raise ValueError(f"{field.name} is missing")
        return kind(**values)
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None


def _value(key: str, value: object) -> Any:
    if key == "count":
        return integer(key, value, 1, MOST_GENERATORS)
    if key == "charge_power" and value is None:
        return None
    if key in ("import_price", "export_price"):
        return read_tariff(key, value)
    if key == "prices_known":
        return choice(key, value, ("day_ahead", "now", "always"))
    if key.endswith("_limit") and isinstance(value, float) and value == math.inf:
        return UNLIMITED
    if key != "name":
        return amount(key, value)
    if not isinstance(value, str):
        raise ValueError(f"name must be text, got {reprlib.repr(value)}")
    return value


def _check_together(values: Mapping[str, Any]) -> None:
    for part, whole in (("min_output", "capacity"), ("initial_energy", "energy")):
        if values.get(part, 0) > values.get(whole, math.inf):
            raise ValueError(
                f"{part} must be at most {whole}, which is {values[whole]!r}; got {values[part]!r}"
            )
    if values.get("outage_rate") == 1:
        raise ValueError("outage_rate must be below 1; leave out what never works")


def check_repairs(part: Generator | Grid, title: str, step_minutes: int) -> None:
    """Neither an outage nor the time between two can last less than a step on average."""
    rate, repair, hours = part.outage_rate, part.repair_hours, step_minutes / 60
    if rate and repair < (least := hours * max(1, rate / (1 - rate))):
        raise ValueError(
            f"{title}: repair_hours must be at least {least:g} with an outage_rate of {rate:g}, "
            f"as a step lasts {hours:g} hours; got {repair:g}"
        )
