"""A battery's stored energy, from the flows that were ordered and a meter that may be noisy.

An extended Kalman filter estimates the level, and how much more or less a MWh in and a MWh out move
it than the plant's description says. The meter's noise is learnt from how readings miss the
prediction. A meter that agrees with the model is believed, and then the filter changes nothing.
"""

import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from soo_gym._support.checks import Floats, flag, number, numbers

ROUNDING = 1e-6  # the share of the battery within which a reading agrees with the model
_WINDOW, _FEWEST = 96, 4  # of the readings from which the meter's noise is learnt
_MEDIAN = 0.6745  # of the size of a standard normal number
_GATE = 5.0  # deviations, beyond which a reading is no noise
_MARGIN = 2.0  # deviations of the level that a dispatch does not count on
# Deviations. Those of a level are shares of the battery.
_FIRST_READING, _LONE_READING, _LEVEL_PER_HOUR = 0.01, 0.005, 4e-4
_EFFICIENCY, _EFFICIENCY_PER_HOUR, _FLOW = 0.05, 4e-4, 0.01
# Departures add up to a drift. Each counts for at most this share of the battery, and they fade.
_LARGEST, _FADE_HOURS, DRIFT_LIMIT = 0.05, 168, 0.12


class StateOfCharge(NamedTuple):
    """The estimate, in shares of the battery."""

    level: float
    charging: float = 1.0  # what charging adds to the level, over what the model says
    discharging: float = 1.0  # the same for what discharging takes
    covariance: Floats = np.diag([_FIRST_READING, _EFFICIENCY, _EFFICIENCY]) ** 2
    misses: tuple[float, ...] = ()  # the sizes of the latest innovations
    fresh: bool = True  # whether the level was read, or given, at the start of the last step
    drift: float = 0.0

    @property
    def noisy(self) -> bool:
        """Whether readings seldom agree with the model, so that one alone proves little."""
        count = len(self.misses)
        return count >= _FEWEST and 4 * self.misses.count(0.0) < count

    @property
    def inexact(self) -> bool:
        return self.charging != 1 or self.discharging != 1 or self.noisy

    def views(self) -> tuple[float, float]:
        """The levels at which the model's battery could give, and take, as much as this one."""
        giving, taking = self.level / self.discharging, 1 - (1 - self.level) / self.charging
        return min(giving, 1.0), max(taking, 0.0)

    def dependable(self, reach: float) -> float:
        """The level to dispatch on, if a step can take `reach`: it errs towards empty."""
        if not self.inexact:
            return self.level
        lost = min(self.level, reach) * max(1 - 1 / self.discharging, 0.0)
        return max(self.level - lost - _MARGIN * math.sqrt(self.covariance[0, 0]), 0.0)

    def moved(self, gain: float, hours: float) -> "StateOfCharge":
        """The prediction after a step whose flow would add `gain` in the model."""
        level = self.level + gain * (self.charging if gain > 0 else self.discharging)
        slopes = np.eye(3)
        if ROUNDING < level < 1 - ROUNDING:
            slopes[0, 1 if gain > 0 else 2] = gain
        else:  # a battery that is run until it is empty or full is probably so
            slopes[0, 0] = 0.7
        noise = hours * np.array([_LEVEL_PER_HOUR, _EFFICIENCY_PER_HOUR, _EFFICIENCY_PER_HOUR]) ** 2
        noise[0] += (_FLOW * gain) ** 2
        noise[1:] *= np.diag(self.covariance)[1:] < _EFFICIENCY**2
        covariance = slopes @ self.covariance @ slopes.T + np.diag(noise)
        return self._replace(level=min(max(level, 0.0), 1.0), covariance=covariance)

    def read(self, reading: float | None, active: bool) -> tuple["StateOfCharge", bool]:
        """The estimate given a reading, and whether the level jumped by more than noise explains.

        Agreement says nothing of the meter if the battery was not `active`, or is empty or full.
        """
        if reading is None:
            return self._replace(fresh=False), False
        miss, within = reading - self.level, min(max(reading, 0.0), 1.0)
        agrees, noisy = abs(within - self.level) <= ROUNDING, self.noisy
        noise = (statistics.median(self.misses) / _MEDIAN) ** 2 if noisy else 0.0
        after = self._replace(fresh=True)
        if not self.fresh:
            noise = max(noise, _LONE_READING**2)
        elif not agrees or (active and ROUNDING < self.level < 1 - ROUNDING):
            after = after._replace(misses=(*self.misses[1 - _WINDOW :], abs(miss) * (not agrees)))
        variance = self.covariance[0, 0] + noise
        if agrees and not noisy:
            return after._at(self.level, _LONE_READING**2), False
        if (self.fresh and not noisy) or miss**2 > _GATE**2 * variance:
            return after._at(within, max(noise, _FIRST_READING**2)), True
        weights = self.covariance[0] / variance  # the Kalman gain
        mean = np.clip(np.array(self[:3]) + weights * miss, [0, 0.5, 0.5], [1, 2, 2]).tolist()
        covariance = self.covariance - variance * np.outer(weights, weights)
        learnt = dict(zip(self._fields[:3], mean, strict=True))
        return after._replace(**learnt, covariance=covariance), False

    def _at(self, level: float, variance: float) -> "StateOfCharge":
        covariance = self.covariance.copy()
        covariance[0] = covariance[:, 0] = variance, 0.0, 0.0
        return self._replace(level=level, covariance=covariance)

    def drifted(self, departure: float, hours: float) -> "StateOfCharge":
        """Add by how much the level ended a step above where the model alone would put it."""
        counted = min(max(departure, -_LARGEST), _LARGEST)
        return self._replace(drift=self.drift * (1 - hours / _FADE_HOURS) + counted)

    def state(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in self._asdict().items()}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "StateOfCharge":
        level, charging, discharging = (number(k, saved[k], 0) for k in cls._fields[:3])
        if level > 1 or not 0.5 <= min(charging, discharging) <= max(charging, discharging) <= 2:
            raise ValueError("its estimate of the battery is out of range")
        covariance = numbers("covariance", saved["covariance"], (2,))
        if covariance.shape != (3, 3) or (np.diag(covariance) < 0).any():
            raise ValueError(f"covariance cannot be {saved['covariance']}")
        misses = tuple(number("misses", each, 0) for each in saved["misses"][-_WINDOW:])
        rest = misses, flag("fresh", saved["fresh"]), number("drift", saved["drift"])
        return cls(level, charging, discharging, covariance, *rest)
