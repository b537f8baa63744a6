"""Quantities typed with their units, such as "100 kWh" or "0.25/kWh"."""

import re
import reprlib
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

_HUNDREDTHS = "CTS|CEN|CNT|GBX|USC|USX|EUC|ZAC|ILA|ORE|RAP"  # they only look like currencies
_CURRENCY = rf"(?:[$€£¥₹]|(?!{_HUNDREDTHS})[A-Z]{{3}})"
_TEXT = re.compile(
    rf"(?P<minus>[-−])?(?:{_CURRENCY} ?)?(?P<digits>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{{1,3}})?) ?"
    rf"(?:(?:{_CURRENCY}|(?P<cents>c|ct|p|¢|cents?|pence)) ?(?=/|per |$))?(?P<unit>.*)"
)


class Dimension(NamedTuple):
    """The units of one kind of quantity, each with its size in the library's own unit."""

    example: str
    sizes: Mapping[str, Decimal]
    money: bool = False


_WATTS = {"W": Decimal("1e-6"), "kW": Decimal("1e-3"), "MW": Decimal(1), "GW": Decimal(1000)}
POWER = Dimension("50 kW", _WATTS)
ENERGY = Dimension("100 kWh", {f"{unit}h": size for unit, size in _WATTS.items()})
PRICE = Dimension("0.25/kWh", {f"/{unit}": 1 / size for unit, size in ENERGY.sizes.items()}, True)
HOURLY_COST = Dimension("160/h", {"/h": Decimal(1), "/hour": Decimal(1)}, True)
COST = Dimension("100 EUR", {"": Decimal(1)}, True)
SHARE = Dimension("95%", {"%": Decimal("0.01")})
_MINUTES = {"min": 1, "minutes": 1, "h": 60, "hour": 60, "hours": 60, "day": 1440, "days": 1440}
DURATION = Dimension("30 min", {unit: Decimal(size) / 60 for unit, size in _MINUTES.items()})


def convert(name: str, value: object, dimension: Dimension) -> object:
    """Text as a number in MW, MWh, hours or money per MWh. Any other value is returned as it is.

    Case counts, as mW is not MW. A currency is allowed and ignored: a plant has only one.

    >>> convert("energy", "100 kWh", ENERGY), convert("price", "25 ct/kWh", PRICE)
    (0.1, 250.0)
    """
    if not isinstance(value, str):
        return value
    if (parts := _TEXT.fullmatch(" ".join(value.split()))) is not None:
        unit = re.sub(r"^(?:per |/ ?)", "/", parts["unit"])
        plain = parts.start("digits") == len(parts["minus"] or "")
        plain &= parts.start("unit") <= parts.end("digits") + 1 and not parts["cents"]
        if unit in dimension.sizes and (dimension.money or plain):
            size = dimension.sizes[unit] / (100 if parts["cents"] else 1)
            return float(Decimal(parts["digits"]) * size) * (-1 if parts["minus"] else 1)
    units = ", ".join(filter(None, dimension.sizes))
    raise ValueError(
        f'{name} must be a finite number, or one with its unit such as "{dimension.example}"'
        f"{units and f' ({units})'}; got {reprlib.repr(value)}"
    )
