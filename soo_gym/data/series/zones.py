"""Clock times as instants, through the days on which the clocks change."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from soo_gym.data.options import PRICES, Options
from soo_gym.data.series.raw import (
    DAY,
    HOUR,
    TICK,
    RawSeries,
    from_ticks,
    on_the_clock,
    ticks,
    usual_step,
)

_EXAMPLES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
)
# Markets keep one clock for all their regions. AEMO's has no daylight saving.
_MARKET_CLOCKS = {"CET": "Europe/Berlin", "SETTLEMENTDATE": "Australia/Brisbane"}


def check_named_clock(names: str, times: pd.DatetimeIndex, options: Options) -> None:
    """Doubt the zone that all series share, if the time columns' `names` tell of another."""
    zone, word = options.zone(), re.search(rf"\b(?:{'|'.join(_MARKET_CLOCKS)})\b", names)
    if zone is None or word is None or times.tz is not None or not options.shares_zone:
        return
    own = ZoneInfo(_MARKET_CLOCKS[word[0]])
    noons = (times.dropna().normalize().unique() + timedelta(hours=12)).to_pydatetime()
    if any(zone.utcoffset(noon) != own.utcoffset(noon) for noon in noons):
        options.doubt(
            f"{names} suggests another clock than that of {zone}; give "
            f"{options.flag('timezone', own)}, or {options.flag('timezone', zone)} to confirm",
            proven=options.role in PRICES,
        )


def in_zone(raw: RawSeries, options: Options) -> RawSeries:
    """Put the times in `options.timezone`. The rows must be in the order in which time passed."""
    times, zone = raw.index, options.zone()
    if times.tz is not None:
        return raw if zone is None else replace(raw, times=times.tz_convert(zone))
    if zone is None or raw.typical:  # a typical year has no daylight saving
        raw = _days_of_24_hours(raw, options)
        standard = None if zone is None else timezone(standard_offset(zone, times[0].year))
        return replace(raw, times=raw.index.tz_localize(standard))
    step = usual_step(ticks(times)) * TICK
    local = _localised(raw, zone, step * raw.ends, options)
    # An end may be written as the start's clock time plus the length, or as the clock then shows.
    # The first shows at a clock change, even in a file that does not say that its times are ends.
    unsettled = options.stamps is None and raw.numbers is None and raw.issued is None
    if (raw.ends or unsettled) and (faults := _irregular(raw, local, step)):
        other = _localised(raw, zone, step * (not raw.ends), options)
        if _irregular(raw, other, step) < faults and (raw.ends or not other.hasnans):
            note = "the times at the clock change show that each ends its interval"
            local, raw = other, replace(raw, ends=True).noted(*[note] * (not raw.ends))
    skipped = np.asarray(local.isna())
    if (bad := skipped & (np.nan_to_num(raw.values) != 0)).any():
        row = int(bad.argmax())
        if raw.numbers is not None and _days(raw)[1][row] > DAY:
            raise ValueError(
                f"{raw.place(row)}: period {raw.numbers[row] + 1} is past the end of its "
                f"day, on which the clocks of {zone} do not go back"
            )
        offset = standard_offset(zone, times[row].year)
        fixed = options.flag("timezone", str(timezone(offset)))
        utc = f", and if it is in UTC give {options.flag('timezone', 'UTC')}" if offset else ""
        raise ValueError(
            f"{raw.place(row)}: {times[row]} does not exist in {zone}, whose clocks skip it; "
            f"if the file keeps to standard time all year give {fixed}{utc}"
        )
    # A zero is padding, unless it stands among zeros, as solar's do at night.
    unsure = skipped[1:] & ~skipped[:-1] & (raw.values[1:] == 0) & (raw.values[:-1] <= 0)
    if options.shares_zone and raw.numbers is None and unsure.any():
        row = int(unsure.argmax()) + 1
        options.doubt(
            f"{raw.place(row)}: {times[row]} does not exist in {zone}, so the file may keep "
            f"another clock; give {options.flag('timezone', 'UTC')} or its like, or "
            f"{options.flag('timezone', zone)} to confirm"
        )
    return replace(raw, times=local).take(~skipped, *_on_long_days(raw, local))


def _on_long_days(raw: RawSeries, local: pd.DatetimeIndex) -> list[str]:
    """Where the periods beyond 24 hours were put, as publishers differ in that."""
    if raw.numbers is None:
        return []
    beyond = (_days(raw)[1] > DAY) & np.asarray(local.notna())
    if not beyond.any():
        return []
    row, edge = int(beyond.argmax()), "end" if raw.ends else "start"
    return [f"period {raw.numbers[row] + 1} is taken to {edge} at {local[row]}"]


def standard_offset(zone: tzinfo, year: int) -> timedelta:
    """A zone's offset from UTC outside daylight saving."""
    return min(zone.utcoffset(datetime(year, month, 15)) or timedelta(0) for month in (1, 7))


def zone_advice(time: pd.Timestamp, options: Options, *, whole_day: bool = False) -> str:
    """Ask for the zone, with examples whose clocks change at this time or on its day."""
    first, hours = (time.normalize(), 24) if whole_day else (time - timedelta(hours=1), 2)
    near = pd.date_range(first, periods=hours, freq="h")
    fitting = [
        name
        for name in _EXAMPLES
        if near.tz_localize(ZoneInfo(name), ambiguous="NaT", nonexistent="NaT").hasnans
    ]
    examples = f", such as {' or '.join(fitting[:3])}" if fitting else ""
    return f"give {options.flag('timezone')} with the zone of the file's clock{examples}"


def may_change_clocks(times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Whether each time falls on a Sunday of a month in which clocks change."""
    return np.asarray((times.day_of_week == 6) & times.month.isin([3, 4, 9, 10, 11]))


def _localised(raw: RawSeries, zone: tzinfo, back: timedelta, options: Options) -> pd.DatetimeIndex:
    """The instants, with NaT for a time that the clocks skip."""
    times = raw.index - back
    summer = np.ones(len(times), dtype=bool)
    unclear = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    if unclear.any():  # the second pass through an hour starts where the clock stops rising
        clock = pd.Series(ticks(times[unclear]))
        runs = [clock // DAY, *([] if raw.issued is None else [raw.issued[unclear]])]
        summer[unclear] = ~(clock <= clock.groupby(runs).cummax().groupby(runs).shift())
    local = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT") + back
    return local if raw.numbers is None else _counted_through(raw, local, zone, options)


def _counted_through(
    raw: RawSeries, local: pd.DatetimeIndex, zone: tzinfo, options: Options
) -> pd.DatetimeIndex:
    """On a day whose periods count to 23 or 25 hours, take the time that has passed since 00:00.

    But if spring's day skips a number, they follow the clock, and hour 25 is the repeated one.
    """
    midnight, passed = _days(raw)
    summer = np.ones(len(midnight), dtype=bool)
    first, following = (
        from_ticks(each).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
        for each in (midnight, midnight + DAY)
    )
    length = ticks(following) - ticks(first)
    # Of the hour that spring skips and the day's last, the one that holds less is only padding.
    content = np.where(np.isnan(raw.values), 1, 2 + (raw.values != 0))
    skipped = _by_day(content * local.isna(), midnight)
    beyond = _by_day(content * (passed > np.minimum(length, DAY)), midnight)
    whole = _by_day(passed, midnight) >= length
    short = (length < DAY) & (skipped > beyond) & (whole | (skipped == 3))
    unclear = (length < DAY) & (skipped == beyond) & (skipped < 3) & (content == 3)
    if skipped[unclear].any():
        options.doubt(
            f"{raw.place(unclear.argmax())}: the periods of this day of 23 hours are taken to "
            "follow the clock; if they count on from midnight, delete its last hour's cells"
        )
    # A table with a row a day pads every day, so a blank after a full day's values is no hour.
    padding = (beyond == 1) & (_by_day(content * (passed == DAY), midnight) == 3)
    padding &= ((length == DAY) & (beyond > 0)).any()
    counted = short | ((length > DAY) & (beyond > 0) & ~padding)
    assert raw.lengths is not None
    since = passed - raw.lengths * (not raw.ends)
    if ((length < DAY) & (beyond > skipped)).any() and not short.any():
        for day in np.unique(midnight[counted]):
            rows = midnight == day
            since[rows] += _shift_for_hour_25(passed[rows], first[int(rows.argmax())])
    local = local.where(~counted, first + since.view("timedelta64[us]"))
    return pd.DatetimeIndex(local.where(passed <= np.where(counted, length, DAY)))


def _shift_for_hour_25(passed: NDArray[np.int64], midnight: pd.Timestamp) -> NDArray[np.int64]:
    """The ticks by which each row of a long day moves, if hour 25 is the repeated hour."""
    clock = pd.date_range(midnight, periods=100, freq="15min")
    change = (np.diff(on_the_clock(clock)) < 0).argmax() + 1
    again = ticks(clock)[change] - ticks(clock)[0]  # where the second pass begins
    return np.select([passed > DAY, passed > again], [again - DAY, HOUR])


def _days(raw: RawSeries) -> tuple[NDArray[np.int64], ...]:
    """Each numbered row's midnight, and the ticks from then to its end."""
    assert raw.numbers is not None and raw.lengths is not None
    passed = (raw.numbers + 1) * raw.lengths
    midnight = on_the_clock(raw.index) - passed + raw.lengths * (not raw.ends)
    return midnight, passed


def _by_day(values: NDArray[np.int64], midnight: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each row, the greatest value on its day."""
    return pd.Series(values).groupby(midnight).transform("max").to_numpy()


def _days_of_24_hours(raw: RawSeries, options: Options) -> RawSeries:
    """Without a zone, numbered rows can only be placed on days of the usual length."""
    if raw.numbers is None:
        return raw
    midnight, passed = _days(raw)
    days = from_ticks(midnight)
    last = _by_day(passed * ~np.isnan(raw.values), midnight)
    changes = may_change_clocks(days) & (not raw.typical)
    zeros_pad = (last[~changes] > DAY).any()
    odd = (last == DAY - HOUR) & (midnight < midnight.max()) & changes
    odd |= (passed > DAY) & (np.nan_to_num(raw.values) != 0 if zeros_pad else last > DAY)
    if odd.any():
        row = int(odd.argmax())
        raise ValueError(
            f"{raw.place(row)}: the periods of {days[row]:%Y-%m-%d} make "
            f"{last[row] / HOUR:g} hours, as when the clocks change; "
            + zone_advice(days[row], options, whole_day=True)
        )
    return raw.take(passed <= DAY)


def _irregular(raw: RawSeries, local: pd.DatetimeIndex, step: timedelta) -> int:
    lost = np.asarray(local.isna())
    uneven = np.diff(ticks(local[~lost])) != step // TICK
    return int(10 * (lost & (np.nan_to_num(raw.values) != 0)).sum() + uneven.sum())
