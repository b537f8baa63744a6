"""Ridge regression of one series' coming changes on what is known at the step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats, number, numbers
from soo_gym.forecasts import features
from soo_gym.forecasts.features import DEPTHS, GRAIN, History, Steps

_CLOCK_DEPTH = 3  # with more days of history than this, they tell the time as well as a clock
_WEIGHT_LIMIT = 256.0  # keeps the sums of features × weights exact
_RIDGES = 10.0 ** np.arange(-4, 3)  # in units of each feature's own sum of squares
# More ridge, worth so many examples. A short record has many moves but few kinds of weather.
_DOUBT, _SLOW_DOUBT = 100, 1000
_FOLDS = 4
_SHALLOW_ROWS = 6000  # examples for the depths that serve only while history is short
_LEAST_ROWS = 48  # with fewer examples, a depth is not fitted
_MOST_VALUES = 2**18  # examples × leads worked on at a time

Variant = tuple[int, bool]
"""The days of history that some weights need, and whether they need the time of day."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The forecast of a series is its present value plus a weighted sum of features.

    Each step uses the deepest variant that its history allows, and persistence if there is none.
    A variant's weights have a row for each lead: the shared features', then the lead's own.
    """

    centre: float
    scale: float
    levels: Floats
    roughness: float
    weights: dict[Variant, Floats]
    day: int  # in steps

    @classmethod
    def fit(cls, series: Floats, leads: int, phase: int | None, day: int) -> "Regression":
        """Learn from all of `series`, whose first step is step `phase` of a day, if known."""
        known = series[~np.isnan(series)]
        if not leads or len(known) < _LEAST_ROWS or not 0 < np.ptp(known) < 1e100:
            return cls(0.0, 1.0, np.zeros(5), 1.0, {}, day)
        centre, scale = float(known.mean()), float(known.std()) or 1.0
        x = (series - centre) / scale
        levels = features.rounded(np.nanquantile(x, [0, 0.25, 0.5, 0.75, 1]))
        roughness = max(float(np.abs(np.diff(known)).mean()) / scale, GRAIN)
        history = History(x, levels, roughness, day)
        gaps = np.r_[0, np.cumsum(np.isnan(x))]
        steps = np.flatnonzero(gaps[leads + 1 :] == gaps[: -leads - 1])
        steps = steps[_sample(len(steps), max(_MOST_VALUES // leads, 2048))]
        recent, weights = history.recent(steps), {}
        for depth, usable in history.depths(steps):
            rows = np.flatnonzero(usable)
            if len(rows) < _LEAST_ROWS:
                continue
            if depth < DEPTHS[-1]:
                rows = rows[_sample(len(rows), _SHALLOW_ROWS)]
            at = steps[rows]
            shared = np.r_[recent.take(rows, axis=1), history.seasonal(at, depth)]
            own = history.coming(at, depth, leads)
            changes = x[at + np.arange(1, leads + 1)[:, None]] - x[at]
            weights[depth, False] = _ridge(shared, own, changes)
            if phase is not None and depth <= _CLOCK_DEPTH:
                shared = np.r_[shared, features.time_of_day(at, phase, day)]
                weights[depth, True] = _ridge(shared, own, changes)
        return cls(centre, scale, levels, roughness, weights, day)

    def predict(self, series: Floats, rows: slice, leads: int, phase: int | None) -> Floats:
        """The forecasts made at these steps of `series`, shape (steps, leads)."""
        table = np.repeat(series[rows, None], leads, axis=1).astype(np.float64)
        size = max(_MOST_VALUES // max(leads, 8), 2048)
        for first in range(rows.start, rows.stop, size) if self.weights else ():
            start, stop = (
                max(first + 1 - features.memory(self.day), 0),
                min(first + size, rows.stop),
            )
            steps = np.arange(first - start, stop - start)
            clock = None if phase is None else phase + start
            changes = self._changes(series[start:stop], steps, leads, clock)
            table[first - rows.start : stop - rows.start] += self.scale * changes.T
        return table

    def _changes(self, series: Floats, steps: Steps, leads: int, phase: int | None) -> Floats:
        with np.errstate(over="ignore"):  # an absurd value is clipped next
            standard = (series - self.centre) / self.scale
            history = History(standard, self.levels, self.roughness, self.day)
        changes, waiting = np.zeros((leads, len(steps))), np.ones(len(steps), dtype=bool)
        for depth, usable in reversed(list(history.depths(steps))):
            chosen = usable & waiting
            if (depth, False) not in self.weights or not chosen.any():
                continue
            waiting &= ~chosen
            at, weights = steps[chosen], self.weights[depth, False]
            shared = np.r_[history.recent(at), history.seasonal(at, depth)]
            if phase is not None and (depth, True) in self.weights:
                shared = np.r_[shared, features.time_of_day(at, phase, self.day)]
                weights = self.weights[depth, True]
            own = np.einsum(
                "lf,fls->ls", weights[:, len(shared) :], history.coming(at, depth, leads)
            )
            changes[:, chosen] = weights[:, : len(shared)] @ shared + own
        return changes

    def to_json(self) -> dict[str, Any]:
        """Plain values; weights are whole multiples of `GRAIN`, which keeps them short."""
        weights = {
            _key(variant): (values / GRAIN).astype(int).tolist()
            for variant, values in self.weights.items()
        }
        sizes = {name: getattr(self, name) for name in ("centre", "scale", "roughness")}
        return sizes | {"levels": self.levels.tolist(), "weights": weights}

    @classmethod
    def from_json(cls, saved: dict[str, Any], leads: int, day: int) -> "Regression":
        levels = numbers("levels", saved["levels"])
        if (
            len(levels) != 5
            or (np.diff(levels) < 0).any()
            or (levels != features.rounded(levels)).any()
        ):
            raise ValueError(f"levels must be 5 rising values in standard units, got {levels}")
        variants = {_key((d, clock)): (d, clock) for d in DEPTHS for clock in (False, True)}
        weights = {}
        for key, rows in saved["weights"].items():
            if key not in variants:
                raise ValueError(f"it has unknown weights, {key!r}")
            values = numbers(f"weights {key!r}", rows, (2,)) * GRAIN
            shape = leads, sum(features.widths(*variants[key]))
            if values.shape != shape or (values != features.rounded(values, _WEIGHT_LIMIT)).any():
                raise ValueError(
                    f"weights {key!r} must be whole numbers in range, of shape {shape}"
                )
            weights[variants[key]] = values
        scale, roughness = (number(k, saved[k], 0, above=True) for k in ("scale", "roughness"))
        return cls(number("centre", saved["centre"]), scale, levels, roughness, weights, day)


def _sample(count: int, most: int) -> Steps:
    """At most `most` of `count` places, in order. They are not evenly spaced, as hours are."""
    return np.sort((np.arange(count) * 0.6180339887498949 % 1).argsort()[:most])


def _key(variant: Variant) -> str:
    return f"{variant[0]} days" + " and clock" * variant[1]


def _ridge(shared: Floats, own: Floats, changes: Floats) -> Floats:
    """Each lead's weights, shrunk towards persistence as far as cross-validation advises.

    The folds are stretches of time, because neighbouring steps are nearly copies of each other.
    """
    bounds = np.linspace(0, shared.shape[1], _FOLDS + 1).astype(int)
    parts = map(slice, bounds[:-1], bounds[1:])
    folds = np.array([_products(shared[:, p], own[..., p], changes[:, p]) for p in parts])
    whole, leads = folds.sum(axis=0), len(changes)
    tried = np.unique([0, leads // 2, leads - 1])
    held_out, errors = folds[:, tried], []
    for ridge in _RIDGES:
        weights = _solve(whole[tried] - held_out, ridge)
        residual = np.concatenate([weights, np.full((_FOLDS, len(tried), 1), -1.0)], axis=-1)
        squares = np.einsum("klf,klfg,klg->l", residual, held_out, residual)
        errors.append((squares / (whole[tried, -1, -1] + GRAIN)).sum())
    return features.rounded(_solve(whole, _RIDGES[np.argmin(errors)]), _WEIGHT_LIMIT)


def _products(shared: Floats, own: Floats, changes: Floats) -> Floats:
    """For each lead, the sums of products among the features and, last, the change."""
    rest = np.concatenate([own, changes[None]]).swapaxes(0, 1)
    mixed = rest @ shared.T
    common = np.broadcast_to(shared @ shared.T, (len(rest), len(shared), len(shared)))
    return np.block([[common, mixed.swapaxes(1, 2)], [mixed, rest @ rest.swapaxes(1, 2)]])


def _solve(products: Floats, ridge: float) -> Floats:
    gram, moments = products[..., :-1, :-1], products[..., :-1, -1:]
    # A feature that hardly occurred in training must not get a huge weight.
    squares = np.diagonal(gram, axis1=-2, axis2=-1) + 1e-3 * gram[..., :1, 0]
    doubt = np.where(np.arange(gram.shape[-1]) < features.SLOW, _SLOW_DOUBT, _DOUBT)
    penalty = ((ridge + doubt / gram[..., :1, 0]) * squares)[..., None] * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(gram + penalty, moments)[..., 0])
