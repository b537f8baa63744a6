"""A site's series in steps of 15 minutes, and the forecasts that came with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice, integer, numbers

Ints = NDArray[np.int64]
STEP_HOURS = 0.25
SIGNS = {"demand": 1.0, "wind": -1.0, "solar": -1.0}  # in net load


@dataclass(frozen=True, eq=False)
class Forecast:
    """Forecasts of one series: `values[i]` MW for step `target[i]`, known from step `issued[i]`.

    Steps count from the site's first, so a forecast issued before that has a negative one.
    """

    issued: Ints
    target: Ints
    values: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", numbers("a forecast's values", self.values))
        for name in ("issued", "target"):
            steps = np.asarray(getattr(self, name))
            if steps.dtype.kind not in "iu" or steps.shape != self.values.shape:
                raise ValueError(f"a forecast's {name} must hold one whole step for each value")
            object.__setattr__(self, name, steps.astype(np.int64))

    def known(self, length: int, steps: int) -> Floats:
        """Row t: the latest values issued by step t for the `steps` after it; NaN for none."""
        order = np.lexsort((self.issued, self.target))
        issued, target, values = self.issued[order], self.target[order], self.values[order]
        replaced = np.where(np.r_[target[1:] == target[:-1], False], np.roll(issued, -1), length)
        first, stop = np.maximum(issued, 0), np.minimum(replaced, length)
        table = np.full((length, steps), np.nan)
        for lead in range(1, steps + 1):
            now = target - lead
            current = (first <= now) & (now < stop)
            table[now[current], lead - 1] = values[current]
        return table


@dataclass(frozen=True, eq=False)
class Site:
    """Series in MW, one value every 15 minutes. NaN marks a long gap, which no episode spans."""

    net_load: Floats
    demand: Floats | None = None
    wind: Floats | None = None
    solar: Floats | None = None
    start: datetime | None = None  # of the first step
    notes: tuple[str, ...] = ()  # how the series were read
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)  # by the series' name

    def __post_init__(self) -> None:
        for name in self.forecasts:
            if getattr(self, choice("a key of forecasts", name, ("net_load", *SIGNS))) is None:
                raise ValueError(f"the site has forecasts of {name}, but no {name}")

    def supplied_forecasts(self, steps: int, series: str = "net_load") -> Floats:
        """Row t: what was forecast by step t for the `steps` after it, in MW.

        A part of net load without a forecast stays at its value of step t. NaN marks a step for
        which no part has one.

        >>> wind = Forecast(issued=[0, 1], target=[2, 2], values=[4.0, 3.0])
        >>> demand, calm = np.array([5.0, 6.0, 7.0]), np.zeros(3)
        >>> Site(demand, demand, calm, forecasts={"wind": wind}).supplied_forecasts(2)
        array([[nan,  1.],
               [ 3., nan],
               [nan, nan]])
        """
        length, steps = len(self.net_load), integer("steps", steps, 0)
        if choice("series", series, ("net_load", *SIGNS)) in self.forecasts:
            return self.forecasts[series].known(length, steps)
        if series != "net_load" or not self.forecasts:
            raise ValueError(
                f"the site has no forecasts of {series.replace('_', ' ')}; import them with "
                "`soo-gym data import`, as in --demand-forecast FILE or --demand-forecast-column"
            )
        change, covered = np.zeros((length, steps)), np.zeros((length, steps), dtype=bool)
        for name, forecast in self.forecasts.items():
            known = forecast.known(length, steps)
            given = ~np.isnan(known)
            change += SIGNS[name] * np.where(given, known - getattr(self, name)[:, None], 0.0)
            covered |= given
        return np.where(covered, self.net_load[:, None] + change, np.nan)
