"""What the regression knows at a step: the latest values, and the same hours of earlier days.

Values are multiples of `GRAIN`, whose sums floating point gives exactly in any order. So a step has
the same features, to the last bit, whether a year is worked out at once or one round at a time.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats

DEPTHS = (0, 1, 3, 7, 21)  # days of history; each has weights of its own
GRAIN = 2.0**-14
_LIMIT = 32.0  # of a feature, in deviations of the series
_ROUNDER = 1.5 * 2.0**52 * GRAIN  # a sum with this has no room for digits below `GRAIN`
SLOW = 8  # the first so many features describe the weather of the day, not the latest moves

Steps = NDArray[np.intp]


def memory(day: int) -> int:
    """How many steps features read, the present one included, if a day has `day` of them."""
    return DEPTHS[-1] * day + 8


def rounded(values: Floats, limit: float = _LIMIT) -> Floats:
    """The nearest multiples of `GRAIN` within ±`limit`."""
    result = np.asarray(values.clip(-limit, limit))
    result += _ROUNDER
    result -= _ROUNDER
    return result


def _tidy(values: Floats) -> Floats:
    """Features as the weights meet them; one that rests on an unknown value is 0."""
    values = rounded(values)
    values[np.isnan(values)] = 0.0
    return values


def widths(depth: int, clock: bool) -> tuple[int, int]:
    """How many features all leads share, and how many each lead has of its own."""
    profiles = (depth >= 1) + (depth >= 3) + (depth >= 7)
    return 28 + 6 * clock + 4 * profiles, profiles + 2 * (depth >= 1)


class History:
    """A series in standard units, with NaN where it is unknown, and the features of its steps.

    `levels` are the least value, three quantiles and the greatest of the training split, and
    `roughness` its mean step. A day has `day` steps. Features have the step as their last axis.
    """

    def __init__(self, series: Floats, levels: Floats, roughness: float, day: int) -> None:
        self._day, self._memory = day, memory(day)
        self._levels, self._roughness = levels, roughness
        self._length = len(series)
        self._x = np.concatenate([np.full(self._memory, np.nan), rounded(series, 2.0**12)])
        self._profiles: dict[int, list[Floats]] = {0: []}
        self._days: dict[int, Floats] = {}
        total, count = np.zeros((2, self._length + day + 8))
        weekly, weeks = np.zeros((2, self._length + 7 * day + 8))
        for ago in range(1, DEPTHS[-1] + 1):
            self._add(total, count, ago * day)
            if ago % 7 == 0:
                self._add(weekly, weeks, ago * day)
            if ago in DEPTHS:
                with np.errstate(invalid="ignore"):
                    means = [total / count] + [weekly / weeks] * (ago >= 7)
                self._profiles[ago] = self._profiles[1][:1] + means if ago > 1 else means
                self._days[ago] = count[8 : 8 + self._length].copy()

    def _add(self, total: Floats, count: Floats, lag: int) -> None:
        """Add the values `lag` steps earlier. Place 8 of a profile is the series' first step."""
        earlier = self._x[self._memory - 8 - lag :][: len(total)]
        known = ~np.isnan(earlier)
        total += np.where(known, earlier, 0.0)
        count += known

    def depths(self, steps: Steps) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """Each depth, and at which steps most of the days that it averages are known."""
        yield 0, np.ones(len(steps), dtype=bool)
        for depth in DEPTHS[1:]:
            latest = self._profiles[depth][-1][steps + 8]
            yield depth, (self._days[depth][steps] >= 0.66 * depth) & ~np.isnan(latest)

    def recent(self, steps: Steps) -> Floats:
        """The features of the last day, which every depth has."""
        x, at = self._x, steps + self._memory
        now = x[at]
        past = {lag: x[at - lag] - now for lag in (1, 2, 3, 4, 6, 8, 12)}
        means = [mean - now for mean in _means(x, at, (8, 24, self._day))]
        low, *knots, high = self._levels
        level = now.clip(low, high)
        # A smooth ramp tends to go on, and a rough series to fall back to its recent mean.
        path = _means(np.abs(np.diff(x, prepend=np.nan)), at, (8,))[0]
        rough = path / (path + self._roughness)
        straight = np.abs(past[8]) / (8 * path + GRAIN)
        moves = [past[1], past[4], means[0], means[1]]
        small = past[1].clip(-self._roughness, self._roughness)
        columns = [np.ones(len(at)), level, *(np.maximum(level - knot, 0) for knot in knots)]
        columns += [rough, rough * level, means[2]]
        columns += [*past.values(), *means[:2], small, level * past[1], level * means[1]]
        columns += [weight * move for weight in (rough, straight) for move in moves]
        return _tidy(np.array(columns))

    def seasonal(self, steps: Steps, depth: int) -> Floats:
        """How the present differs from each profile of earlier days, and how those were moving."""
        now, at = self._x[steps + self._memory], steps + 8
        columns = []
        for profile in self._profiles[depth]:
            then = profile[at]
            columns += [then - now, *(profile[at - lag] - then for lag in (1, 2, 4))]
        return _tidy(np.reshape(columns, (-1, len(at))))

    def coming(self, steps: Steps, depth: int, leads: int) -> Floats:
        """How the profiles went on from here, shape (features, leads, steps).

        A lead wraps round at a profile's period, since later places are made of the future.
        """
        if not depth:
            return np.empty((0, leads, len(steps)))
        at, columns = steps + 8, []
        for index, profile in enumerate(self._profiles[depth]):
            places = at + np.arange(1, leads + 1)[:, None] % ((7 if index == 2 else 1) * self._day)
            smooth = np.r_[np.nan, (profile[:-2] + profile[1:-1] + profile[2:]) / 3]
            columns.append(smooth[places] - profile[at])
        daily = self._profiles[depth][depth > 1]
        change = daily[at + np.arange(1, leads + 1)[:, None] % self._day] - daily[at]
        # A dull day or a holiday is a smaller copy of the usual one, not a shifted one.
        usual = np.abs(daily[at] - self._levels[0]) + 0.5
        size = ((self._x[steps + self._memory] - daily[at]) / usual).clip(-1, 1)
        return _tidy(np.array([*columns, change, size * change]))


def _means(values: Floats, at: Steps, spans: tuple[int, ...]) -> list[Floats]:
    """The means of the known values over the last so many steps."""
    known = ~np.isnan(values)
    total, count = np.cumsum(np.where(known, values, 0.0)), np.cumsum(known)
    with np.errstate(invalid="ignore"):
        return [(total[at] - total[at - n]) / (count[at] - count[at - n]) for n in spans]


def time_of_day(steps: Steps, phase: int, day: int) -> Floats:
    """Three daily harmonics, for a series whose first step is step `phase` of its day."""
    angles = np.outer(np.arange(day), [1, 2, 3]) * (2 * np.pi / day)
    return rounded(np.c_[np.sin(angles), np.cos(angles)].T)[:, (steps + phase) % day]
