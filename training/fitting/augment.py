"""Varied copies of a site's training loads.

One site's demand repeats daily, so a network can learn to tell the time from it and guess what
follows the forecasts. That fails at any other site. The copies take such clues away.
"""

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.data.site import Site
from soo_gym.envs.episodes import split_steps

_MOST_STEPS = 2**22  # of all copies together; a long record needs fewer


def augmented(site: Site, copies: int, seed: int) -> Site:
    """The training split and `copies` variations of it, with gaps between them.

    Every copy has the gaps of the original. Nothing is read from the other splits.
    """
    known = split_steps(site.net_load, "train")
    net_load = site.net_load[known]
    demand = net_load if site.demand is None else site.demand[known]
    rng = np.random.default_rng(seed)
    loads = [net_load]
    for _ in range(min(copies, _MOST_STEPS // len(known))):
        loads.append(_vary(demand, demand - net_load, rng))
    gaps = np.append(np.flatnonzero(np.diff(known) > 1) + 1, len(known))
    return Site(np.insert(loads, gaps, np.nan, axis=1).ravel())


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
