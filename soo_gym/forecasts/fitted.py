"""The forecaster that is learnt from a site's training split."""

import hashlib
from datetime import timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice, integer
from soo_gym.data.site import SIGNS, Site
from soo_gym.data.splits import CHRONOLOGICAL, WEEKLY, episode_steps, split_steps
from soo_gym.data.steps import DAY_MINUTES, check_step
from soo_gym.forecasts import features
from soo_gym.forecasts.forecaster import Forecaster
from soo_gym.forecasts.parts import SERIES, add_up, known, known_parts
from soo_gym.forecasts.regression import Regression

_LONGEST = 1_966_080  # minutes learnt from, the latest: nearly four years
_KEPT = 8
_fits: dict[Any, "Fitted"] = {}  # the latest, since a run makes many environments of one site


class Fitted(Forecaster):
    """A regression each for demand, wind and solar, and one for net load where they are unknown.

    It uses the time of day only if the site has time stamps. `utc_offset` is that of the training
    site's clock in minutes, if its stamps had one. `scheme` is how that site was split.

    Under the weekly scheme, whose environment looks half a day ahead, the parts are regressed as
    square roots. That weighs errors at low values more, as at dawn and dusk, where a battery's
    plan is decided. The other scheme's environments would change if it did the same.
    """

    name, description = "fitted", "fitted forecasts (a regression on the site's past)"
    from_measurements = True

    def __init__(
        self,
        steps: int,
        step_minutes: int,
        scheme: str,
        models: dict[str, Regression],
        utc_offset: int | None,
    ) -> None:
        super().__init__(steps, step_minutes)
        self.scheme, self.memory = scheme, features.memory(DAY_MINUTES // step_minutes)
        self._models, self._utc_offset = models, utc_offset
        self._parts = [name for name in SIGNS if name in models]

    @classmethod
    def fit(cls, site: Site, steps: int, scheme: str = CHRONOLOGICAL) -> "Fitted":
        """Learn from the training split of `site`, and from nothing else."""
        steps, rows = _horizon(steps, site.step_minutes), _training_rows(site, scheme)
        net_load = known(site, "net_load", rows)
        parts = known_parts(site, rows)
        if parts:
            whole = add_up(net_load, parts, float(np.nanstd(net_load)))
            parts = parts if 2 * whole.sum() >= np.count_nonzero(~np.isnan(net_load)) else {}
        series = {"net_load": net_load, **parts}
        for values in series.values():  # no example may span the weeks that were left out
            values[:-1][np.diff(rows) > 1] = np.nan
        offset = None if site.start is None else site.start.utcoffset()
        minutes = None if offset is None else round(offset.total_seconds() / 60)
        phase = _phase(site, int(rows[0]) if len(rows) else 0, minutes)
        digest = hashlib.sha256(np.array(list(series.values())).tobytes()).digest()
        key = digest, *series, steps, site.step_minutes, scheme, phase, minutes
        fitted = _fits.get(key)
        if fitted is None:
            models = {
                name: Regression.fit(
                    _root(x) if _rooted(scheme, name) else x, steps, phase, site.steps_per_day
                )
                for name, x in series.items()
            }
            fitted = _fits[key] = cls(steps, site.step_minutes, scheme, models, minutes)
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
        start = max(rows.start + 1 - self.memory, 0)
        series = known(site, name, slice(start, rows.stop))
        rows = slice(rows.start - start, len(series))
        phase = _phase(site, start, self._utc_offset)
        model = self._models[name]
        if _rooted(self.scheme, name) and model.weights:
            table = model.predict(_root(series), rows, self.steps, phase)
            table *= np.abs(table)
        else:
            table = model.predict(series, rows, self.steps, phase)
        return table if name == "net_load" else np.maximum(table, np.minimum(series[rows, None], 0))

    def to_json(self) -> dict[str, Any]:
        models = {name: model.to_json() for name, model in self._models.items()}
        own = {"scheme": self.scheme, "utc_offset": self._utc_offset, "models": models}
        return super().to_json() | own

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Fitted":
        minutes, offset = check_step(saved["step_minutes"]), saved["utc_offset"]
        steps, day = _horizon(saved["steps"], minutes), DAY_MINUTES // minutes
        models = {
            choice("a model's name", name, SERIES): Regression.from_json(model, steps, day)
            for name, model in saved["models"].items()
        }
        if "net_load" not in models:
            raise KeyError("net_load")
        scheme = choice("scheme", saved["scheme"], (CHRONOLOGICAL, WEEKLY))
        offset = offset if offset is None else integer("utc_offset", offset, -1439, 1439)
        return cls(steps, minutes, scheme, models, offset)


def _horizon(steps: int, step_minutes: int) -> int:
    week = episode_steps(step_minutes, WEEKLY)
    return integer("forecast_steps of the fitted forecaster", steps, 0, week)


def _training_rows(site: Site, scheme: str) -> NDArray[np.intp]:
    """The training split with its gaps. Weeks that are joined keep the weekday and the hour."""
    minutes = site.step_minutes
    training = split_steps(site.net_load, "train", minutes, scheme)
    rows = np.arange(training[-1] + 1 if len(training) else 0)
    if scheme == WEEKLY:
        rows = split_steps(np.zeros(len(rows)), "train", minutes, scheme)
    return rows[-(_LONGEST // minutes) :]


def _rooted(scheme: str, name: str) -> bool:
    return scheme == WEEKLY and name != "net_load"


def _root(values: Floats) -> Floats:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


def _phase(site: Site, step: int, utc_offset: int | None) -> int | None:
    """Which step of its day `step` is, on the training site's clock; None without time stamps."""
    start = site.start
    if start is None:
        return None
    if start.tzinfo is not None and utc_offset is not None:
        start = start.astimezone(timezone(timedelta(minutes=utc_offset)))
    return ((60 * start.hour + start.minute) // site.step_minutes + step) % site.steps_per_day
