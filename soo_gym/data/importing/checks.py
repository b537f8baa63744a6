"""Whether values behave like what they were taken for, and whether their energy is kept."""

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.units import display_unit
from soo_gym.data.importing.resampling import Resampled
from soo_gym.data.options import Options
from soo_gym.data.series.raw import DAY, HOUR, TICK, RawSeries, on_the_clock, usual_step
from soo_gym.data.site import Ints, Site
from soo_gym.data.tables.price_units import PRICE
from soo_gym.data.tables.text import has_word
from soo_gym.data.tables.units import ENERGY

_LOGGER_CODES = (-99.0, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
_POWER_WORDS = r"\w*(?:power|leistung)|p|gen\w*|prod\w*|output|energy|total"


def check_logger_codes(raw: RawSeries, options: Options) -> None:
    """A value such as -999 that lies far below all others stands for a missing one.

    A price may be that low, so it is only doubted, and only below every market's floor.
    """
    priced = raw.unit in PRICE
    coded = raw.values <= -9999 if priced else np.isin(raw.values, _LOGGER_CODES)
    if not coded.any() or options.missing is not None:
        return
    row, flag = int(coded.argmax()), options.flag("missing")
    if priced or raw.values[row] < 5 * np.nanmin(raw.values[~coded], initial=0):
        message = (
            f"{raw.place(row)}, column {raw.name!r}: {raw.values[row]:g} looks like a code for no "
            f"value; give {flag}={raw.values[row]:g} to skip it, or {flag} none to keep it"
        )
        if not priced:
            raise ValueError(message)
        options.doubt(message)


def looks_like_wind_speed(raw: RawSeries) -> bool:
    """Whether values have the size and spread of m/s. A turbine's power is often near zero."""
    values = raw.values[~np.isnan(raw.values)]
    if len(values) < 12 or has_word(raw.name, _POWER_WORDS):
        return False
    mean, calm = values.mean(), np.mean(values < values.mean() / 10)
    sized = values.min() >= 0 and values.max() <= 45 and 1.5 <= mean <= 16
    return bool(sized and 0.1 < values.std() / mean < 0.8 and calm < 0.06)


def check_hours_covered(raw: RawSeries, options: Options) -> None:
    """Doubt a series that lacks the same hours on every day, as an inverter's does at night."""
    if raw.times is None or options.missing_as is not None:
        return
    clock = on_the_clock(raw.times)
    known = clock[~np.isnan(raw.values)]
    pauses = np.diff(known)
    nights = ((pauses >= 4 * HOUR) & (pauses < DAY)).sum()
    if not nights or nights < max(np.ptp(known) // DAY / 2, 1 + (np.ptp(clock) < 2 * DAY - HOUR)):
        return
    if usual_step(known) > HOUR:
        return
    hours = np.flatnonzero(np.bincount(known // HOUR % 24, minlength=24))
    lacking = np.diff(hours, append=hours[0] + 24) - 1
    if lacking.max() >= 3:
        first = (hours[lacking.argmax()] + 1) % 24
        options.doubt(
            f"column {raw.name!r} has no value from {first:02}:00 to "
            f"{(first + lacking.max()) % 24:02}:00 on any day, which are left as gaps; give "
            f"{options.flag('missing_as', 'zero')} if that means no power, as with solar at night, "
            f"or {options.flag('missing_as', 'gap')} to confirm"
        )


def check_not_repeated(raw: RawSeries, lengths: Ints, options: Options) -> None:
    """Doubt energy that is the same in all rows of each hour, which may be the hour's total."""
    if raw.unit not in ENERGY or raw.times is None or options.step or options.cumulative:
        return
    if raw.lengths is not None or lengths.max() > HOUR / 2 or np.ptp(lengths):
        return
    changes = np.flatnonzero(np.nan_to_num(np.diff(raw.values))) + 1
    starts = on_the_clock(raw.times[changes]) - lengths[0] * raw.ends
    if len(changes) >= 12 and not (starts % HOUR).any() and np.isnan(raw.values).mean() < 0.1:
        power = options.flag("unit", raw.unit[:-1])
        options.doubt(
            f"column {raw.name!r} repeats each value for a whole hour, and each is taken as the "
            f"energy of one row; give "
            + f"{power} if it is that of the hour, or " * raw.unit.endswith("h")
            + f"{options.flag('step', int(lengths[0]) * TICK)} to confirm"
        )


def check_solar(site: Site, options: Options) -> None:
    """Doubt solar power that cannot be what the site's demand is to be reduced by."""
    if site.solar is None or site.demand is None:
        return
    known = ~np.isnan(site.net_load)
    solar, demand = site.solar[known], site.demand[known]
    if -solar.min() > solar.max() and solar.mean() < -0.01 * np.abs(demand).mean():
        options.doubt("solar is mostly negative, so it adds to the load; change its sign")
    elif solar.max() > 100 * demand.max() > 0:
        options.doubt(
            f"solar peaks at {solar.max() / demand.max():,.0f} times the demand's peak; check "
            "--solar-unit and --demand-unit"
        )
    elif solar.max() > 0 and (dark := solar <= solar.max() / 100).any():
        sunny = solar > solar.max() / 2
        if np.mean(demand[sunny] <= 0) > 0.25 + np.mean(demand[dark] <= 0):
            options.doubt(
                "demand falls to zero when the sun shines, as a grid meter's imports do, and "
                "solar would then count twice; give only --net-load, with imports less exports"
            )


def account(raw: RawSeries, read: Floats, result: Resampled, options: Options) -> str:
    """Check that the steps hold the energy of the rows, given in MWh, and say where any went."""
    total, size = float(np.nansum(read)), float(np.nansum(np.abs(read)))
    hours = options.site_step / TICK / HOUR
    written = float(np.nansum(result.values)) * hours
    added, left_out = result.added * hours, result.left_out * hours
    if abs(total + added - left_out - written) > 1e-6 * size:
        options.doubt(
            f"the rows of {raw.name!r} hold {total:,.6g} MWh but their steps "
            f"{written - added + left_out:,.6g}, as rows overlap; give their length with "
            f"{options.flag('step')}",
            proven=True,
        )
    invented = raw.unit in ENERGY and result.short_gaps >= 10 and abs(added) > size / 5
    if invented and options.missing_as is None and not options.cumulative:
        options.doubt(
            f"filling {result.short_gaps:,} short gaps adds {abs(added) / size:.0%} to the "
            f"energy in {raw.name!r}; give {options.flag('missing_as', 'zero')} if its rows "
            f"hold all the energy, or {options.flag('missing_as', 'gap')} if readings are lost"
        )
    _, unit, factor = display_unit(np.nanmax(np.abs(result.values)))
    total, added, left_out, written = (factor * x for x in (total, added, left_out, written))
    return (
        f"{total:,.6g} {unit} read, {added:,.6g} filled in and {left_out:,.6g} left out at the "
        f"ends of stretches, which makes {written:,.6g}"
    )
