"""Varied copies of a site's training loads.

One site's demand repeats daily, so a network can learn to tell the time from it and guess what
follows the forecasts. That fails at any other site. The copies take such clues away.
"""

from itertools import product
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
    day = site.steps_per_day
    length = (stop // (7 * day) + 1) * 7 * day if priced else len(known)
    room = _MOST_FORECASTS * (1 + priced) // (length * (1 + forecaster.steps))
    count = min(copies, _MOST_STEPS // length, room)
    if priced:
        joined, prices = _priced_copies(site, known, length, count, demand, supply, rng)
        varied = Site(
            joined[:, 0].copy(), start=site.start, step_minutes=site.step_minutes, **prices
        )
        return varied, forecaster if exact else joined[:, 1:]
    for _ in range(count):
        later = np.roll(supply, day * rng.integers(len(known) // day + 1), axis=0)
        level = rng.uniform(-0.15, 0.15) * spread
        rows.append(rng.uniform(0.85, 1.15) * demand - rng.uniform(0.8, 1.2) * later + level)
    joined = _with_gaps(rows, known)
    return Site(joined[:, 0].copy(), step_minutes=site.step_minutes), joined[:, 1:]


def _priced_copies(
    site: Site,
    known: Steps,
    length: int,
    count: int,
    demand: Floats,
    supply: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, dict[str, Any]]:
    """Loads with their forecasts, and the market's prices by name, with a copy every `length`.

    Each stretch between gaps is varied by itself, which makes for many more sites than copies.
    """
    names = [name for name in PRICES if getattr(site, name) is not None]
    market = np.array([getattr(site, name)[known] for name in names]).reshape(-1, len(known)).T
    day, usual = site.steps_per_day, np.median(market, axis=0)
    loads = np.full((1 + count, length, demand.shape[1]), np.nan)
    prices = np.full((1 + count, length, len(names)), np.nan)
    loads[0, known], prices[0, known] = demand - supply, market
    stretches = np.split(np.arange(len(known)), np.flatnonzero(np.diff(known) > 1) + 1)
    for copy, rows in product(range(1, 1 + count), stretches):
        sunny, traded = rows + day * rng.integers(len(known) // day + 1, size=(2, 1))
        net = demand[rows] - rng.uniform(0.1, 1.1) * supply[sunny % len(known)]
        loads[copy, known[rows]] = 2 ** rng.uniform(-1, 1) * net
        traded += rng.integers(2) * rng.integers(24) * day // 24  # a market with other peak hours
        level = 2 ** rng.uniform(-0.5, 2.5)
        swings = level**0.5 * 2 ** rng.uniform(-1, 1) * (market[traded % len(known)] - usual)
        # Within the site's own range, which the plant is known to accept.
        prices[copy, known[rows]] = (level * usual + swings).clip(market.min(0), market.max(0))
    return np.vstack(list(loads)), dict(zip(names, np.vstack(list(prices)).T, strict=True))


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
