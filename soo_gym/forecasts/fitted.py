"""The forecaster that is learnt from a site's training split."""

import hashlib
from datetime import timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice, integer
from soo_gym.data.site import SIGNS, Site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts.features import DAY, MEMORY, WEEK
from soo_gym.forecasts.forecaster import Forecaster
from soo_gym.forecasts.parts import SERIES, add_up, known, known_parts
from soo_gym.forecasts.regression import Regression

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
        self._parts = [name for name in SIGNS if name in models]

    @classmethod
    def fit(cls, site: Site, steps: int) -> "Fitted":
        """Learn from the training split of `site`, and from nothing else."""
        steps, training = _horizon(steps), split_steps(site.net_load, "train")
        stop = int(training[-1]) + 1 if len(training) else 0
        rows = slice(max(stop - _LONGEST, 0), stop)
        net_load = known(site, "net_load", rows)
        parts = known_parts(site, rows)
        if parts:
            whole = add_up(net_load, parts, float(np.nanstd(net_load)))
            parts = parts if 2 * whole.sum() >= np.count_nonzero(~np.isnan(net_load)) else {}
        series = {"net_load": net_load, **parts}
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
        table = np.repeat(site.net_load[rows, None], self.steps, axis=1).astype(np.float64)
        whole = self._whole(site, rows)
        for name in self._parts if whole.any() else ():
            change = self._forecast(site, name, rows) - getattr(site, name)[rows, None]
            table += SIGNS[name] * change
        if (lacking := ~whole & ~np.isnan(site.net_load[rows])).any():
            table[lacking] = self._forecast(site, "net_load", rows)[lacking]
        return table

    def predict_parts(
        self, site: Site, first: int = 0, stop: int | None = None
    ) -> dict[str, Floats]:
        rows = self._rows(site, first, stop)
        whole = self._whole(site, rows)
        if not whole.any() or not (whole | np.isnan(site.net_load[rows])).all():
            return super().predict_parts(site, first, stop)
        return {name: self._forecast(site, name, rows) for name in self._parts}

    def _whole(self, site: Site, rows: slice) -> NDArray[np.bool_]:
        """At which steps the parts that were learnt are known, and make up the net load."""
        parts = {name: known(site, name, rows) for name in self._parts}
        return add_up(site.net_load[rows], parts, self._models["net_load"].scale)

    def _forecast(self, site: Site, name: str, rows: slice) -> Floats:
        start = max(rows.start + 1 - MEMORY, 0)
        series = known(site, name, slice(start, rows.stop))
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


def _phase(site: Site, step: int, utc_offset: int | None) -> int | None:
    """Which step of its day `step` is, on the training site's clock; None without time stamps."""
    start = site.start
    if start is None:
        return None
    if start.tzinfo is not None and utc_offset is not None:
        start = start.astimezone(timezone(timedelta(minutes=utc_offset)))
    return ((60 * start.hour + start.minute) * DAY // (24 * 60) + step) % DAY
