"""A site from whatever `data=` was given."""

from __future__ import annotations

import os
import sys
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import numbers
from soo_gym._support.files import PathLike, user_path
from soo_gym.data.site import Site

SiteData = Site | PathLike | ArrayLike  # a pandas Series or DataFrame is array-like


@cache
def _bundled_year() -> Site:
    with files("soo_gym.data").joinpath("year.npz").open("rb") as file, np.load(file) as year:
        demand, wind = year["demand"].astype(np.float64), year["wind"].astype(np.float64)
    net_load = demand - wind
    net_load.flags.writeable = demand.flags.writeable = wind.flags.writeable = False
    return Site(net_load, demand, wind)


def load_site(data: SiteData | None = None) -> Site:
    """Return the site that `data` describes. Treat its arrays as read-only.

    `data` is one of:

    - None, for the bundled year, or a `Site`, which is returned as it is;
    - a list or 1-D array of net load in MW, one finite value every 15 minutes;
    - the path of a file that `soo-gym data import` wrote;
    - the path of a simple file, or a DataFrame, with a net-load column, or demand and wind (and
      solar) columns, or one column of numbers;
    - a Series of net load.

    Values are in MW unless a column's name gives another unit. Rows with times are resampled to 15
    minutes, with gaps of up to an hour filled; rows without are one step each. A file is read
    once for as long as it stays unchanged.

    >>> load_site([3, -1.5]).net_load
    array([ 3. , -1.5])
    """
    if data is None:
        return _bundled_year()
    if isinstance(data, Site):
        return data
    if isinstance(data, str | os.PathLike):
        from soo_gym.data.importing.simple import site_from_file

        return site_from_file(user_path(data))
    pandas = sys.modules.get("pandas")  # whoever holds a pandas object has imported it
    if pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame):
        from soo_gym.data.importing.simple import site_from_pandas

        return site_from_pandas(data)
    return Site(numbers("data", data))
