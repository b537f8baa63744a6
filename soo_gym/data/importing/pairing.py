"""Several series in the same steps, paired by time, by date within the year, or by position."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.importing.converting import StepSeries
from soo_gym.data.importing.forecasts import ForecastRows
from soo_gym.data.options import PRICES, Options, as_flag, count
from soo_gym.data.series.raw import TICK, ticks
from soo_gym.data.site import Forecast, Ints, Site

_OTHERWISE = "pair them with --pair calendar (same date and hour) or --pair position (row by row)"


def make_site(
    series: Mapping[str, StepSeries],
    pair: str,
    issues: Mapping[str, ForecastRows],
    options: Options,
) -> Site:
    """Pair the series with the first, keep the period that all cover, and scale to the peaks.

    The forecasts of a series, in `issues`, move and scale with it.
    """
    (lead_role, lead), *others = series.items()
    step = options.site_step
    rows = {lead_role: np.arange(len(lead.values))}  # of each series, for each step of the lead
    ways = {}
    for role, other in others:
        ways[role] = "calendar" if pair == "time" and (lead.typical or other.typical) else pair
        # Part of a typical year, beside as many rows without times, is the same part.
        alike = len(lead.values) == len(other.values) < timedelta(365) / step
        if ways[role] != pair and alike and None in (lead.start, other.start):
            ways[role] = "position"
        if ways[role] == "calendar":
            rows[role] = _by_calendar(lead, other, step)
        else:
            shift = 0 if ways[role] == "position" else _shift(lead_role, lead, role, other, step)
            rows[role] = rows[lead_role] + shift
    columns: dict[str, Floats] = {}
    for role, each in series.items():
        columns[role] = np.asarray(pd.Series(each.values).reindex(rows[role]), np.float64)
    # `data=` may be meant for a plant that needs no prices, so there they make no gaps.
    needed = [x for role, x in columns.items() if role not in PRICES or not options.lenient]
    known = np.isfinite(needed).all(axis=0)
    if not known.any():
        periods = "; ".join(f"{role} has {_period(each, step)}" for role, each in series.items())
        advice = "give --pair position to pair them row by row" if pair != "time" else _OTHERWISE
        raise ValueError(f"the series have no time in common ({periods}); {advice}")
    first, last = np.flatnonzero(known)[[0, -1]]
    columns = {role: np.where(known, v, np.nan)[first : last + 1] for role, v in columns.items()}
    notes, forecasts = [], {}
    for role, each in series.items():
        notes += _indented(role.replace("_", " "), each.notes)
        most, peak = _scale(role, columns[role], each.peak)
        columns[role] = columns[role] / most * peak
        notes += [f"  scaled to a peak of {peak:g} MW"] if each.peak else []
        if unused := int(np.isfinite(each.values).sum() - known.sum()):
            fate = "left out, as another series lacks them" if unused > 0 else "used again"
            notes.append(f"  {count(abs(unused), 'step')} {fate}")
        if role in issues:
            if lead.start is None:
                raise ValueError(f"forecasts need times; give {as_flag(lead_role)}-start")
            taken = rows[role][first : last + 1]
            forecasts[role] = _moved(role, issues[role], each, taken, peak / most, step)
            notes += _indented(f"{role.replace('_', ' ')} forecast", issues[role].notes)
    if others:
        notes.append(f"paired by {' and '.join(dict.fromkeys(ways.values()))}")
    if "net_load" not in columns:
        columns["net_load"] = (
            columns["demand"] - columns.get("wind", 0.0) - columns.get("solar", 0.0)
        )
    start = None if lead.start is None else lead.start + int(first) * step
    if start is not None and (zone := options.site_zone) is not None:
        if start.tz is None:
            raise ValueError("--site-timezone needs the zone of the files' times; give --timezone")
        start = start.tz_convert(zone)
    minute = timedelta(minutes=1)
    longest = max(each.row_length for role, each in series.items() if role not in PRICES)
    return Site(
        **columns,
        start=start and start.to_pydatetime(),
        notes=tuple(notes),
        forecasts=forecasts,
        step_minutes=step // minute,
        source_minutes=round(longest / minute) if longest > step else None,
    )


def _indented(title: str, notes: list[str]) -> list[str]:
    return [f"{title}: {notes[0]}", *(f"  {note}" for note in notes[1:])]


def _moved(
    role: str, issues: ForecastRows, series: StepSeries, rows: Ints, factor: float, step: timedelta
) -> Forecast:
    """The forecasts, at the same leads, for the steps that took these rows of the series."""
    flag = as_flag(role)
    if series.start is None:
        raise ValueError(f"{role} has forecasts but no times; give {flag}-start")
    if issues.zoned != (series.start.tz is not None):
        raise ValueError(
            f"of {role} and its forecasts, only one has times with a zone; give "
            f"{flag}{'' if issues.zoned else '-forecast'}-timezone"
        )
    steps = np.flatnonzero(rows >= 0)
    own = rows[steps] - (-ticks(pd.DatetimeIndex([series.start]))[0] // (step // TICK))
    found = issues.rows.merge(pd.DataFrame({"target": own, "step": steps}))
    if found.empty:
        raise ValueError(f"no forecast of {role} is for a time in the site's period")
    issued = found.step - (found.target - found.issued)
    return Forecast(issued.to_numpy(), found.step.to_numpy(), found.value.to_numpy() * factor)


def _period(series: StepSeries, step: timedelta) -> str:
    if series.start is None:
        return count(len(series.values), "step")
    end = series.start + len(series.values) * step
    return f"{series.start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _scale(role: str, values: Floats, peak: float | None) -> tuple[float, float]:
    """What to divide a series by, and what to multiply it by."""
    most = float(np.nanmax(values))
    if peak is not None and most <= 0:
        raise ValueError(f"cannot scale {role} to a peak, as none of its values is above zero")
    return (1.0, 1.0) if peak is None else (most, peak)


def _shift(lead_role: str, lead: StepSeries, role: str, other: StepSeries, step: timedelta) -> int:
    """How many steps after `other` the lead starts."""
    if lead.start is None and other.start is None:
        if len(lead.values) != len(other.values):
            raise ValueError(
                f"{lead_role} has {_period(lead, step)} and {role} has {_period(other, step)}, "
                "without times; give --pair position to start them together and cut the longer"
            )
        return 0
    if lead.start is None or other.start is None:
        untimed = (lead_role if lead.start is None else role).replace("_", "-")
        raise ValueError(f"{untimed} has no times; give --{untimed}-start, or {_OTHERWISE}")
    if (lead.start.tz is None) != (other.start.tz is None):
        naive, zoned = (lead_role, role) if lead.start.tz is None else (role, lead_role)
        raise ValueError(
            f"the times of {zoned} have a zone and those of {naive} have none; give "
            f"{as_flag(naive)}-timezone, or {_OTHERWISE}"
        )
    return (lead.start - other.start) // step


def _by_calendar(lead: StepSeries, other: StepSeries, step: timedelta) -> Ints:
    """For each step of the lead, the other's step on the same date of one of its years, or -1."""
    in_utc = all(each.start is not None and each.start.tz is not None for each in (lead, other))
    wanted, offered = _clock(lead, in_utc, step), _clock(other, in_utc, step)
    same_first_year = offered[0].year - wanted[0].year
    later = range(same_first_year, offered[-1].year - wanted[0].year + 1)
    earlier = range(same_first_year - 1, offered[0].year - wanted[-1].year - 1, -1)
    rows = np.full(len(wanted), -1)
    for years in (*later, *earlier):  # 29 February becomes the 28th where a year lacks it
        found = (ticks(wanted + pd.DateOffset(years=years)) - ticks(offered[:1])) // (step // TICK)
        rows = np.where((rows < 0) & (found >= 0) & (found < len(offered)), found, rows)
    return rows


def _clock(series: StepSeries, in_utc: bool, step: timedelta) -> pd.DatetimeIndex:
    """Each step's time in UTC or local standard time. An untimed series starts on 1 January."""
    start = series.start
    if start is None and series.not_january:
        raise ValueError(series.not_january)
    if start is None:
        start = pd.Timestamp(2000 if len(series.values) * step == timedelta(366) else 2001, 1, 1)
    elif in_utc:
        start = start.tz_convert(None)
    else:
        start = start.tz_localize(None) - (start.dst() or timedelta(0))
    return pd.date_range(start, periods=len(series.values), freq=step, unit="us")
