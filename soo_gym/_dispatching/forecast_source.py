"""Where a round's forecasts come from: the caller, or a forecaster fed with the measurements."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, numbers
from soo_gym.data.site import Site
from soo_gym.forecasts import (
    Forecaster,
    OnlineForecaster,
    as_forecaster,
    forecaster_from_json,
    forecaster_name,
)


def omitted(forecasts: Any) -> bool:
    """Whether the caller gave no forecasts."""
    empty = isinstance(forecasts, list | tuple) and not forecasts
    return forecasts is None or empty or getattr(forecasts, "size", None) == 0


@dataclass(frozen=True)
class ForecastSource:
    """A forecaster, if there is one, with its history. A change gives a new source."""

    steps: int
    step_minutes: int
    forecaster: Forecaster | None = None
    online: OnlineForecaster | None = None

    def using(
        self, wanted: Any, agents_own: Forecaster | None, history: Site | None, scheme: str
    ) -> "ForecastSource":
        """The source for `Dispatcher`'s arguments, with no history yet."""
        name = None if wanted is None else forecaster_name(wanted)
        if name is None:
            wanted = agents_own if agents_own and agents_own.from_measurements else None
        elif name not in ("fitted", "persistence", "supplied"):
            raise ValueError(
                "forecaster must be 'fitted', 'persistence' or 'supplied', as a running plant has "
                f"no {name} forecasts; give your own to dispatch, round by round"
            )
        elif name == "fitted" and isinstance(wanted, str) and history is None:
            raise ValueError("forecaster='fitted' needs history=, the site's past loads, to fit on")
        if wanted is None or name == "supplied":
            return self
        sizes = {"steps": self.steps, "step_minutes": self.step_minutes}
        forecaster = as_forecaster(wanted, history, **sizes, scheme=scheme)
        return replace(self, forecaster=forecaster).cleared()

    def cleared(self) -> "ForecastSource":
        return replace(self, online=None if self.forecaster is None else self.forecaster.online())

    def primed(self, history: Site, until: int | None) -> "ForecastSource":
        source = self.cleared()
        if source.online is None:
            raise ValueError(
                "a history is of use only to a forecaster; give forecaster='fitted', or an agent "
                "that was trained on fitted forecasts"
            )
        source.online.prime(history, until)
        return source

    def after(
        self, load: float, given: Any, measured: Mapping[str, Any]
    ) -> tuple["ForecastSource", Floats | ValueError]:
        """The source after this round, and the round's forecasts or why there are none."""
        source = replace(self, online=copy.copy(self.online))
        own: Floats | ValueError | None = None
        if source.online is not None:
            try:
                own = source.online.update(load, **measured)
            except ValueError as error:
                own = error
                source.online.update(load)  # the history keeps in step with the rounds
        return source, own if own is not None and omitted(given) else self._checked(given)

    def _checked(self, given: Any) -> Floats | ValueError:
        try:
            ahead = np.empty(0) if omitted(given) else numbers("forecasts", given)
        except ValueError as error:
            return error
        if len(ahead) == self.steps:
            return ahead
        hint = "" if len(ahead) else "; forecaster= would make them from the measurements"
        return ValueError(f"forecasts must hold {self.steps} loads, got {len(ahead)}{hint}")

    def state(self) -> dict[str, Any] | None:
        if self.forecaster is None or self.online is None:
            return None
        return {"forecaster": self.forecaster.to_json(), **self.online.state()}

    def restored(self, saved: Mapping[str, Any] | None) -> "ForecastSource":
        """Go on from `state`. A forecaster of the saved kind that is here already takes over."""
        if saved is None:
            return self
        forecaster = forecaster_from_json(saved["forecaster"])
        as_forecaster(forecaster, steps=self.steps).require_step(self.step_minutes)
        if self.forecaster and self.forecaster.name == forecaster.name:
            forecaster = self.forecaster
        online = forecaster.online()
        online.restore(saved)
        return replace(self, forecaster=forecaster, online=online)
