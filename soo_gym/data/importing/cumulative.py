"""A meter's running totals: how to tell them from readings, and the energy between them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.data.importing import resampling
from soo_gym.data.importing.intervals import check_rising
from soo_gym.data.options import Options, count
from soo_gym.data.series.raw import HOUR, TICK, RawSeries, ticks, usual_step
from soo_gym.data.tables.text import has_word, listing
from soo_gym.data.tables.units import ENERGY

_TOTAL_WORDS = r"cumul\w*|kumul\w*|lifetime|z(?:ä|ae)hlerstand|meterstand|counter|register"
_JUMP = 50  # a rise this many times faster than nearly all others is a new meter's


def check_not_totals(raw: RawSeries, options: Options) -> None:
    """Doubt values that only rise, but for a reset now and then."""
    values = raw.values[~np.isnan(raw.values)]
    changes = np.diff(values)
    if options.cumulative is not None or (changes > 0).sum() < max(5, 7 * (changes < 0).sum()):
        return
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    resets = values[falls + 1] < 0.2 * values[falls]
    untimed = len(values) * (options.site_step // TICK)
    hours = (untimed if raw.times is None else np.ptp(ticks(raw.times))) / HOUR
    far_from_zero = values[0] > 100 * np.median(rises)
    climbs = len(rises) > 20 and values[-1] - values[0] > 0.7 * rises.sum()  # despite corrections
    wavers = not climbs and (~resets).sum() > (len(rises) > 20) + len(rises) // 200
    brief = (hours < 18 or len(rises) < 10) and (len(falls) or not far_from_zero)
    straight = np.ptp(np.quantile(rises, [0.05, 0.95])) < 1e-6 * np.median(rises)
    ramp = straight and (raw.unit not in ENERGY or len(falls) > 1)
    if wavers or brief or ramp or (raw.unit not in (*ENERGY, None) and hours < 24):
        return
    unit = "" if raw.unit in ENERGY else f" with their unit of energy in {options.flag('unit')}"
    options.doubt(
        f"column {raw.name!r} {'hardly ever' if len(falls) else 'never'} falls, like a meter's "
        f"running totals; give {options.flag('cumulative')}{unit} to take their differences, or "
        f"{options.flag('no_cumulative')} to take them as they are",
        proven=has_word(raw.name, _TOTAL_WORDS),
    )


def differences(raw: RawSeries, options: Options, max_gap: timedelta) -> RawSeries:
    """The energy from each total to the next; NaN where a reset or a long gap hides it."""
    if raw.unit not in (*ENERGY, None):
        raise ValueError(
            f"column {raw.name!r} is in {raw.unit}, but {options.flag('cumulative')} is "
            f"for totals of energy; if it holds those, give {options.flag('unit')} such as kWh"
        )
    if raw.times is not None:
        check_rising(raw, options)
    rows = np.flatnonzero(~np.isnan(raw.values))
    dips = _dropouts(raw.values[rows])
    if (raw.values[rows[dips]] > 0).sum() > 0.4 * len(rows) > 4:
        options.doubt(
            f"every second total of column {raw.name!r} is lower, and is skipped; for a table of "
            f"two meters give {options.flag('where')}"
        )
    rows = rows[~dips]
    if len(rows) < 2:
        raise ValueError(f"column {raw.name!r} needs two totals for one difference")
    totals = raw.values[rows]
    times = rows if raw.times is None else ticks(raw.times)[rows]
    energy, lengths = np.diff(totals), np.diff(times)
    breaks = _breaks(raw, totals, energy / lengths, options)
    # A counter that has restarted from zero shows what it has counted since.
    rates = pd.Series(np.where(breaks, np.nan, energy / lengths))
    rate = rates.rolling(5, center=True, min_periods=1)
    since = totals[1:] / lengths
    restarted = (energy < 0) & (since >= rate.min() / 2) & (since <= rate.max() * 2)
    energy = np.where(breaks, np.where(restarted, totals[1:], np.nan), energy)
    notes = [f"differences of totals, which rise by {np.nansum(energy):,.6g} in all"]
    if breaks.any():
        places = listing([raw.place(row) for row in rows[1:][breaks]], 5, str)
        notes.append(f"{count(int(breaks.sum()), 'reset')} or new meter, at {places}")
    if raw.times is None:
        spread = np.r_[np.full(rows[0], np.nan), np.repeat(energy / lengths, lengths)]
        return replace(raw.take(np.arange(rows[-1]), *notes), values=spread)
    usual = resampling.lengths(times, usual_step(times))[:-1]
    hidden = lengths > usual + max_gap // TICK
    if hidden.any():
        notes += [f"{np.nansum(energy[hidden]):,.6g} of that falls in long gaps, and is left out"]
    raw, values = raw.take(rows[:-1], *notes), np.where(hidden, np.nan, energy)
    return replace(raw, values=values, lengths=lengths, ends=False, numbers=None)


def _dropouts(totals: Floats) -> NDArray[np.bool_]:
    """Mark a dip from which the total comes straight back, such as a logger's 0 for no reply."""
    changed = np.r_[True, np.diff(totals) != 0]
    levels = totals[changed]
    dips = np.zeros(len(levels), dtype=bool)
    dips[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    return np.asarray(dips[np.cumsum(changed) - 1])


def _breaks(raw: RawSeries, totals: Floats, rates: Floats, options: Options) -> NDArray[np.bool_]:
    """Mark the intervals in which the count starts again, lower or far higher."""
    falls = rates < 0
    slight = falls & (totals[1:] > totals[:-1] / 2)
    if slight.sum() > 2 + len(rates) // 100:
        raise ValueError(
            f"column {raw.name!r} falls {count(int(falls.sum()), 'time')}, so it holds no "
            f"running total of one meter; leave out {options.flag('cumulative')}, or for a table "
            f"of several meters give {options.flag('where')}"
        )
    rising = rates[rates > 0]
    fast = np.quantile(rising, 0.95, method="lower") if len(rising) else 0.0
    neighbours = np.maximum(np.r_[rates[1:], 0], np.r_[0, rates[:-1]])
    return np.asarray(falls | ((rates > _JUMP * fast) & (rates > 10 * neighbours)))
