"""The times at which a table's forecasts were made."""

import re

import numpy as np
import pandas as pd

from soo_gym.data.options import Options
from soo_gym.data.series.clock import read_times
from soo_gym.data.series.raw import DAY, ticks
from soo_gym.data.series.stamps import Timestamps
from soo_gym.data.series.time_columns import dates_only, named_time_columns, time_like, zone_in_name
from soo_gym.data.site import Ints
from soo_gym.data.tables.columns import Columns
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import names_end, names_issue
from soo_gym.data.tables.parsing import TYPED
from soo_gym.data.tables.text import has_word, listing, words

_ZONE_WORDS = r"\b(?:utc|gmt|local|ce?s?t|e[sdp]t|[cmp][sdp]t)\b"


def issue_columns(layout: Layout, options: Options) -> dict[str, int]:
    """The columns that say when each forecast was made, by what they hold."""
    flag = options.flag("issue_column")
    if options.issue_column is not None:
        return named_time_columns(layout, options.issue_column, flag)
    named = [layout.names[at] for at in layout.of_kind(*TYPED) if names_issue(layout.names[at])]
    dates = [layout.names[at] for at, part in time_like(layout).items() if part == "date"]
    dates = [name for name in dates if not names_end(name)]
    if not named and len(set(map(_moment, dates))) > 1 and options.issued is None:
        raise ValueError(
            f"set {flag} to the one of {listing(dates)} that says when each forecast was made, or "
            f"if none does, give {options.flag('issued')}"
        )
    named.sort(
        key=lambda name: (name not in dates, has_word(name, "local"), not zone_in_name(name))
    )
    moments = list(map(_moment, named))
    once = [name for at, name in enumerate(named) if moments.index(moments[at]) == at]
    return named_time_columns(layout, once, flag)


def with_twins(layout: Layout, columns: dict[str, int]) -> list[int]:
    """These columns, and those that hold the same times on another clock."""
    moments = {_moment(layout.names[at]) for at in columns.values()}
    return [at for at, name in enumerate(layout.names) if _moment(name) in moments]


def _moment(name: str) -> str:
    """A time column's name without its zone."""
    return " ".join(re.sub(_ZONE_WORDS, " ", words(name)).split())


def issue_times(
    layout: Layout,
    columns: dict[str, int],
    read: Columns,
    targets: Timestamps | None,
    options: Options,
) -> Ints:
    """Issue times in ticks. Wherever one is in doubt, it is taken as late as it can be."""
    names = listing([layout.names[at] for at in columns.values()])
    if targets is None:
        raise ValueError(
            f"{names} says when each forecast was made, but no column says which time it is for; "
            "write a row for each issue time and target time, with both"
        )
    stamps = read_times(layout, columns, read, options)
    times, zone = stamps.times, options.zone()
    if stamps.period is not None and not stamps.ends:  # some time within that hour
        times = times + stamps.period
    elif list(columns) == ["date"] and (
        dates_only(layout, columns["date"], midnight=False)
        or (times.tz is None and not (ticks(times) % DAY).any())  # as a workbook stores dates
    ):
        times = times + pd.Timedelta(days=1)  # some time that day
    if zone is None and (times.tz is None) != (targets.times.tz is None):
        raise ValueError(
            f"of the issue times in {names} and the target times, only one has a zone; give "
            f"{options.flag('timezone')} for the other"
        )
    later = np.zeros(len(times), np.int64)
    if times.tz is None and zone is not None:
        winter = np.zeros(len(times), dtype=bool)
        times = times.tz_localize(zone, ambiguous=winter, nonexistent=pd.Timedelta(hours=1))
        twice = stamps.times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        # Two issues bear the same time of a repeated hour. A tick keeps them apart, in their order.
        rows = pd.DataFrame({"issued": ticks(times[twice]), "target": ticks(targets.times[twice])})
        later[twice] = rows.groupby(["issued", "target"]).cumcount()
    return ticks(times) + later
