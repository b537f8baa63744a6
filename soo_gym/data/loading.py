"""A site from whatever `data=` was given."""

from __future__ import annotations

import os
import sys
from datetime import datetime
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import numbers
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.site import Site
from soo_gym.data.steps import STEP_MINUTES, check_step

SiteData = Site | PathLike | ArrayLike  # a pandas Series or DataFrame is array-like


@cache
def _bundled_year() -> Site:
    with files("soo_gym.data").joinpath("year.npz").open("rb") as file, np.load(file) as year:
        demand, wind = year["demand"].astype(np.float64), year["wind"].astype(np.float64)
    return Site(demand - wind, demand, wind).read_only()


@cache
def grid_site() -> Site:
    """The bundled site of GridMicrogrid-v0: 52 weeks of demand, solar and day-ahead prices.

    >>> site = grid_site()
    >>> len(site.price), site.start.isoformat()
    (34944, '2019-01-01T00:00:00+01:00')
    """
    with files("soo_gym.data").joinpath("grid_site.npz").open("rb") as file, np.load(file) as site:
        demand, solar, price = site["demand"] / 1e6, site["solar"] / 1e6, site["price"] / 100
        start = datetime.fromisoformat(str(site["start"]))
    return Site(demand - solar, demand, None, solar, start, price=price).read_only()


@lru_cache(maxsize=8)
def _shared(site: Site, step_minutes: int) -> Site:
    return site.resampled(step_minutes).read_only()


def load_site(data: SiteData | None = None, step_minutes: int | None = None) -> Site:
    """Return the site that `data` describes. Treat its arrays as read-only.

    `data` is one of:

    - None, for the bundled year, or a `Site`;
    - a list or 1-D array of net load in MW, one finite value a step;
    - the path of a file that `soo-gym data import` wrote;
    - the path of a simple file, or a DataFrame, with a net-load column, or demand and wind (and
      solar) columns, or one column of numbers, and optionally `price` and `export_price`;
    - a Series of net load.

    Power is in MW and prices are per MWh, unless a column's name gives another unit. A file is
    read once for as long as it stays unchanged.

    `step_minutes` is the step of the result. By default a site keeps its own, and other data get
    15. A site, and rows with times, are averaged or repeated to fit it, and gaps of up to an hour
    between rows are filled. Arrays and rows without times are taken to have this step.

    >>> load_site([3, -1.5]).net_load
    array([ 3. , -1.5])
    >>> len(load_site(step_minutes=60).net_load)
    8760
    """
    step = STEP_MINUTES if step_minutes is None else check_step(step_minutes)
    pandas = sys.modules.get("pandas")  # whoever holds a pandas object has imported it
    if data is None or isinstance(data, Site):
        site = data or _bundled_year()
    elif isinstance(data, str | os.PathLike):
        from soo_gym.data.importing.simple import site_from_file

        site = site_from_file(user_path(data), step)
    elif pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame):
        from soo_gym.data.importing.simple import site_from_pandas

        site = site_from_pandas(data, step)
    else:
        site = Site(numbers("data", data), step_minutes=step)
    if step_minutes is None or step == site.step_minutes:
        return site
    may_change = any(values.flags.writeable for values in site.series().values())
    return site.resampled(step) if may_change else _shared(site, step)
