"""A forecaster at a running plant, where the measurements come one round at a time."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from typing import Any, Protocol

import numpy as np

from soo_gym._support.checks import Floats, integer, number
from soo_gym.data.loading import SiteData, load_site
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.forecasts.parts import SERIES


class ForecastModel(Protocol):
    @property
    def memory(self) -> int: ...

    def predict(self, site: Site, first: int = 0, stop: int | None = None) -> Floats: ...


class OnlineForecaster:
    """Keeps the latest `forecaster.memory` rounds, and forecasts from them as an environment does.

    >>> from soo_gym.forecasts import as_forecaster
    >>> as_forecaster("persistence", steps=3).online().update(2.5).tolist()
    [2.5, 2.5, 2.5]
    """

    def __init__(self, forecaster: ForecastModel) -> None:
        self.forecaster = forecaster
        self._minutes: int = getattr(forecaster, "step_minutes", STEP_MINUTES)
        self._step = timedelta(minutes=self._minutes)
        self.reset()

    def reset(self) -> None:
        """Forget the history and the time."""
        self._history = np.empty((len(SERIES), 0))
        self._due: datetime | None = None  # the time of the next round

    def update(
        self,
        net_load: float,
        *,
        demand: float | None = None,
        wind: float | None = None,
        solar: float | None = None,
        time: datetime | None = None,
    ) -> Floats:
        """Take this round's measurements in MW, and return the forecasts of the next net loads.

        A part that is None or NaN counts as not measured. Each call is a new round. Once `time`
        is known it advances by itself, and the rounds that a later one leaves out are a gap.
        """
        parts = [_measured(*part) for part in zip(SERIES[1:], (demand, wind, solar), strict=True)]
        latest = np.array([number("net_load", net_load), *parts])
        now = self._due if time is None else _checked_time("time", time)
        missed = 0
        if now is not None and self._due is not None:
            if (now.tzinfo is None) != (self._due.tzinfo is None):
                # Stamps without an offset are on the site's own clock.
                missed = round(
                    (now.replace(tzinfo=None) - self._due.replace(tzinfo=None)) / self._step
                )
            else:
                missed = round((now - self._due) / self._step)
        history = self._joined(self._gap(max(missed, 0)), latest[:, None])
        last = history.shape[1] - 1
        start = None if now is None else now - last * self._step
        site = Site(
            history[0], history[1], history[2], history[3], start, step_minutes=self._minutes
        )
        forecasts = self.forecaster.predict(site, last)[0]
        self._history, self._due = history, None if now is None else now + self._step
        return np.asarray(forecasts)

    def skip(self, rounds: int = 1) -> None:
        """Let rounds pass without a measurement."""
        rounds = integer("rounds", rounds, 0, 10**7)
        self._history = self._joined(self._gap(rounds))
        self._due = None if self._due is None else self._due + rounds * self._step

    def prime(self, history: SiteData, until: int | None = None) -> None:
        """Start again from the rounds before the next: any `data`, or its first `until` steps.

        Data with another step are resampled to the forecaster's, in which `until` counts.
        """
        if history is None:
            raise ValueError("history must be a site's data, got None")
        site = load_site(history, self._minutes)
        length = len(site.net_load)
        stop = length if until is None else integer("until", until, 0, length)
        rows = slice(max(stop - self.forecaster.memory, 0), stop)
        due = None if site.start is None else _checked_time("start", site.start) + stop * self._step
        self._history, self._due = self._gap(stop), due
        for row, name in zip(self._history, SERIES, strict=True):
            if (values := getattr(site, name)) is not None:
                row[:] = values[rows]

    def _gap(self, rounds: int) -> Floats:
        return np.full((len(SERIES), min(rounds, self.forecaster.memory)), np.nan)

    def _joined(self, *rounds: Floats) -> Floats:
        return np.hstack([self._history, *rounds])[:, -self.forecaster.memory :]

    def state(self) -> dict[str, Any]:
        """The history and the time as plain values, with None for what was not measured."""
        history = {
            name: np.where(np.isnan(row), None, row).tolist()  # type: ignore[call-overload]
            for name, row in zip(SERIES, self._history, strict=True)
            if name == "net_load" or not np.isnan(row).all()
        }
        return {"history": history, "due": None if self._due is None else self._due.isoformat()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from what `state` returned."""
        try:
            saved, due = dict(state["history"]), state["due"]
            due = None if due is None else _checked_time("due", datetime.fromisoformat(due))
            history = self._gap(len(saved["net_load"]))
            for name, values in saved.items():
                if name not in SERIES or not isinstance(values, list):
                    raise ValueError(f"it has {name!r}, which is no list of measurements")
                if len(values) != history.shape[1]:
                    raise ValueError(
                        f"{name} must hold {history.shape[1]} values, got {len(values)}"
                    )
                history[SERIES.index(name)] = [_measured(name, value) for value in values]
        except (IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"the forecaster's history is damaged: {cause}") from None
        self._history, self._due = history, due


def _measured(name: str, value: Any) -> float:
    unknown = value is None or (isinstance(value, float | np.floating) and np.isnan(value))
    return np.nan if unknown else number(name, value)


def _checked_time(name: str, time: Any) -> datetime:
    """A plain datetime with a fixed offset, so that adding steps to it ignores clock changes."""
    if not isinstance(time, datetime) or not 1000 <= time.year <= 9000:
        raise ValueError(f"{name} must be a datetime, got {reprlib.repr(time)}")
    offset = time.utcoffset()
    zone = None if offset is None else timezone(offset)
    return datetime(*time.timetuple()[:6], tzinfo=zone)
