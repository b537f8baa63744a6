"""From what `forecaster=` was given, or what was saved, to a forecaster."""

from __future__ import annotations

import reprlib
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from soo_gym._support import limits
from soo_gym._support.checks import choice, integer
from soo_gym.data.loading import SiteData, load_site
from soo_gym.forecasts.fitted import Fitted
from soo_gym.forecasts.forecaster import VERSION, Forecaster
from soo_gym.forecasts.simple import Exact, Persistence, Supplied, Table, checked_table

FORECASTERS = ("exact", "persistence", "fitted", "supplied")
ForecasterLike: TypeAlias = str | ArrayLike | Forecaster
_UNFITTED: dict[str, type[Forecaster]] = {
    "exact": Exact,
    "persistence": Persistence,
    "supplied": Supplied,
    "array": Table,
}


def forecaster_name(forecaster: ForecasterLike) -> str:
    """One of `FORECASTERS`, or "array". Nothing is fitted."""
    if isinstance(forecaster, Forecaster):
        return forecaster.name
    if isinstance(forecaster, str) and forecaster in FORECASTERS:
        return forecaster
    if isinstance(forecaster, str) or not hasattr(forecaster, "__len__"):
        raise ValueError(
            f"forecaster must be {', '.join(map(repr, FORECASTERS))} or an array of shape "
            f"(len(data), forecast_steps), got {reprlib.repr(forecaster)}"
        )
    return "array"


def as_forecaster(
    forecaster: ForecasterLike, data: SiteData | None = None, steps: int = 10
) -> Forecaster:
    """The forecaster of `steps` loads that an environment on `data` would use.

    >>> from soo_gym.data import SiteData, load_site
    >>> site = load_site([3.0, 5.0, 4.0])
    >>> as_forecaster("persistence", site, 2).predict(site).tolist()
    [[3.0, 3.0], [5.0, 5.0], [4.0, 4.0]]
    """
    name = forecaster_name(forecaster)
    steps = integer("forecast_steps", steps, 0, limits.FORECAST_STEPS)
    if isinstance(forecaster, Forecaster):
        if forecaster.steps != steps:
            raise ValueError(
                f"forecaster looks {forecaster.steps} steps ahead, and forecast_steps is {steps}"
            )
        return forecaster
    if name == "fitted":
        return Fitted.fit(load_site(data), steps)
    if name == "array":
        loads = load_site(data).net_load
        limits.check_size("the data's steps × forecast_steps", len(loads), steps)
        return Table(steps, checked_table("forecaster", forecaster, loads, steps))
    return _UNFITTED[name](steps)


def forecaster_from_json(saved: dict[str, Any]) -> Forecaster:
    """Build the forecaster whose `to_json` gave `saved`."""
    try:
        if not isinstance(saved, dict):
            raise TypeError(f"expected a dict, got {reprlib.repr(saved)}")
        version = integer("its version", saved["version"], 1)
        if version <= VERSION:
            name = choice("its name", saved["name"], (*FORECASTERS, "array"))
            return Fitted.from_json(saved) if name == "fitted" else _UNFITTED[name](saved["steps"])
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the saved forecaster is damaged: {cause}") from None
    raise ValueError(
        f"the saved forecaster has format version {version}, and this release reads up to "
        f"{VERSION}; upgrade soo-gym"
    )
