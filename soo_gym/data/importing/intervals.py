"""When each row of a series starts, and how long it lasts."""

from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from soo_gym.data.importing import resampling
from soo_gym.data.options import Options, count, spell_duration
from soo_gym.data.series.raw import DAY, HOUR, TICK, RawSeries, on_the_clock, ticks, usual_step
from soo_gym.data.series.zones import may_change_clocks, zone_advice
from soo_gym.data.site import Ints


@dataclass(frozen=True)
class Intervals:
    """The rows of a series, which do not overlap, with their starts and lengths in ticks."""

    raw: RawSeries
    starts: Ints
    lengths: Ints
    zone: tzinfo | None


def intervals(raw: RawSeries, options: Options) -> Intervals:
    """Take the lengths from `options.step`, from the file's word, or from the times."""
    given = options.row_length()
    if raw.times is None:
        return _untimed(raw, options, given)
    check_rising(raw, options)
    raw = _without_fillers(raw, given, options)
    times, rows = ticks(raw.index), len(raw.values)
    stamps = "end" if raw.ends else "middle" if options.stamps == "middle" else "start"
    ordered, back = (-times[::-1], slice(None, None, -1)) if raw.ends else (times, slice(None))
    room = np.r_[np.diff(ordered), np.iinfo(np.int64).max][back]
    if given is not None and raw.numbers is None:
        lengths = np.minimum(room, step := given // TICK)
    elif raw.lengths is not None:
        lengths, step = np.minimum(room, raw.lengths), int(np.median(raw.lengths))
        _check_overlap(raw, room, options)
    elif rows == 1:
        raise ValueError(f"one row shows no resolution; give {options.flag('step', '15min')}")
    elif (step := usual_step(times)) > DAY:
        raise ValueError(f"rows are {spell_duration(step * TICK)} apart; at most 24 h can be used")
    else:
        lengths = resampling.lengths(ordered, step)[back]
    starts = times - {"start": 0, "middle": step // 2, "end": lengths}[stamps]
    mixed = " (other lengths occur too)" if np.ptp(lengths) > step / 2 else ""
    notes = [
        f"{count(rows, 'row')} of {spell_duration(step * TICK)}{mixed}, stamped at the {stamps}, "
        f"from {raw.index[0]} to {raw.index[-1]}"
    ]
    if raw.index.tz is None and not raw.typical:
        before = raw.index[:-1][starts[1:] - (starts + lengths)[:-1] == HOUR]
        notes += [
            f"the hour after {time} is missing; if the clocks went forward, give "
            f"{options.flag('timezone')}"
            for time in before[may_change_clocks(before) & (before.hour < 3)][:1]
        ]
    return Intervals(raw.noted(*notes), starts, lengths, raw.index.tz)


def check_rising(raw: RawSeries, options: Options) -> None:
    """Refuse the hour that comes twice in a file whose zone is not known."""
    if options.start is not None:
        raise ValueError(f"{options.flag('start')} is for files without times, and this has them")
    back = np.diff(ticks(raw.index)) <= 0
    if raw.issued is not None:
        back &= np.diff(raw.issued) == 0
    if back.any():
        row = int(back.argmax()) + 1
        raise ValueError(
            f"{raw.place(row)}: {raw.index[row]} comes twice, as when daylight saving "
            f"ends; {zone_advice(raw.index[row], options)}"
        )


def _without_fillers(raw: RawSeries, given: timedelta | None, options: Options) -> RawSeries:
    """Drop the empty rows of a series that is coarser than its table: hours among quarter-hours."""
    known = ~np.isnan(raw.values)
    if known.mean() > 0.7 or known.sum() < 2:
        return raw
    times, stated = ticks(raw.index), raw.lengths is not None and raw.numbers is None
    fine, coarse = usual_step(times), usual_step(times[known])
    enough = known.sum() > 3 or stated or given
    regular = enough and np.mean(np.diff(times[known]) == coarse) >= 0.75
    if not (regular and 2 * fine <= coarse <= DAY):
        return raw
    if given is not None and given // TICK < coarse:
        return raw
    if stated and raw.lengths is not None and np.median(raw.lengths[known]) < coarse:
        return raw
    length = spell_duration(coarse * TICK)
    note = f"only one row in {coarse // fine} has a value, which is taken to cover {length}"
    raw = replace(raw.take(known, options.inferred(note)), lengths=None, numbers=None)
    if not raw.ends and not ((on_the_clock(raw.index) + fine) % coarse).any():
        return replace(raw, times=raw.index - (coarse - fine) * TICK)  # on the last row
    return raw


def _check_overlap(raw: RawSeries, room: Ints, options: Options) -> None:
    assert raw.lengths is not None
    overlaps = (raw.lengths > 1.5 * room) & ~np.isnan(raw.values)
    if overlaps.any():
        row = int(overlaps.argmax())
        apart, stated = int(room[row]) * TICK, spell_duration(int(raw.lengths[row]) * TICK)
        options.doubt(
            f"{raw.place(row)} is said to last {stated}, but the next row is "
            f"{spell_duration(apart)} away; if each value is for its own row alone, give "
            f"{options.flag('step', apart)}, and otherwise remove the rows that repeat one",
            proven=True,
        )


def _untimed(raw: RawSeries, options: Options, step: timedelta | None) -> Intervals:
    rows = len(raw.values)
    if step is None and raw.whole_year:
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
    length = step // TICK
    note = f"{count(rows, 'row')} of {spell_duration(step)}, without times"
    return Intervals(raw.noted(note), first + length * np.arange(rows), np.full(rows, length), zone)
