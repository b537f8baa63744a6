"""Rows of any length resampled to mean power in each step, with energy kept."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import MAX_ROWS, Options
from soo_gym.data.series.raw import TICK
from soo_gym.data.series.zones import standard_offset
from soo_gym.data.site import Ints

_WINDOW = 49  # rows over which the local resolution is judged


@dataclass(frozen=True)
class Resampled:
    """Mean power in each step from `first`, which counts steps since 1970."""

    first: int
    values: Floats
    short_gaps: int
    long_gaps: int
    added: float  # to fill gaps and the first and last steps, in the unit of power times steps
    left_out: float  # in steps that are dropped, or that touch a long gap


def step_and_shift(zone: tzinfo | None, options: Options) -> tuple[int, int]:
    """A step in ticks, and what to add to times in this zone for steps to start at midnight."""
    step = options.site_step // TICK
    return step, standard_offset(options.site_zone or zone, 2020) // TICK % step if zone else 0


def lengths(times: Ints, step: int) -> Ints:
    """How long each row lasts: up to the next stamp, unless rows are missing in between.

    The resolution may change within a file, as when an hourly meter is replaced.
    """
    distances = np.diff(times)
    local = np.full(len(distances), step)
    if (distances != step).sum() > _WINDOW // 2:
        window = pd.Series(distances).rolling(_WINDOW, center=True, min_periods=1)
        local = window.quantile(0.5, interpolation="lower").to_numpy().astype(np.int64)
    final = local[-1] if len(local) else step
    return np.append(np.where(distances <= 1.5 * local, distances, local), final)


def resample(
    starts: Ints, ends: Ints, power: Floats, step: int, max_gap: int, fill: str = "line"
) -> Resampled:
    """Average power that is constant from each start to its end.

    Gaps of up to `max_gap` are bridged by a straight line, or with `fill` "hold" by the value
    before, and a step that touches a longer one is NaN; with "zero", there is no power in any gap.
    The first and last steps are kept if rows cover at least half of them. Times are in ticks.
    """
    if not (known := ~np.isnan(power)).all():
        starts, ends, power = starts[known], ends[known], power[known]
    first = int(starts[0] // step)
    starts, ends = starts - first * step, ends - first * step
    steps = int(-(-ends[-1] // step))
    if steps > MAX_ROWS:
        raise ValueError(f"the times span over the limit of {MAX_ROWS:,} steps")
    gaps = starts[1:] - ends[:-1]
    # Cut time at every row and every step, so that each piece lies within one of each.
    edges = np.arange(1, steps) * step
    within_rows = edges[starts.take(np.searchsorted(starts, edges), mode="clip") != edges]
    further = np.union1d(ends[:-1][gaps > 0], within_rows)
    places = np.searchsorted(starts, further)
    left = np.insert(starts, places, further)
    row = np.insert(np.arange(len(starts)), places, places - 1)
    share, at = np.diff(left, append=ends[-1]) / step, left // step
    level = power[row]
    in_gap = left >= ends[row]
    level[in_gap] = 0.0
    sums = measured = np.bincount(at, share * level)
    if in_gap.any() and fill != "zero":
        line = np.interp(left[in_gap] + share[in_gap] * step / 2, (starts + ends) / 2, power)
        line = power[row[in_gap]] if fill == "hold" else line
        level[in_gap] = np.where(gaps[row[in_gap]] <= max_gap, line, np.nan)
        sums = np.bincount(at, share * level)
    covered = np.bincount(at, share)
    values = sums / covered
    kept = covered >= 0.5 - 1e-9
    written = kept & ~np.isnan(values)
    beyond_the_rows = (values * (1 - covered))[written].sum()
    filled = (share[in_gap] * level[in_gap])[written[at[in_gap]]].sum()
    long_gaps = 0 if fill == "zero" else int((gaps > max_gap).sum())
    return Resampled(
        first + int(not kept[0]),
        values[kept],
        short_gaps=int((gaps > 0).sum()) - long_gaps,
        long_gaps=long_gaps,
        added=float(filled + beyond_the_rows),
        left_out=float(measured[~written].sum()),
    )
