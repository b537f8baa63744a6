"""From a site's steps to times and back. Times without a zone are on its local clock."""

import reprlib
from datetime import UTC, date, datetime, time, timedelta
from numbers import Integral

import numpy as np

from soo_gym._support.checks import integer
from soo_gym.data.site import Site


def time_of(site: Site, step: int) -> datetime | timedelta:
    """When a step begins; for a site without times, how long after its first."""
    return site.time(step) or timedelta(minutes=int(step) * site.step_minutes)


def step_at(site: Site, when: object, name: str) -> int:
    """The step that `when` names: its number, or the date or time at which it begins."""
    last, start = len(site.net_load) - 1, site.start
    if isinstance(when, Integral):
        return integer(name, when, 0, last)
    moment = _as_datetime(when, name)
    if start is None:
        raise ValueError(f"{name} is a time, but the data has no times; give the number of a step")
    if start.tzinfo is not None:
        moment = moment.replace(tzinfo=moment.tzinfo or start.tzinfo).astimezone(UTC)
        start = start.astimezone(UTC)
    elif moment.tzinfo is not None:
        raise ValueError(f"{name} has a time zone, but the data's times have none; leave it out")
    step, rest = divmod(moment - start, timedelta(minutes=site.step_minutes))
    if rest or not 0 <= step <= last:
        raise ValueError(
            f"{name} must be the beginning of a step, every {site.step_minutes} minutes from "
            f"{time_of(site, 0)} to {time_of(site, last)}; got {when}"
        )
    return step


def _as_datetime(when: object, name: str) -> datetime:
    try:
        if isinstance(when, np.datetime64):
            when = when.astype("datetime64[us]").item()
        moment = datetime.fromisoformat(when) if isinstance(when, str) else when
        if isinstance(moment, datetime):
            return datetime.combine(moment.date(), moment.timetz())  # pandas' kind as a plain one
        if isinstance(moment, date):
            return datetime.combine(moment, time())
    except ValueError:
        pass
    raise ValueError(
        f"{name} must be the number of a step, or a time such as '2025-07-01 06:00'; got "
        f"{reprlib.repr(when)}"
    )
