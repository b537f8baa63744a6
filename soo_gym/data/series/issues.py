"""The times at which a table's forecasts were made."""

import numpy as np
import pandas as pd

from soo_gym.data.options import Options
from soo_gym.data.series.clock import read_times
from soo_gym.data.series.stamps import Stamps
from soo_gym.data.series.time_columns import dates_only, named_time_columns, time_like, zone_in_name
from soo_gym.data.series.timed import ticks
from soo_gym.data.site import Ints
from soo_gym.data.tables.columns import Columns
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import names_end, names_issue
from soo_gym.data.tables.text import has_word, listing


def issue_columns(layout: Layout, options: Options) -> dict[str, int]:
    """The columns that say when each forecast was made, by what they hold."""
    given = options.issue_column
    if given is None:
        named = [
            at
            for at, name in enumerate(layout.names)
            if names_issue(name) and layout.kinds[at] not in ("text", "missing")
        ]
        given = [
            layout.names[at] for at in sorted(named, key=lambda at: layout.kinds[at] != "date")
        ]
        dates = [layout.names[at] for at, part in time_like(layout).items() if part == "date"]
        dates = [
            name
            for name in dates
            if not (names_end(name) or zone_in_name(name) or has_word(name, "local"))
        ]
        if not given and len(dates) > 1 and options.issued is None:
            raise ValueError(
                f"set {options.flag('issue_column')} to the one of {listing(dates)} that says when "
                "each forecast was made"
            )
    return named_time_columns(layout, given, options.flag("issue_column"))


def issue_times(
    layout: Layout, columns: dict[str, int], read: Columns, targets: Stamps | None, options: Options
) -> Ints | None:
    """Issue times in ticks. Wherever one is in doubt, it is taken as late as it can be."""
    if targets is None:
        return None
    stamps = read_times(layout, columns, read, options)
    times, zone = stamps.times, options.zone()
    names = listing([layout.names[at] for at in columns.values()])
    if stamps.period is not None and not stamps.ends:  # some time within that hour
        times = times + stamps.period
    elif list(columns) == ["date"] and dates_only(layout, columns["date"], midnight=False):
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
