"""Wind speed to power."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats

# The WIND Toolkit's IEC class 2 turbine: (speed in m/s, share of rated power).
IEC_CLASS_2 = (
    (2, 0.0),
    (3, 0.0052),
    (4, 0.0423),
    (5, 0.1031),
    (6, 0.1909),
    (7, 0.3127),
    (8, 0.4731),
    (9, 0.6693),
    (10, 0.8554),
    (11, 0.9641),
    (12, 0.9942),
    (13, 0.9994),
    (14, 1.0),
    (25, 1.0),
    (26, 0.0),
)


def wind_power(speed: ArrayLike, rated_power: float, curve: ArrayLike = IEC_CLASS_2) -> Floats:
    """Power in the unit of `rated_power`: linear between the curve's points, zero outside them."""
    speeds, shares = np.asarray(curve, dtype=np.float64).T
    share = np.interp(np.asarray(speed, dtype=np.float64), speeds, shares, left=0.0, right=0.0)
    return np.asarray(rated_power * share)
