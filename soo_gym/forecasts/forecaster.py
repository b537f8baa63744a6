"""What every forecaster offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import Floats, integer
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.forecasts.online import OnlineForecaster

VERSION = 2  # of `to_json`. Version 1 has no step_minutes, which were 15.


class Forecaster(ABC):
    """Forecasts of the next `steps` net loads, for every step of a site.

    Args:
        steps: How many steps it looks ahead.
        step_minutes: The length of a step. It refuses a site with another.

    Attributes:
        name: What `forecaster=` calls it.
        description: A phrase for tables and messages.
        from_measurements: Whether it reads only the site's past, and so has an `online` form.
        memory: How many of the latest steps it reads, if so.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    from_measurements: ClassVar[bool] = False
    memory: int = 1
    step_minutes: int = STEP_MINUTES

    def __init__(self, steps: int, step_minutes: int = STEP_MINUTES) -> None:
        self.steps = integer("forecast_steps", steps, 0, limits.FORECAST_STEPS)
        self.step_minutes = check_step(step_minutes)

    def require_step(self, step_minutes: int) -> None:
        """Raise unless it was made for steps of this length."""
        if step_minutes != self.step_minutes:
            raise ValueError(
                f"the {self.name} forecaster was made for step_minutes={self.step_minutes}, not "
                f"{step_minutes}; use that step, or make a forecaster for this one"
            )

    def predict(self, site: Site, first: int = 0, stop: int | None = None) -> Floats:
        """One row in MW for each step t from `first` to before `stop`: steps t + 1, t + 2, ...

        No load from `stop` on is read. A step in a gap has a row of NaN.
        """
        rows = self._rows(site, first, stop)
        table = self._predict(site, rows)
        table[np.isnan(site.net_load[rows])] = np.nan
        return table

    def predict_parts(
        self, site: Site, first: int = 0, stop: int | None = None
    ) -> dict[str, Floats]:
        """`predict` for "demand", "wind" and "solar" if it forecasts them apart, or "net_load"."""
        return {"net_load": self.predict(site, first, stop)}

    @abstractmethod
    def _predict(self, site: Site, rows: slice) -> Floats:
        """A new table for these steps."""

    def _rows(self, site: Site, first: int, stop: int | None) -> slice:
        if not isinstance(site, Site):
            raise TypeError(
                f"site must be a Site, as `soo_gym.data.load_site` gives, got {type(site).__name__}"
            )
        self.require_step(site.step_minutes)
        length = len(site.net_load)
        stop = length if stop is None else integer("stop", stop, 1, length)
        first = integer("first", first, 0, stop - 1)
        limits.check_size("the data's steps × forecast_steps", stop - first, self.steps)
        return slice(first, stop)

    def online(self) -> OnlineForecaster:
        """The same forecasts round by round, from measurements as they arrive."""
        if not self.from_measurements:
            raise ValueError(
                f"{self.description} cannot be made from measurements; only 'fitted' and "
                "'persistence' can"
            )
        return OnlineForecaster(self)

    def to_json(self) -> dict[str, Any]:
        """Plain values from which `forecaster_from_json` builds it again."""
        sizes = {"steps": self.steps, "step_minutes": self.step_minutes}
        return {"version": VERSION, "name": self.name} | sizes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Forecaster) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.name, self.steps))

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{self.name} forecaster of {self.steps} steps of {self.step_minutes} minutes>"
