"""Wind speed to power."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats

# The WIND Toolkit's IEC class 2 turbine: (speed in m/s, share of rated power).
_RISE = (0, 0.0052, 0.0423, 0.1031, 0.1909, 0.3127, 0.4731, 0.6693, 0.8554, 0.9641, 0.9942, 0.9994)
IEC_CLASS_2 = (*enumerate(_RISE, 2), (14, 1.0), (25, 1.0), (26, 0.0))


def wind_power(speed: ArrayLike, rated_power: float, curve: ArrayLike = IEC_CLASS_2) -> Floats:
    """Power in the unit of `rated_power`: linear between the curve's points, zero outside them."""
    speeds, shares = np.asarray(curve, dtype=np.float64).T
    share = np.interp(np.asarray(speed, dtype=np.float64), speeds, shares, left=0.0, right=0.0)
    return np.asarray(rated_power * share)
