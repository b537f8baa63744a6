"""A raw series converted to MW, or a price per MWh, in each step: its unit, parts and turbine."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats
from soo_gym.data.importing import checks, resampling
from soo_gym.data.importing.cumulative import check_not_totals, differences
from soo_gym.data.importing.intervals import intervals
from soo_gym.data.importing.turbine import Turbine
from soo_gym.data.options import PRICES, Options, count, spell_duration
from soo_gym.data.series.parts import interleaved
from soo_gym.data.series.raw import DAY, HOUR, TICK, RawSeries
from soo_gym.data.tables.names import names_speed
from soo_gym.data.tables.price_units import PRICE
from soo_gym.data.tables.units import ENERGY, POWER, SPEED, unit_in
from soo_gym.data.wind import wind_power

PER_KWP = re.compile(r" ?(?:/|per ) ?kW ?p(?:eak)?\b", re.IGNORECASE)
_FASTEST_WIND = 120.0  # m/s


@dataclass(frozen=True)
class StepSeries:
    """One value for each step, with NaN in long gaps. `start` is None if it has no times."""

    values: Floats
    start: pd.Timestamp | None
    notes: list[str]
    typical: bool  # its year is made up
    row_length: timedelta
    not_january: str | None  # as in RawSeries
    peak: float | None  # in MW, to which it is scaled once the site's period is known


def to_steps(
    parts: list[RawSeries], options: Options, max_gap: timedelta, turbine: Turbine | None = None
) -> StepSeries:
    """Convert, resample and add up. With a peak but no unit, the result is in the file's scale.

    `turbine` is given for wind, and for nothing else.
    """
    parts = with_units(parts, options, turbine)
    if options.cumulative:
        parts = [differences(part, options, max_gap) for part in parts]
        step = options.step if parts[0].times is None else None
        options = replace(options, stamps=None, step=step)
    elif options.role not in PRICES:
        for part in parts:
            check_not_totals(part, options)
    if (whole := interleaved(parts)) is not None:
        return _resampled(whole, options, max_gap, turbine)
    if len({part.lines[0] for part in parts}) > 1 and parts[0].times is None:
        raise ValueError(f"rows without times cannot be added up; give one {options.flag('where')}")
    return _added([_resampled(part, options, max_gap, turbine) for part in parts], options)


def with_units(
    parts: list[RawSeries], options: Options, turbine: Turbine | None
) -> list[RawSeries]:
    """Settle each part's unit: the series' own option, then the file, then the shared option."""
    for part in parts:
        checks.check_logger_codes(part, options)
        if part.unit in ("mW", "mWh") and not options.unit:
            options.doubt(
                f"column {part.name!r} is taken to be in milliwatts; if it means megawatts, give "
                + options.flag("unit", part.unit.replace("m", "M"))
            )
        if turbine and not (options.unit or part.unit or options.shared_unit in SPEED):
            _check_not_speed(part, options, turbine)
    if size := options.kilowatts:
        note = f"the values are per kWp, and are scaled to {size:g} kWp"
        parts = [replace(p, unit=p.unit or unit_in(PER_KWP.sub("", p.name))) for p in parts]
        parts = [replace(p, values=p.values * size).noted(note) for p in parts]
    parts = [replace(part, unit=options.unit or part.unit or options.shared_unit) for part in parts]
    if len(parts) > 1 and any(part.unit in SPEED for part in parts):
        raise ValueError(
            "wind speeds do not add up; pick one, and give --wind-rated for all turbines"
        )
    if len({part.unit is None for part in parts}) > 1:
        name = next(part.name for part in parts if part.unit is None)
        raise ValueError(f"column {name!r} gives no unit, unlike those it is added to; give --unit")
    return parts


def _check_not_speed(raw: RawSeries, options: Options, turbine: Turbine) -> None:
    named = names_speed(raw.name) or turbine.rated is not None
    if named or checks.looks_like_wind_speed(raw):
        options.doubt(
            f"column {raw.name!r} gives no unit and may be wind speed; if it is, give "
            f"{options.flag('unit', 'm/s')} and --wind-rated MW, and if it is power, "
            + options.flag("unit", options.shared_unit or "kW")
            + ("" if options.shared_unit else " or its like"),
            proven=named or not (options.shared_unit or options.peak),
        )


def _resampled(
    raw: RawSeries, options: Options, max_gap: timedelta, turbine: Turbine | None
) -> StepSeries:
    rows = intervals(raw, options)
    raw, hours, zero = rows.raw, rows.lengths / HOUR, options.missing_as == "zero"
    checks.check_not_repeated(raw, rows.lengths, options)
    power, conversion = converted(raw, hours, options, turbine)
    if np.isnan(power).all():
        raise ValueError(f"column {raw.name!r} has no values")
    blanks, priced = np.isnan(power), raw.unit in PRICE
    power = np.nan_to_num(power) if zero else power
    step, shift = resampling.step_and_shift(rows.zone, options)
    starts, fill = rows.starts + shift, "zero" if zero else "hold" if priced else "line"
    result = resampling.resample(starts, starts + rows.lengths, power, step, max_gap // TICK, fill)
    if result.long_gaps and not priced:
        checks.check_hours_covered(raw, options)
    if not np.isfinite(result.values).any():
        raise ValueError(f"column {raw.name!r} covers no step of {spell_duration(step * TICK)}")
    read = raw.values * ENERGY[raw.unit] if raw.unit in ENERGY else power * hours
    energy = None if priced else checks.account(raw, read, result, options)
    values, start = result.values, None
    if raw.times is not None or options.start is not None:
        start = pd.Timestamp(result.first * step - shift, unit="us", tz=rows.zone)
    else:  # only its position dates a value, so empty rows at either end keep their place
        after = max(int(rows.lengths.sum()) // step - result.first - len(values), 0)
        values = np.pad(values, (result.first, after), constant_values=np.nan)
    if zero:
        edges = np.r_[starts[0], starts[~blanks], starts[-1] + rows.lengths[-1]]
        days = _whole_days(np.diff(edges) - np.r_[0, rows.lengths[~blanks]])
        cells, short = count(int(blanks.sum()), "empty cell"), count(result.short_gaps, "gap")
        gaps = f"took {cells} and {short} as zero, among them {days}"
    else:
        short, long = count(result.short_gaps, "short gap"), count(result.long_gaps, "long gap")
        gaps = f"filled {short} (up to {spell_duration(max_gap)}), left {long}"
    notes = [*raw.notes, conversion, gaps, *([energy] if raw.unit and energy else [])]
    usual = int(np.median(rows.lengths[:: 1 + len(hours) // 999])) * TICK
    return StepSeries(values, start, notes, raw.typical, usual, raw.not_january, options.peak)


def _whole_days(gaps: ArrayLike) -> str:
    return count(int(np.sum(np.asarray(gaps) // DAY)), "whole day")


def _added(parts: list[StepSeries], options: Options) -> StepSeries:
    """The sum, which has a gap wherever a part has one, unless gaps count as zero."""
    first, step = min((part.start for part in parts if part.start), default=None), options.site_step
    shifts = [(part.start - first) // step if part.start and first else 0 for part in parts]
    length = max(shift + len(part.values) for shift, part in zip(shifts, parts, strict=True))
    table = np.full((len(parts), length), np.nan)
    for row, shift, part in zip(table, shifts, parts, strict=True):
        row[shift : shift + len(part.values)] = part.values
    values = np.nansum(table, axis=0) if options.missing_as == "zero" else table.sum(axis=0)
    lost = int(np.sum(np.isnan(values) & ~np.isnan(table).all(axis=0)))
    if lost > np.isfinite(values).sum() and options.missing_as is None:
        raise ValueError(
            f"in {count(lost, 'step')} some of the parts to add have no value; give "
            f"{options.flag('missing_as', 'zero')} to count those as nothing, or "
            f"{options.flag('missing_as', 'gap')} to leave the steps out"
        )
    fate = f"; left out {count(lost, 'step')} that only some of them have"
    if options.missing_as == "zero":
        absent = np.isnan(table).sum(axis=1) * (step // TICK)
        fate = f", zeroed for {_whole_days(absent)} beyond their ends"
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    notes = [*shared, f"the sum of {len(parts)} parts{fate}"]
    for number, part in enumerate(parts, 1):
        notes += [f"part {number}: {note}" for note in part.notes if note not in shared]
    longest = max(part.row_length for part in parts)
    return replace(parts[0], values=values, start=first, notes=notes, row_length=longest)


def converted(
    raw: RawSeries, hours: Floats, options: Options, turbine: Turbine | None
) -> tuple[Floats, str]:
    """The MW, or price per MWh, in each row, which lasts these hours, and what to tell the user."""
    values, unit = raw.values, raw.unit
    if turbine and turbine.rated is not None and (unit in POWER or unit in ENERGY):
        raise ValueError(
            f"column {raw.name!r} is in {unit}, but --wind-rated and --wind-curve are for wind "
            f"speed; in their place, scale power with {options.flag('peak', 'MW')}"
        )
    if unit in PRICE:
        return values * PRICE[unit], f"prices {'in ' * (unit[0] == 'c')}{unit}, averaged over time"
    if unit in POWER:
        return values * POWER[unit], f"power in {unit}"
    if unit in ENERGY:
        return values * ENERGY[unit] / hours, f"energy in {unit} per row, converted to mean power"
    if unit in SPEED:
        return _from_speed(raw, unit, options, turbine)
    if names_speed(raw.name):
        raise ValueError(
            f"column {raw.name!r} gives no unit; for wind speed give "
            f"{options.flag('unit', 'm/s')} and --wind-rated MW"
        )
    if options.peak is None:
        per_kwp = "; output per kWp also needs --solar-rated" if "solar" in options.role else ""
        raise ValueError(
            f"column {raw.name!r} gives no unit; give {options.flag('unit')} (such as kW, MW, kWh "
            f"or MWh), or scale it with {options.flag('peak', 'MW')}{per_kwp}"
        )
    return values, "no unit"


def _from_speed(
    raw: RawSeries, unit: str, options: Options, turbine: Turbine | None
) -> tuple[Floats, str]:
    if turbine is None:
        raise ValueError(f"column {raw.name!r} is a speed in {unit}, which only wind can be")
    if turbine.rated is None and options.peak is None:
        raise ValueError(
            f"column {raw.name!r} is a speed; give the turbines' total rated power with "
            "--wind-rated MW"
        )
    speed = raw.values * SPEED[unit]
    if (bad := (speed < -1) | (speed > _FASTEST_WIND)).any():
        row = int(bad.argmax())
        raise ValueError(
            f"{raw.place(row)}, column {raw.name!r}: {raw.values[row]:g} {unit} is no "
            f"wind speed; correct it, or skip it with {options.flag('missing')}"
        )
    rated = "" if turbine.rated is None else f", rated {turbine.rated:g} MW"
    power = wind_power(speed, turbine.rated or 1.0, turbine.curve)
    return power, f"speed in {unit}, through {turbine.name}{rated}"
