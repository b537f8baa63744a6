"""A file's forecasts of one series, as mean power for each issue time and target step."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from soo_gym.data.importing.converting import converted, with_units
from soo_gym.data.importing.intervals import check_rising, intervals
from soo_gym.data.importing.resampling import step_and_shift
from soo_gym.data.importing.turbine import Turbine
from soo_gym.data.options import Options, count, duration, spell_duration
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
from soo_gym.data.site import Ints
from soo_gym.data.tables.names import names_day_ahead

DAY_AHEAD = "18:00"  # on the day before: the latest of the hours at which ENTSO-E's are due
_KEYS = ["issued", "target"]


@dataclass(frozen=True)
class ForecastRows:
    """Rows of `issued`, `target` and `value`, in steps since 1970 and in MW."""

    rows: pd.DataFrame
    zoned: bool
    notes: list[str]


def to_forecast_rows(
    parts: list[RawSeries], options: Options, horizon: timedelta, turbine: Turbine | None
) -> ForecastRows:
    """Resample and add up the parts, and keep what bears on the `horizon` after each step."""
    read = [_resampled(part, options, turbine) for part in with_units(parts, options, turbine)]
    rows = read[0].rows
    if len(read) > 1:
        values = [each.rows.set_index(_KEYS)["value"] for each in read]
        rows = pd.concat(values, axis=1, join="inner").sum(axis=1).rename("value").reset_index()
    rows = rows[rows.issued < rows.target].sort_values(_KEYS[::-1])
    same_target = rows.target.shift(-1) == rows.target
    replaced_early = rows.issued.shift(-1) <= rows.target - horizon // options.site_step
    rows = rows[~(same_target & replaced_early)]
    rows = rows[(rows.target.diff() != 0) | (rows.value.diff() != 0)]  # a repeated value is no news
    if rows.empty:
        raise ValueError(
            f"no forecast in {parts[0].name!r} is issued before the step that it is for "
            "(issue dates without a time, or all at 00:00 without an offset, mean the day's end)"
        )
    return ForecastRows(rows, read[0].zoned, read[0].notes)


def _resampled(raw: RawSeries, options: Options, turbine: Turbine | None) -> ForecastRows:
    if raw.issued is None:
        timed = intervals(raw, options)
        if raw.times is None and options.start is None:
            raise ValueError(f"forecasts need times; give {options.flag('start')}")
        raw, starts, lengths, zone = timed.raw, timed.starts, timed.lengths, timed.zone
        issued, note = _assumed_issues(raw.name, starts, zone, options)
    else:
        if options.issued is not None:
            raise ValueError(
                f"{options.flag('issued')} is for files without issue times, and this has them"
            )
        issued, zone = raw.issued, raw.index.tz
        starts, lengths = _targets(raw, options)
        note = f"{count(len(starts), 'row')} in {count(len(np.unique(issued)), 'issue')}"
        note += ", stamped at the end" * raw.ends
    power, conversion = converted(raw, lengths / HOUR, options, turbine)
    step, shift = step_and_shift(zone, options)
    starts, issued = starts + shift, issued + shift
    # A row gives each step that it touches a piece. No gap is filled, which could mix issues.
    known = np.flatnonzero(~np.isnan(power))
    first, last = starts[known] // step, (starts + lengths - 1)[known] // step
    pieces = last - first + 1
    row = np.repeat(known, pieces)
    target = np.arange(len(row)) + np.repeat(first - (np.cumsum(pieces) - pieces), pieces)
    ends = np.minimum((starts + lengths)[row], (target + 1) * step)
    share = (ends - np.maximum(starts[row], target * step)) / step
    frame = pd.DataFrame({"issued": issued[row], "target": target, "share": share})
    frame["value"] = share * power[row]
    if raw.issued is None:  # a step is known once its last piece is
        frame["issued"] = frame.groupby("target").issued.transform("max")
    rows = frame.groupby(_KEYS, as_index=False).sum()
    rows = rows[rows.share >= 0.5]
    rows = rows.assign(value=rows.value / rows.share, issued=-(-rows.issued // step))
    rows = rows.drop_duplicates(_KEYS, keep="last")[[*_KEYS, "value"]]
    return ForecastRows(rows, zone is not None, [*raw.notes, note, conversion])


def _targets(raw: RawSeries, options: Options) -> tuple[Ints, Ints]:
    """The start and length of rows that are sorted by issue time, and then by target time."""
    assert raw.issued is not None
    check_rising(raw, options)
    times = ticks(raw.index)
    apart = np.where(np.diff(raw.issued) == 0, np.diff(times), 0)
    if (given := options.row_length()) is not None:
        step = given // TICK
    elif apart.any():
        step = int(np.quantile(apart[apart > 0], 0.5, method="lower"))
    else:
        step = usual_step(times)
    if not 0 < step <= DAY:
        raise ValueError(f"the target times show no resolution; give {options.flag('step')}")
    room = np.r_[0, apart] if raw.ends else np.r_[apart, 0]
    lengths = np.where(room > 0, np.minimum(room, step), step)
    return times - lengths * raw.ends - (options.stamps == "middle") * (step // 2), lengths


def _assumed_issues(
    name: str, starts: Ints, zone: tzinfo | None, options: Options
) -> tuple[Ints, str]:
    """The issue time of each row of a column that has one forecast for each time."""
    flag = options.flag("issued")
    if options.issued is None and not names_day_ahead(name):
        raise ValueError(
            f"nothing says when the forecasts in {name!r} were made; name their issue times with "
            f"{options.flag('issue_column')}, or give {flag} with a time on the day before, such "
            f"as {DAY_AHEAD}, or a lead such as 1h"
        )
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(options.issued or DAY_AHEAD))
    if clock is None:
        lead = duration(flag, options.issued or "")
        return (
            starts - lead // TICK,
            f"each is taken as issued {spell_duration(lead)} before its time",
        )
    local = on_the_clock(from_ticks(starts).tz_localize("UTC").tz_convert(zone))
    # At a fixed offset, the market's next day may begin up to three hours before midnight.
    days = (local + 3 * HOUR * isinstance(zone, timezone)) // DAY
    issued = (days - 1) * DAY + int(clock[1]) * HOUR + int(clock[2]) * HOUR // 60
    winter = np.zeros(len(issued), dtype=bool)
    times = from_ticks(issued).tz_localize(zone, ambiguous=winter, nonexistent="shift_forward")
    return ticks(
        times
    ), f"each is taken as issued at {clock[0]} on the day before ({flag} sets that)"
