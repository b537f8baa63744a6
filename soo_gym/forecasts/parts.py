"""Net load as demand less wind and solar, which are easier to forecast apart."""

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.site import SIGNS, Site

SERIES = ("net_load", *SIGNS)
_LOSSES = 0.1  # how far the parts may miss the net load, as a share of its deviation


def known(site: Site, name: str, rows: slice | NDArray[np.intp]) -> Floats:
    """One of the site's series, with NaN in the net load's gaps, or throughout if it has none."""
    values = getattr(site, name)
    gaps = np.isnan(site.net_load[rows])
    return np.where(gaps, np.nan, np.nan if values is None else values[rows]).astype(np.float64)


def known_parts(site: Site, rows: slice | NDArray[np.intp]) -> dict[str, Floats]:
    """The parts that have any value at these steps."""
    parts = {name: known(site, name, rows) for name in SIGNS}
    return {name: values for name, values in parts.items() if not np.isnan(values).all()}


def add_up(net_load: Floats, parts: dict[str, Floats], deviation: float) -> NDArray[np.bool_]:
    """At which steps two or more parts are known and, but for losses, make up the net load."""
    rest = net_load - sum(SIGNS[name] * values for name, values in parts.items())
    return np.asarray((np.abs(rest) <= _LOSSES * deviation) & (len(parts) >= 2))
