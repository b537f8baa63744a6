"""A reading as power in MW on the grid: its intervals, its unit and, for wind speed, a turbine."""

from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.importing import grid
from soo_gym.data.importing.turbine import Turbine
from soo_gym.data.options import Options, count, duration, spell_duration
from soo_gym.data.series.order import Reading, ticks
from soo_gym.data.tables.names import ENERGY, POWER, SPEED, UNITS, names_speed, plain
from soo_gym.data.tables.parsing import Ints
from soo_gym.data.wind import wind_power

_HOUR = 4 * grid.STEP
_LOGGER_CODES = (-99.0, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
_FASTEST_WIND = 120.0  # m/s


@dataclass(frozen=True)
class Power:
    """One series on the grid, with NaN in long gaps. `start` is None if it has no times."""

    values: Floats
    start: pd.Timestamp | None
    notes: list[str]


def known_unit(name: str, unit: object) -> str:
    """A unit in its usual spelling."""
    if plain(unit) not in UNITS:
        raise ValueError(f"{name} must be one of {', '.join(UNITS.values())}, got {unit!r}")
    return UNITS[plain(unit)]


def to_power(
    reading: Reading, options: Options, max_gap: timedelta, turbine: Turbine | None = None
) -> Power:
    """Convert and resample. With a peak but no unit, the result is in the file's own scale."""
    _refuse_logger_codes(reading, options)
    starts, lengths, zone, notes = _intervals(reading, options)
    power, conversion = _megawatts(reading, lengths / _HOUR, options, turbine)
    result = grid.resample(starts, starts + lengths, power, max_gap // grid.TICK)
    if not np.isfinite(result.values).any():
        raise ValueError(f"column {reading.name!r} does not cover one whole step of 15 minutes")
    values, start = result.values, None
    if reading.times is not None or options.start is not None:
        start = pd.Timestamp(result.first * grid.STEP, unit="us", tz=zone)
    else:  # only its position dates a value, so empty rows at either end keep their place
        after = max(int(lengths.sum()) // grid.STEP - result.first - len(values), 0)
        values = np.pad(values, (result.first, after), constant_values=np.nan)
    gaps = (
        f"filled {count(result.short_gaps, 'short gap')} (up to {spell_duration(max_gap)}), "
        f"left {count(result.long_gaps, 'long gap')}"
    )
    return Power(values, start, [*reading.notes, *notes, *conversion, gaps])


def _intervals(reading: Reading, options: Options) -> tuple[Ints, Ints, tzinfo | None, list[str]]:
    """Each row's start and length in ticks, the zone, and what to tell the user."""
    rows = len(reading.values)
    step = None if options.step is None else duration(options.flag("step"), options.step)
    if step is not None and not timedelta(seconds=1) <= step <= timedelta(days=1):
        raise ValueError(f"{options.flag('step')} must be from 1s to 24h, got {options.step!r}")
    if reading.times is None:
        return _untimed_intervals(reading, options, step)
    if options.start is not None:
        raise ValueError(f"{options.flag('start')} is for files without times, and this has them")
    times = ticks(reading.times)
    if (back := np.diff(times) <= 0).any():
        row = int(back.argmax()) + 1
        raise ValueError(
            f"{reading.place(row)}: {reading.times[row]} comes twice, as when daylight saving "
            f"ends; give the file's zone, such as {options.flag('timezone', 'Europe/Berlin')}"
        )
    if step is not None:
        lengths = np.minimum(np.r_[np.diff(times), step // grid.TICK], step // grid.TICK)
    elif rows == 1:
        raise ValueError(f"one row shows no resolution; give {options.flag('step', '15min')}")
    else:
        step = grid.usual_step(times) * grid.TICK
        if step > timedelta(days=1):
            raise ValueError(f"rows are {spell_duration(step)} apart; at most 24 h can be used")
        lengths = grid.lengths(times, step // grid.TICK)
    stamps = options.stamps or ("end" if reading.ends else "start")
    starts = times
    if stamps == "end":
        lengths = grid.lengths(-times[::-1], step // grid.TICK)[::-1]
        starts = times - lengths
    elif stamps == "middle":
        starts = times - step // grid.TICK // 2
    mixed = " (other lengths occur too)" if np.ptp(lengths) > step // grid.TICK / 2 else ""
    notes = [
        f"{count(rows, 'row')} of {spell_duration(step)}{mixed}, stamped at the {stamps}, "
        f"from {reading.times[0]} to {reading.times[-1]}"
    ]
    if reading.times.tz is None:
        notes += _spring_gap(reading.times, starts[1:] - (starts + lengths)[:-1], options)
    return starts, lengths, reading.times.tz, notes


def _untimed_intervals(
    reading: Reading, options: Options, step: timedelta | None
) -> tuple[Ints, Ints, tzinfo | None, list[str]]:
    rows = len(reading.values)
    if step is None and reading.whole_year:
        days = [days for days in (365, 366) if rows % (days * 24) == 0]
        step = timedelta(days=days[0]) / rows if days else timedelta(hours=1)
    if step is None:
        raise ValueError(
            f"found no dates; give the length of a row, such as {options.flag('step', '1h')}, or "
            f"name the time with {options.flag('time_column')}"
        )
    first, zone = 0, None
    if options.start is not None:
        try:
            start = pd.DatetimeIndex([pd.to_datetime(options.start, format="ISO8601")])
            if start.hasnans:
                raise ValueError(options.start)
            if options.timezone is not None:
                start = (start.tz_convert if start.tz else start.tz_localize)(options.zone())
        except (ValueError, TypeError):
            raise ValueError(
                f"{options.flag('start')} must be a time such as 2024-01-31T00:00, "
                f"got {options.start!r}"
            ) from None
        first, zone = int(ticks(start)[0]), start.tz
    length = step // grid.TICK
    note = f"{count(rows, 'row')} of {spell_duration(step)}, without times"
    return first + length * np.arange(rows), np.full(rows, length), zone, [note]


def _spring_gap(times: pd.DatetimeIndex, gaps: Ints, options: Options) -> list[str]:
    for time in times[:-1][gaps == _HOUR]:
        if time.day_of_week == 6 and time.hour < 3 and time.month in (3, 4, 9, 10):
            return [
                f"the hour after {time} is missing; if the clocks went forward, "
                f"give {options.flag('timezone')}"
            ]
    return []


def _refuse_logger_codes(reading: Reading, options: Options) -> None:
    """A value such as -999 that lies far below all others stands for a missing one."""
    coded = np.isin(reading.values, _LOGGER_CODES)
    if not coded.any() or options.missing is not None:
        return
    row = int(coded.argmax())
    if reading.values[row] < 5 * np.nanmin(reading.values[~coded], initial=0):
        raise ValueError(
            f"{reading.place(row)}, column {reading.name!r}: {reading.values[row]:g} looks like a "
            f"code for no value; give {options.flag('missing')}={reading.values[row]:g} to skip "
            f"it, or {options.flag('missing', 'none')} to keep it"
        )


def _megawatts(
    reading: Reading, hours: Floats, options: Options, turbine: Turbine | None
) -> tuple[Floats, list[str]]:
    values, unit = reading.values, options.unit or reading.unit
    if turbine and turbine.rated is not None and (unit in POWER or unit in ENERGY):
        raise ValueError(
            f"column {reading.name!r} is in {unit}, but --wind-rated and --wind-curve are for wind "
            f"speed; scale power with {options.flag('peak', 'MW')}"
        )
    if unit in POWER:
        return values * POWER[unit], [f"power in {unit}"]
    if unit in ENERGY:
        notes = [f"energy in {unit} per row, converted to mean power"]
        rises = np.diff(values[~np.isnan(values)])
        if len(rises) > 20 and rises.min() >= 0 and np.mean(rises > 0) > 0.25:
            notes.append("the values never fall; if they are meter totals, import differences")
        return values * ENERGY[unit] / hours, notes
    if unit in SPEED:
        return _from_speed(reading, unit, options, turbine)
    if names_speed(reading.name):
        raise ValueError(
            f"column {reading.name!r} gives no unit; for wind speed give "
            f"{options.flag('unit', 'm/s')} and --wind-rated MW"
        )
    if options.peak is None:
        raise ValueError(
            f"column {reading.name!r} gives no unit; give {options.flag('unit')} "
            "(such as kW, MW, kWh or MWh), or scale it with "
            f"{options.flag('peak', 'MW')}"
        )
    return values, ["no unit"]


def _from_speed(
    reading: Reading, unit: str, options: Options, turbine: Turbine | None
) -> tuple[Floats, list[str]]:
    if turbine is None:
        raise ValueError(f"column {reading.name!r} is a speed in {unit}, which only wind can be")
    if turbine.rated is None and options.peak is None:
        raise ValueError(
            f"column {reading.name!r} is a speed; give the turbines' total rated power with "
            "--wind-rated MW"
        )
    speed = reading.values * SPEED[unit]
    if (bad := (speed < -1) | (speed > _FASTEST_WIND)).any():
        row = int(bad.argmax())
        raise ValueError(
            f"{reading.place(row)}, column {reading.name!r}: {reading.values[row]:g} {unit} is no "
            f"wind speed; correct it, or skip it with {options.flag('missing')}"
        )
    rated = "" if turbine.rated is None else f", rated {turbine.rated:g} MW"
    power = wind_power(speed, turbine.rated or 1.0, turbine.curve)
    return power, [f"speed in {unit}, through {turbine.name}{rated}"]
