"""The unit in which a site's power and energy are shown."""

from typing import NamedTuple


class DisplayUnit(NamedTuple):
    """Multiply MW or MWh by `factor` to show them in `power` or `energy`."""

    power: str
    energy: str
    factor: float


def display_unit(peak: float) -> DisplayUnit:
    """Choose kW for a site whose largest power, in MW, is below 1, and otherwise MW.

    >>> display_unit(0.004)
    DisplayUnit(power='kW', energy='kWh', factor=1000.0)
    """
    return DisplayUnit("kW", "kWh", 1000.0) if abs(peak) < 1 else DisplayUnit("MW", "MWh", 1.0)
