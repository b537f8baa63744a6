"""Varied copies of a site's training loads.

One site's demand repeats daily, so a network can learn to tell the time from it and guess what
follows the forecasts. That fails at any other site. The copies take such clues away.
"""

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.site import Site
from soo_gym.data.splits import split_steps
from soo_gym.forecasts import Forecaster, ForecasterLike

_MOST_STEPS = 2**22  # of all copies together; a long record needs fewer
_MOST_FORECASTS = 2**23


def with_copies(
    site: Site, forecaster: Forecaster, copies: int, seed: int
) -> tuple[Site, ForecasterLike]:
    """The training split and `copies` variations of it, and what to forecast them with.

    Unless forecasts are exact, a copy is a weighted sum of the site's parts, each from another
    day, and its forecasts are the same sum of theirs. So they err as the site's own do, and know
    no more of the future. Stretching would add what it interpolates from, which lies ahead.
    """
    if forecaster.name == "exact":
        return augmented(site, copies, seed), forecaster
    known = split_steps(site.net_load, "train")
    parts = {
        name: np.column_stack([getattr(site, name)[known], table[known]])
        for name, table in forecaster.predict_parts(site, 0, int(known[-1]) + 1).items()
    }
    real = forecaster.predict(site, 0, int(known[-1]) + 1)[known]
    rows = [np.column_stack([site.net_load[known], real])]
    supply = np.zeros_like(rows[0]) + parts.get("wind", 0.0) + parts.get("solar", 0.0)
    demand, spread = rows[0] + supply, rows[0][:, 0].std()
    rng = np.random.default_rng(seed)
    for _ in range(min(copies, _MOST_STEPS // len(known), _MOST_FORECASTS // rows[0].size)):
        later = np.roll(
            supply, site.steps_per_day * rng.integers(len(known) // site.steps_per_day + 1), axis=0
        )
        level = rng.uniform(-0.15, 0.15) * spread
        rows.append(rng.uniform(0.85, 1.15) * demand - rng.uniform(0.8, 1.2) * later + level)
    joined = _with_gaps(rows, known)
    return Site(joined[:, 0].copy()), joined[:, 1:]


def augmented(site: Site, copies: int, seed: int) -> Site:
    """The training split and `copies` variations of it, for exact forecasts.

    Every copy has the gaps of the original. Nothing is read from the other splits.
    """
    known = split_steps(site.net_load, "train")
    net_load = site.net_load[known]
    demand = net_load if site.demand is None else site.demand[known]
    rng = np.random.default_rng(seed)
    loads = [net_load]
    for _ in range(min(copies, _MOST_STEPS // len(known))):
        loads.append(_vary(demand, demand - net_load, rng))
    return Site(_with_gaps(loads, known))


def _with_gaps(copies: list[Floats], known: NDArray[np.intp]) -> Floats:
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
