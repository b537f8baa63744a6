"""A site's series on a 15-minute grid."""

from dataclasses import dataclass
from datetime import datetime

from soo_gym._support.checks import Floats

STEP_HOURS = 0.25


@dataclass(frozen=True, eq=False)
class Site:
    """Series in MW, one value every 15 minutes. NaN marks a long gap, which no episode spans."""

    net_load: Floats
    demand: Floats | None = None
    wind: Floats | None = None
    solar: Floats | None = None
    start: datetime | None = None  # of the first step
    notes: tuple[str, ...] = ()  # how the series were read
