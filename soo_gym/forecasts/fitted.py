"""The forecaster that is learnt from a site's training split."""

import hashlib
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, choice, integer
from soo_gym.data.site import Site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts.features import MEMORY, WEEK
from soo_gym.forecasts.forecaster import Forecaster
from soo_gym.forecasts.online import SERIES
from soo_gym.forecasts.regression import Regression

_SIGNS = {"demand": 1.0, "wind": -1.0, "solar": -1.0}  # in net load
_LONGEST = 2**17  # steps learnt from, the latest: nearly four years
_KEPT = 8
_fits: dict[Any, "Fitted"] = {}  # the latest, since a run makes many environments of one site


class Fitted(Forecaster):
    """A regression each for demand, wind and solar, and one for net load where they are unknown.

    It uses the time of day only if the site has time stamps. `utc_offset` is that of the training
    site's clock in minutes, if its stamps had one.
    """

    name, description = "fitted", "fitted forecasts (a regression on the site's past)"
    from_measurements, memory = True, MEMORY

    def __init__(self, steps: int, models: dict[str, Regression], utc_offset: int | None) -> None:
        super().__init__(_horizon(steps))
        self._models, self._utc_offset = models, utc_offset

    @classmethod
    def fit(cls, site: Site, steps: int) -> "Fitted":
        """Learn from the training split of `site`, and from nothing else."""
        steps, known = _horizon(steps), split_steps(site.net_load, "train")
        stop = int(known[-1]) + 1 if len(known) else 0
        rows = slice(max(stop - _LONGEST, 0), stop)
        series = {name: _known(site, name, rows) for name in SERIES}
        series = {name: values for name, values in series.items() if not np.isnan(values).all()}
        if not _add_up(series):
            series = {"net_load": _known(site, "net_load", rows)}
        offset = None if site.start is None else site.start.utcoffset()
        minutes = None if offset is None else round(offset.total_seconds() / 60)
        phase = _phase(site, rows.start, minutes)
        digest = hashlib.sha256(np.array(list(series.values())).tobytes()).digest()
        key = digest, *series, steps, phase, minutes
        fitted = _fits.get(key)
        if fitted is None:
            models = {name: Regression.fit(x, steps, phase) for name, x in series.items()}
            fitted = _fits[key] = cls(steps, models, minutes)
            for old in list(_fits)[:-_KEPT]:
                _fits.pop(old, None)
        return fitted

    def _predict(self, site: Site, rows: slice) -> Floats:
        table = np.full((rows.stop - rows.start, self.steps), np.nan)
        if parts := self._parts(site):
            table[:] = site.net_load[rows, None]
            for name in parts:
                now = getattr(site, name)[rows, None]
                table += _SIGNS[name] * (self._forecast(site, name, rows) - now)
        lacking = np.isnan(table).any(axis=1) & ~np.isnan(site.net_load[rows])
        if lacking.any():
            table[lacking] = self._forecast(site, "net_load", rows)[lacking]
        return table

    def predict_parts(
        self, site: Site, first: int = 0, stop: int | None = None
    ) -> dict[str, Floats]:
        rows, parts = self._rows(site, first, stop), self._parts(site)
        gaps = np.isnan(site.net_load[rows])
        if not parts or any((np.isnan(getattr(site, name)[rows]) & ~gaps).any() for name in parts):
            return super().predict_parts(site, first, stop)
        return {name: self._forecast(site, name, rows) for name in parts}

    def _parts(self, site: Site) -> list[str]:
        """The parts that were learnt, if the site has just those."""
        learnt = [name for name in _SIGNS if name in self._models]
        present = [name for name in _SIGNS if getattr(site, name) is not None]
        return learnt if learnt == present else []

    def _forecast(self, site: Site, name: str, rows: slice) -> Floats:
        start = max(rows.start + 1 - MEMORY, 0)
        series = _known(site, name, slice(start, rows.stop))
        rows = slice(rows.start - start, len(series))
        phase = _phase(site, start, self._utc_offset)
        table = self._models[name].predict(series, rows, self.steps, phase)
        return table if name == "net_load" else np.maximum(table, np.minimum(series[rows, None], 0))

    def to_json(self) -> dict[str, Any]:
        models = {name: model.to_json() for name, model in self._models.items()}
        return super().to_json() | {"utc_offset": self._utc_offset, "models": models}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Fitted":
        steps, offset = _horizon(saved["steps"]), saved["utc_offset"]
        models = {
            choice("a model's name", name, SERIES): Regression.from_json(model, steps)
            for name, model in saved["models"].items()
        }
        if "net_load" not in models:
            raise KeyError("net_load")
        return cls(
            steps, models, offset if offset is None else integer("utc_offset", offset, -1439, 1439)
        )


def _horizon(steps: int) -> int:
    return integer("forecast_steps of the fitted forecaster", steps, 0, WEEK)


def _known(site: Site, name: str, rows: slice) -> Floats:
    """One of the site's series, with NaN in the net load's gaps, or throughout if it has none."""
    values = getattr(site, name)
    gaps = np.isnan(site.net_load[rows])
    return np.where(gaps, np.nan, np.nan if values is None else values[rows]).astype(np.float64)


def _add_up(series: dict[str, Floats]) -> bool:
    """Whether two or more parts are there, and explain nearly all of the net load's movement."""
    if len(series) < 3:
        return False
    net = series["net_load"]
    rest = net - sum(sign * series.get(name, 0.0) for name, sign in _SIGNS.items())
    known = ~np.isnan(rest)
    return bool(known.any() and np.ptp(rest[known]) <= 0.01 * np.ptp(net[known]))


def _phase(site: Site, step: int, utc_offset: int | None) -> int | None:
    """Which step of its day `step` is, on the training site's clock; None without time stamps."""
    start = site.start
    if start is None:
        return None
    if start.tzinfo is not None and utc_offset is not None:
        start = start.astimezone(timezone(timedelta(minutes=utc_offset)))
    return (4 * start.hour + start.minute // 15 + step) % 96
