"""Rows of any length resampled to mean power in steps of 15 minutes, with energy kept."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from soo_gym._support.checks import Floats
from soo_gym.data.options import MAX_ROWS
from soo_gym.data.series.raw import TICK
from soo_gym.data.site import Ints

STEP = timedelta(minutes=15) // TICK  # times in this module are whole ticks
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
    starts: Ints, ends: Ints, power: Floats, max_gap: int, *, zero: bool = False
) -> Resampled:
    """Average power that is constant from each start to its end.

    Gaps of up to `max_gap` are bridged by a straight line, and a step that touches a longer one is
    NaN; with `zero`, there is no power in any gap. The first and last steps are kept if rows cover
    at least half of them.
    """
    if not (known := ~np.isnan(power)).all():
        starts, ends, power = starts[known], ends[known], power[known]
    first = int(starts[0] // STEP)
    starts, ends = starts - first * STEP, ends - first * STEP
    steps = int(-(-ends[-1] // STEP))
    if steps > MAX_ROWS:
        raise ValueError(f"the times span over the limit of {MAX_ROWS:,} steps of 15 minutes")
    gaps = starts[1:] - ends[:-1]
    # Cut time at every row and every step, so that each piece lies within one of each.
    edges = np.arange(1, steps) * STEP
    further = np.union1d(
        ends[:-1][gaps > 0],
        edges[starts.take(np.searchsorted(starts, edges), mode="clip") != edges],
    )
    places = np.searchsorted(starts, further)
    left, row = (
        np.insert(starts, places, further),
        np.insert(np.arange(len(starts)), places, places - 1),
    )
    share, step = np.diff(left, append=ends[-1]) / STEP, left // STEP
    level = power[row]
    in_gap = left >= ends[row]
    level[in_gap] = 0.0
    sums = measured = np.bincount(step, share * level)
    if in_gap.any() and not zero:
        line = np.interp(left[in_gap] + share[in_gap] * STEP / 2, (starts + ends) / 2, power)
        level[in_gap] = np.where(gaps[row[in_gap]] <= max_gap, line, np.nan)
        sums = np.bincount(step, share * level)
    covered = np.bincount(step, share)
    values = sums / covered
    kept = covered >= 0.5 - 1e-9
    written = kept & ~np.isnan(values)
    beyond_the_rows = (values * (1 - covered))[written].sum()
    filled = (share[in_gap] * level[in_gap])[written[step[in_gap]]].sum()
    long_gaps = 0 if zero else int((gaps > max_gap).sum())
    return Resampled(
        first + int(not kept[0]),
        values[kept],
        short_gaps=int((gaps > 0).sum()) - long_gaps,
        long_gaps=long_gaps,
        added=float(filled + beyond_the_rows),
        left_out=float(measured[~written].sum()),
    )
