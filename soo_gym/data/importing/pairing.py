"""Several series on one grid, paired by time, by date within the year, or by position."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.importing.grid import STEP
from soo_gym.data.importing.power import Power
from soo_gym.data.options import count
from soo_gym.data.series.order import ticks
from soo_gym.data.site import Site
from soo_gym.data.tables.parsing import Ints

_OTHERWISE = "pair them with --pair calendar (same date and hour) or --pair position (row by row)"


def make_site(series: Mapping[str, Power], pair: str, peaks: Mapping[str, float]) -> Site:
    """Pair the series with the first, keep the period that all cover, and scale to the peaks."""
    (lead_role, lead), *others = series.items()
    columns = {lead_role: lead.values}
    for role, other in others:
        if pair == "calendar":
            rows = _by_calendar(lead, other)
        else:
            shift = 0 if pair == "position" else _shift(lead_role, lead, role, other)
            rows = np.arange(len(lead.values)) + shift
        inside = (rows >= 0) & (rows < len(other.values))
        columns[role] = np.where(inside, other.values.take(rows, mode="clip"), np.nan)
    known = np.isfinite(list(columns.values())).all(axis=0)
    if not known.any():
        periods = "; ".join(f"{role} has {_period(each)}" for role, each in series.items())
        advice = "give --pair position to pair them row by row" if pair != "time" else _OTHERWISE
        raise ValueError(f"the series have no time in common ({periods}); {advice}")
    first, last = np.flatnonzero(known)[[0, -1]]
    columns = {role: np.where(known, v, np.nan)[first : last + 1] for role, v in columns.items()}
    notes = []
    for role, each in series.items():
        notes += [f"{role.replace('_', ' ')}: {each.notes[0]}", *(f"  {n}" for n in each.notes[1:])]
        if role in peaks:
            columns[role] = _scaled(role, columns[role], peaks[role])
            notes.append(f"  scaled to a peak of {peaks[role]:g} MW")
        if unused := int(np.isfinite(each.values).sum() - known.sum()):
            fate = "left out, as another series lacks them" if unused > 0 else "used again"
            notes.append(f"  {count(abs(unused), 'step')} {fate}")
    if others:
        notes.append(f"paired by {pair}")
    net_load = columns.get("net_load")
    if net_load is None:
        net_load = columns["demand"] - columns.get("wind", 0.0) - columns.get("solar", 0.0)
    start = None if lead.start is None else _after(lead.start, int(first)).to_pydatetime()
    demand, wind, solar = (columns.get(role) for role in ("demand", "wind", "solar"))
    return Site(net_load, demand, wind, solar, start, tuple(notes))


def _after(start: pd.Timestamp, steps: int) -> pd.Timestamp:
    return start + timedelta(minutes=15 * steps)


def _period(series: Power) -> str:
    if series.start is None:
        return count(len(series.values), "step")
    end = _after(series.start, len(series.values))
    return f"{series.start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _scaled(role: str, values: Floats, peak: float) -> Floats:
    most = float(np.nanmax(values))
    if most <= 0:
        raise ValueError(f"cannot scale {role} to a peak, as none of its values is above zero")
    return values / most * peak


def _shift(lead_role: str, lead: Power, role: str, other: Power) -> int:
    """How many steps after `other` the lead starts."""
    if lead.start is None and other.start is None:
        if len(lead.values) != len(other.values):
            raise ValueError(
                f"{lead_role} has {_period(lead)} and {role} has {_period(other)}, without times; "
                "give --pair position to start them together and cut the longer"
            )
        return 0
    if lead.start is None or other.start is None:
        untimed = (lead_role if lead.start is None else role).replace("_", "-")
        raise ValueError(f"{untimed} has no times; give --{untimed}-start, or {_OTHERWISE}")
    if (lead.start.tz is None) != (other.start.tz is None):
        naive, zoned = (lead_role, role) if lead.start.tz is None else (role, lead_role)
        raise ValueError(
            f"the times of {zoned} have a zone and those of {naive} have none; give "
            f"--{naive.replace('_', '-')}-timezone, or {_OTHERWISE}"
        )
    return (lead.start - other.start) // timedelta(minutes=15)


def _by_calendar(lead: Power, other: Power) -> Ints:
    """For each step of the lead, the other's step on the same date of one of its years, or -1."""
    in_utc = all(each.start is not None and each.start.tz is not None for each in (lead, other))
    wanted, offered = _clock(lead, in_utc), _clock(other, in_utc)
    same_first_year = offered[0].year - wanted[0].year
    later = range(same_first_year, offered[-1].year - wanted[0].year + 1)
    earlier = range(same_first_year - 1, offered[0].year - wanted[-1].year - 1, -1)
    rows = np.full(len(wanted), -1)
    for years in (*later, *earlier):  # 29 February becomes the 28th where a year lacks it
        found = (ticks(wanted + pd.DateOffset(years=years)) - ticks(offered[:1])) // STEP
        rows = np.where((rows < 0) & (found >= 0) & (found < len(offered)), found, rows)
    return rows


def _clock(series: Power, in_utc: bool) -> pd.DatetimeIndex:
    """Each step's time in UTC or local standard time. An untimed series starts on 1 January."""
    start = series.start
    if start is None:
        start = pd.Timestamp(2000 if len(series.values) == 366 * 96 else 2001, 1, 1)
    elif in_utc:
        start = start.tz_convert(None)
    else:
        start = start.tz_localize(None) - (start.dst() or timedelta(0))
    return pd.date_range(start, periods=len(series.values), freq="15min", unit="us")
