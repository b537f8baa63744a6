"""The forecasters that learn nothing: the true future, the present, and the user's own."""

import reprlib
import warnings
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.forecasts.forecaster import Forecaster
from soo_gym.forecasts.parts import add_up, known_parts

_FEW_MISSING = 0.05  # the share of supplied forecasts that may be filled without a warning


def held(values: Floats) -> Floats:
    """`values` with each NaN replaced by the last number before it in its row."""
    latest = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(latest, axis=-1), axis=-1)


def ahead(values: Floats, steps: int) -> Floats:
    """Row t holds the `steps` values after t, with NaN past the end. It is a read-only view."""
    padded = np.concatenate([values, np.full(steps, np.nan)])
    return np.lib.stride_tricks.sliding_window_view(padded, steps + 1)[:, 1:]


def checked_table(name: str, values: Any, loads: Floats, steps: int) -> Floats:
    """A copy of the user's forecasts of `loads`. Only the rows of a gap may hold NaN."""
    shape = (*loads.shape, steps)
    expected = f"an array of shape {shape}, whose row t holds the {steps} loads after step t"
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        table = np.array(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan), order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {expected}, got {reprlib.repr(values)}") from None
    if table.shape != shape:
        raise ValueError(f"{name} must be {expected}, got shape {table.shape}")
    bad = ~np.isfinite(table) & ~np.isnan(loads)[..., None]
    if bad.any():
        place = np.argwhere(bad)[0]
        raise ValueError(
            f"{name} must be finite wherever the load is known, got {table[tuple(place)]} at "
            f"index {place.tolist()}"
        )
    return table


class Exact(Forecaster):
    """The true future, which no site has. The last load before a gap or the end is held."""

    name, description = "exact", "exact forecasts (the true future)"

    def _predict(self, site: Site, rows: slice) -> Floats:
        loads = site.net_load[rows]
        future = np.column_stack([loads, ahead(loads, self.steps)])
        future[np.logical_or.accumulate(np.isnan(future), axis=1)] = np.nan
        return held(future)[:, 1:]


class Persistence(Forecaster):
    """The load stays as it is."""

    name, description = "persistence", "persistence forecasts (the load stays as it is)"
    from_measurements = True

    def _predict(self, site: Site, rows: slice) -> Floats:
        return np.repeat(site.net_load[rows, None], self.steps, axis=1).astype(np.float64)

    def predict_parts(
        self, site: Site, first: int = 0, stop: int | None = None
    ) -> dict[str, Floats]:
        rows = self._rows(site, first, stop)
        parts, net_load = known_parts(site, rows), site.net_load[rows]
        if (
            not parts
            or not (add_up(net_load, parts, float(np.nanstd(net_load))) | np.isnan(net_load)).all()
        ):
            return super().predict_parts(site, first, stop)
        return {k: self.predict(Site(x, step_minutes=self.step_minutes)) for k, x in parts.items()}


class Supplied(Forecaster):
    """The forecasts that came with the site. A missing one repeats the value a step nearer."""

    name, description = "supplied", "the site's supplied forecasts"

    def _predict(self, site: Site, rows: slice) -> Floats:
        loads, table = site.net_load[rows], site.supplied_forecasts(self.steps)[rows]
        wanted = ~np.isnan(ahead(loads, self.steps) + loads[:, None])
        missing = np.isnan(table[wanted]).mean() if wanted.any() else 0.0
        if missing == 1:
            raise ValueError(
                "forecaster='supplied' expects forecasts issued before their time, and the site "
                f"has none for steps {rows.start} to {rows.stop - 1}"
            )
        if missing > _FEW_MISSING:
            warnings.warn(
                f"the site has no forecast for {missing:.0%} of what steps {rows.start} to "
                f"{rows.stop - 1} look ahead to; the latest known value stands in for them",
                stacklevel=3,
            )
        return held(np.column_stack([loads, table]))[:, 1:]


class Table(Forecaster):
    """An array of the user's, with a row for each step of one site. It is not stored in JSON."""

    name, description = "array", "forecasts given as an array"

    def __init__(
        self, steps: int, table: Floats | None = None, step_minutes: int = STEP_MINUTES
    ) -> None:
        super().__init__(steps, step_minutes)
        self.table = table

    def _predict(self, site: Site, rows: slice) -> Floats:
        if self.table is None:
            raise ValueError("an array of forecasts is not saved; pass it as forecaster= again")
        if len(self.table) != len(site.net_load):
            raise ValueError(
                f"forecaster has {len(self.table)} rows, and the data {len(site.net_load)} steps"
            )
        return checked_table("forecaster", self.table[rows], site.net_load[rows], self.steps)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table) or self.to_json() != other.to_json():
            return False
        if self.table is None or other.table is None:
            return self.table is other.table
        return np.array_equal(self.table, other.table, equal_nan=True)

    __hash__ = Forecaster.__hash__
