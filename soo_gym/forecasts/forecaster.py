"""What every forecaster offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from soo_gym._support import limits
from soo_gym._support.checks import Floats, integer
from soo_gym.data.site import Site
from soo_gym.forecasts.online import OnlineForecaster

VERSION = 1  # of `to_json`


class Forecaster(ABC):
    """Forecasts of the next `steps` net loads, for every step of a site.

    Attributes:
        name: What `forecaster=` calls it.
        description: A phrase for tables and messages.
        from_measurements: Whether it reads only the site's past, and so has an `online` form.
        memory: How many of the latest steps it reads, if so.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    from_measurements: ClassVar[bool] = False
    memory: ClassVar[int] = 1

    def __init__(self, steps: int) -> None:
        self.steps = integer("forecast_steps", steps, 0, limits.FORECAST_STEPS)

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
        return {"version": VERSION, "name": self.name, "steps": self.steps}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Forecaster) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.name, self.steps))

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{self.name} forecaster of {self.steps} steps>"
