"""From what `forecaster=` was given, or what was saved, to a forecaster."""

from __future__ import annotations

import reprlib
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from soo_gym._support import limits
from soo_gym._support.checks import choice, integer
from soo_gym.data.loading import SiteData, load_site
from soo_gym.data.splits import CHRONOLOGICAL
from soo_gym.data.steps import STEP_MINUTES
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
    forecaster: ForecasterLike,
    data: SiteData | None = None,
    steps: int = 10,
    *,
    step_minutes: int | None = None,
    scheme: str = CHRONOLOGICAL,
) -> Forecaster:
    """The forecaster that an environment on `data` would use.

    Args:
        forecaster: One of `FORECASTERS`, an array with a row a step, or a `Forecaster` to check.
        data: A `Site`, a file's path, a DataFrame or net loads in MW; None is the bundled year.
        steps: How many steps it looks ahead.
        step_minutes: The length of a step; None is that of `data`, or else of `forecaster`.
        scheme: How `data` is split, as "fitted" learns from the training split alone:
            "chronological", or "weekly" as on GridMicrogrid-v0.

    >>> from soo_gym.data import load_site
    >>> site = load_site([3.0, 5.0, 4.0])
    >>> as_forecaster("persistence", site, 2).predict(site).tolist()
    [[3.0, 3.0], [5.0, 5.0], [4.0, 4.0]]
    """
    name = forecaster_name(forecaster)
    steps = integer("forecast_steps", steps, 0, limits.FORECAST_STEPS)
    if step_minutes is None and data is None and isinstance(forecaster, Forecaster):
        step_minutes = forecaster.step_minutes
    site = load_site(data, step_minutes)
    if isinstance(forecaster, Forecaster):
        if forecaster.steps != steps:
            raise ValueError(
                f"forecaster looks {forecaster.steps} steps ahead, and forecast_steps is {steps}"
            )
        forecaster.require_step(site.step_minutes)
        return forecaster
    if name == "fitted":
        return Fitted.fit(site, steps, scheme)
    if name == "array":
        limits.check_size("the data's steps × forecast_steps", len(site.net_load), steps)
        table = checked_table("forecaster", forecaster, site.net_load, steps)
        return Table(steps, table, site.step_minutes)
    return _UNFITTED[name](steps, site.step_minutes)


def forecaster_from_json(saved: dict[str, Any]) -> Forecaster:
    """Build the forecaster whose `to_json` gave `saved`."""
    try:
        if not isinstance(saved, dict):
            raise TypeError(f"expected a dict, got {reprlib.repr(saved)}")
        version = integer("its version", saved["version"], 1)
        if version <= VERSION:
            name = choice("its name", saved["name"], (*FORECASTERS, "array"))
            if version == 1:
                saved = saved | {"step_minutes": STEP_MINUTES, "scheme": CHRONOLOGICAL}
            if name == "fitted":
                return Fitted.from_json(saved)
            return _UNFITTED[name](saved["steps"], step_minutes=saved["step_minutes"])
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the saved forecaster is damaged: {cause}") from None
    raise ValueError(
        f"the saved forecaster has format version {version}, and this release reads up to "
        f"{VERSION}; upgrade soo-gym"
    )
