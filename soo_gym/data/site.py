"""A site's series on a 15-minute grid, from whatever `data=` was given."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from soo_gym._checks import Floats, numbers

STEP_HOURS = 0.25


@dataclass(frozen=True, eq=False)
class Site:
    """Series in MW, one value every 15 minutes. NaN marks a long gap, which no episode spans."""

    net_load: Floats
    demand: Floats | None = None


@cache
def _bundled_year() -> Site:
    with files("soo_gym.data").joinpath("year.npz").open("rb") as file, np.load(file) as year:
        demand, wind = year["demand"].astype(np.float64), year["wind"].astype(np.float64)
    net_load = demand - wind
    net_load.flags.writeable = demand.flags.writeable = False
    return Site(net_load, demand)


def load_site(data: Any = None) -> Site:
    """Return the bundled year for None, or the site that `data` describes."""
    if data is None:
        return _bundled_year()
    if isinstance(data, Site):
        return data
    return Site(numbers("data", data))
