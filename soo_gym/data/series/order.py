"""Rows put oldest first: which end of its interval a time marks, and times that repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym.data.options import FORECASTS, PRICES, Options, count, spell_duration
from soo_gym.data.series.raw import DAY, HOUR, TICK, RawSeries, on_the_clock, ticks, usual_step
from soo_gym.data.series.zones import in_zone, may_change_clocks
from soo_gym.data.site import Ints

Advisor = Callable[[RawSeries, NDArray[np.bool_]], str | None]

_MINUTE = HOUR // 60
_RULES = {"first": "the first", "last": "the last", "mean": "the mean", "sum": "the sum"}
_RULES |= {"gap": "neither"}


def settle_ends(raw: RawSeries, written: pd.DatetimeIndex | None, options: Options) -> RawSeries:
    """Decide whether the times end their intervals, as when days run from 00:30 to 00:00.

    `written` holds the clock times, if they differ from those of the series.
    """
    if raw.times is None or raw.numbers is not None:
        return raw
    if options.stamps is not None:
        return replace(raw, ends=options.stamps == "end")
    if raw.ends or options.cumulative or raw.issued is not None:
        return raw
    clocks = [on_the_clock(raw.times if written is None else written)]
    # Days that start at 00:00 as written are whole days on that clock, whatever another shows.
    if raw.times.tz is not None and options.zone() is not None and clocks[0].min() % DAY:
        clocks.append(on_the_clock(raw.times.tz_convert(options.zone())))
    for clock in clocks:
        first, last = clock.min() % DAY, clock.max() % DAY
        if last >= DAY - _MINUTE and (early := _just_before_the_end(clock)) is not None:
            note = "whole days run to 23:59, so each time is taken as the end of its interval"
            times = raw.times + early.view("timedelta64[us]")
            return replace(raw, times=times, ends=True).noted(options.inferred(note))
        whole_days = last == 0 and 0 < first <= HOUR and np.ptp(clock) >= DAY - HOUR
        if not whole_days or first != usual_step(clock):
            continue
        found = f"whole days run from {first // HOUR:02}:{first % HOUR * 60 // HOUR:02} to 00:00"
        if first == HOUR:  # so do days of UTC on a clock that is an hour ahead
            options.doubt(
                f"{found}, and each time is taken to start its hour; give "
                f"{options.flag('stamps', 'end')} if it ends it, or "
                f"{options.flag('stamps', 'start')} to confirm"
            )
            return raw
        note = f"{found}, so each time is taken as the end of its {spell_duration(first * TICK)}"
        return replace(raw, ends=True).noted(options.inferred(note))
    return raw


def _just_before_the_end(clock: Ints) -> Ints | None:
    """How far each time falls short of its interval's end, as 00:14 or 23:59:59 do, if all do."""
    step = usual_step(clock)
    if not 10 * _MINUTE <= step <= HOUR:
        return None
    early = -clock % step
    return early if early.max() <= _MINUTE and (clock + early).min() % DAY == step else None


def put_in_order(raw: RawSeries, options: Options, label: Advisor) -> RawSeries:
    """Sort by time, in `options.timezone` if there is one, and drop rows that are exact copies.

    Without a zone, an hour that daylight saving repeats stays in twice, in its true order. Any
    other time with two values needs a rule. If there are many, `label` is given the rows that
    repeat the time of the one before, and may advise how to tell their series apart.
    """
    if raw.times is None:
        return raw
    steps = np.diff(ticks(raw.times))
    if (steps < 0).sum() > (steps > 0).sum():
        raw = raw.take(np.arange(len(steps), -1, -1), "the file is newest first")
    raw = in_zone(raw, options)
    instants = ticks(raw.index)
    if raw.issued is None and (np.diff(instants) > 0).all():
        return raw
    issued = np.zeros_like(instants) if raw.issued is None else raw.issued
    second_pass = _repeated_hours(raw.index, issued)
    hours = (instants - raw.ends) // HOUR
    order = np.lexsort((raw.lines, instants, second_pass, hours, issued))
    same = [np.diff(key[order]) == 0 for key in (instants, second_pass.astype(int), issued)]
    again = np.r_[False, np.all(same, axis=0)]
    raw = raw.take(order)
    return _one_row_a_time(raw, again, options, label) if again.any() else raw


def _one_row_a_time(
    raw: RawSeries, again: NDArray[np.bool_], options: Options, label: Advisor
) -> RawSeries:
    time = np.cumsum(~again) - 1
    values = pd.Series(raw.values).groupby(time)
    clash = (values.max() > values.min()).to_numpy()
    rule = options.duplicates
    if rule is None and clash.any():
        raise ValueError(_conflicts(raw, again, clash[time], options, label))
    if rule == "sum":
        merged = values.sum(min_count=1).to_numpy()
    else:
        merged = values.agg("first" if rule in (None, "gap") else rule).to_numpy()
    note = f"dropped {count(int(again.sum()), 'repeated row')}"
    if rule is not None:
        settled = int((values.size() > 1).sum() if rule == "sum" else clash.sum())
        note += f"; took {_RULES[rule]} of the values at {count(settled, 'time')}"
    return replace(raw.take(~again, note), values=np.where(clash & (rule == "gap"), np.nan, merged))


def _conflicts(
    raw: RawSeries,
    again: NDArray[np.bool_],
    clashing: NDArray[np.bool_],
    options: Options,
    label: Advisor,
) -> str:
    """List the times that have several values, and advise what suits their number."""
    firsts = np.flatnonzero(clashing & ~again)
    many = again.sum() > 0.2 * (~again).sum()  # which is no accident
    starts = np.r_[np.flatnonzero(~again), len(again)]
    repeated = np.diff(starts).max()
    whole_days = repeated >= 23 and not (on_the_clock(raw.index) % DAY).any()
    named = label(raw, again) if many else None
    if named and not whole_days:
        return named
    found = []
    for first in firsts[: 3 if many else 200]:
        rows = range(first, starts[np.searchsorted(starts, first) + 1])[:4]
        places = " and ".join(map(raw.place, rows))
        values = ", ".join(f"{raw.values[row]:g}" for row in rows)
        found.append(f"{raw.index[first]} has different values on {places} ({values})")
    if len(firsts) > len(found):
        found.append(f"so do {len(firsts) - len(found):,} more times")
    if many and options.role in FORECASTS:  # the last may be from the future
        advice = (
            "if they were issued at different times, name the columns that say when, as in "
            + options.flag("issue_column", "DATE,HOUR")
        )
    elif whole_days:
        advice = (
            f"a date has up to {repeated} rows, but no time of day was found; name its columns "
            f"with {options.flag('time_column', 'DATE,TIME')}, or if no row is missing give "
            f"{options.flag('time_column', 'none')} with {options.flag('step')} and "
            f"{options.flag('start')}"
        )
    else:
        sums = "" if options.role in PRICES else ", sum (of rows that are parts of a whole)"
        example = options.flag("duplicates", "first")
        advice = f"choose with {example}, or last, mean{sums} or gap (for neither)"
    return (
        f"{advice}; or if the rows are whole days, {named}"
        if named
        else "; ".join([*found, advice])
    )


def _repeated_hours(times: pd.DatetimeIndex, issued: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Mark the second pass through a night hour that repeats as it does when clocks go back."""
    if times.tz is not None:
        return np.zeros(len(times), dtype=bool)
    rows = pd.DataFrame({"issued": issued, "time": ticks(times)})
    again = rows.duplicated().to_numpy(copy=True)
    repeats = rows[again]
    night = times[again] + pd.Timedelta(hours=1)  # some zones repeat Saturday's last hour
    days = repeats.time.groupby([repeats.issued, repeats.time // DAY])
    within_an_hour = (days.transform("max") - days.transform("min") < HOUR).to_numpy()
    at_night = may_change_clocks(night) & (night.hour <= 4)
    again[again] = at_night & within_an_hour & ~repeats.duplicated().to_numpy()
    return again
