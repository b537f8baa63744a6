"""Varied copies of a site's training loads.

One site's demand repeats daily, so a network can learn to tell the time from it and guess what
follows the forecasts. That fails at any other site. The copies take such clues away.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.options import PRICES
from soo_gym.data.site import Site
from soo_gym.data.splits import CHRONOLOGICAL, split_steps
from soo_gym.forecasts import Forecaster, ForecasterLike

Steps = NDArray[np.intp]
_MOST_STEPS = 2**22  # of all copies together; a long record needs fewer
_MOST_FORECASTS = 2**23


def with_copies(
    site: Site,
    forecaster: Forecaster,
    copies: int,
    seed: int,
    scheme: str = CHRONOLOGICAL,
    priced: bool = False,
) -> tuple[Site, ForecasterLike]:
    """The training split and `copies` variations of it, and what to forecast them with.

    Unless forecasts are exact, a copy is a weighted sum of the site's parts, each from another
    day, and its forecasts are the same sum of theirs. So they err as the site's own do, and know
    no more of the future. Stretching would add what it interpolates from, which lies ahead.

    If the site's energy is `priced`, copies keep their place in the week, for the tariff. They
    differ more in size, and have the market prices of other days at another level and spread.
    """
    exact, rng = forecaster.name == "exact", np.random.default_rng(seed)
    if exact and not priced:
        return augmented(site, copies, seed, scheme), forecaster
    known = split_steps(site.net_load, "train", site.step_minutes, scheme)
    stop, ahead = int(known[-1]) + 1, slice(0 if exact else None)
    parts = {
        name: np.column_stack([getattr(site, name)[known], table[known, ahead]])
        for name, table in forecaster.predict_parts(site, 0, stop).items()
    }
    rows = [
        np.column_stack([site.net_load[known], forecaster.predict(site, 0, stop)[known, ahead]])
    ]
    supply = np.zeros_like(rows[0]) + parts.get("wind", 0.0) + parts.get("solar", 0.0)
    demand, spread = rows[0] + supply, rows[0][:, 0].std()
    # Between copies that keep their place lie the other splits' weeks, which take room too.
    week = 7 * site.steps_per_day
    length = (stop // week + 1) * week if priced else len(known)
    room = _MOST_FORECASTS * (1 + priced) // (length * (1 + forecaster.steps))
    for _ in range(min(copies, _MOST_STEPS // length, room)):
        later = _from_other_days(supply, site, rng)
        level = rng.uniform(-0.15, 0.15) * spread
        if priced:
            rows.append(2 ** rng.uniform(-1, 1) * (demand - rng.uniform(0.2, 1.2) * later + level))
        else:
            rows.append(rng.uniform(0.85, 1.15) * demand - rng.uniform(0.8, 1.2) * later + level)
    joined = _in_place(rows, known, length) if priced else _with_gaps(rows, known)
    varied = Site(joined[:, 0].copy(), step_minutes=site.step_minutes)
    if priced:
        prices: Any = {name: x[known] for name, x in site.series().items() if name in PRICES}
        if prices:
            table = _vary_prices(np.column_stack([*prices.values()]), len(rows), site, rng)
            prices = dict(zip(prices, _in_place(table, known, length).T, strict=True))
        varied = replace(varied, start=site.start, **prices)
    return varied, forecaster if exact else joined[:, 1:]


def augmented(site: Site, copies: int, seed: int, scheme: str = CHRONOLOGICAL) -> Site:
    """The training split and `copies` variations of it, for exact forecasts.

    Every copy has the gaps of the original. Nothing is read from the other splits.
    """
    known = split_steps(site.net_load, "train", site.step_minutes, scheme)
    net_load = site.net_load[known]
    demand = net_load if site.demand is None else site.demand[known]
    rng = np.random.default_rng(seed)
    loads = [net_load]
    for _ in range(min(copies, _MOST_STEPS // len(known))):
        loads.append(_vary(demand, demand - net_load, rng))
    return Site(_with_gaps(loads, known), step_minutes=site.step_minutes)


def _with_gaps(copies: list[Floats], known: Steps) -> Floats:
    """The copies end to end, with NaN between them and wherever the `known` steps have a gap."""
    gaps = np.append(np.flatnonzero(np.diff(known) > 1) + 1, len(known))
    return np.concatenate(np.insert(copies, gaps, np.nan, axis=1))


def _in_place(copies: list[Floats], known: Steps, length: int) -> Floats:
    """The copies `length` steps apart, each at the `known` steps, with NaN at the others."""
    joined = np.full((len(copies), length, copies[0].shape[1]), np.nan)
    joined[:, known] = copies
    return joined.reshape(len(copies) * length, -1)


def _from_other_days(rows: Floats, site: Site, rng: np.random.Generator) -> Floats:
    day = site.steps_per_day
    return np.roll(rows, day * rng.integers(len(rows) // day + 1), axis=0)


def _vary_prices(prices: Floats, count: int, site: Site, rng: np.random.Generator) -> list[Floats]:
    """`prices` and variations within their range, which the plant is known to accept."""
    usual, varied = np.median(prices, axis=0), [prices]
    for _ in range(count - 1):
        swings = 2 ** rng.uniform(-1, 1.5) * (_from_other_days(prices, site, rng) - usual)
        level = 2 ** rng.uniform(-0.5, 2) * usual
        varied.append((level + swings).clip(prices.min(axis=0), prices.max(axis=0)))
    return varied


def _vary(demand: Floats, supply: Floats, rng: np.random.Generator) -> Floats:
    """Pair demand with the wind and sun of other days, at another size, level and roughness."""
    loads = rng.uniform(0.6, 1.3) * _replay(demand, rng)
    loads -= rng.uniform(0.4, 1.3) * _replay(supply, rng)
    spread = (demand - supply).std()
    noise = np.convolve(rng.normal(size=len(loads)), rng.uniform(0, 0.9) ** np.arange(16))
    noise *= 0.25 * rng.uniform() ** 2 * spread / noise.std()
    return np.asarray(loads + noise[: len(loads)] + rng.uniform(-0.3, 0.5) * spread)


def _replay(series: Floats, rng: np.random.Generator) -> Floats:
    """`series` from a random start, at a random speed, forwards or backwards."""
    steps = np.arange(len(series))
    speed = rng.choice([-1, 1]) * 2 ** rng.uniform(-0.7, 0.7)
    places = rng.choice(steps) + speed * steps
    return np.asarray(np.interp(places, steps, series, period=len(series)))
