"""Tables without dates: what their other columns and their title still say about time."""

import re
from datetime import timedelta

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym.data.options import Options
from soo_gym.data.series.time_columns import sample_numbers, time_columns, time_like
from soo_gym.data.tables.columns import Skipped, Table
from soo_gym.data.tables.day_rows import long_table
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.parsing import NAMED_DATE, NUMERIC_DATE
from soo_gym.data.tables.text import listing


def with_title_date(table: Table, options: Options) -> Table:
    """Give one day's table, which has only times of day, the date that stands alone above it."""
    layout = table.layout
    firsts = {next(cell for cell in cells if cell.strip()).strip() for cells in layout.above}
    dates = [cell for cell in firsts if NUMERIC_DATE.fullmatch(cell) or NAMED_DATE.fullmatch(cell)]
    if len(dates) != 1 or options.start or options.time_column or time_columns(layout, options, []):
        return table
    own = [at for at, part in time_like(layout).items() if part in ("clock", "hour", "period")]
    if not own or len(set(layout.cells(own[0]))) < len(layout.sample) - 4:
        return table
    skipped, width = Skipped(), len(layout.names)
    rows = [(line, [*cells[:width], *dates]) for line, cells in table.kept(options, skipped)]
    if len({cells[own[0]] for _, cells in rows}) < len(rows) - 4:  # an hour may repeat
        return table
    kinds = dict(zip(layout.names, layout.kinds, strict=True)) | {"the title's date": "date"}
    form = "; ".join([table.form, *skipped.notes])
    return long_table(form, kinds, rows.__iter__, units=[*layout.units, None], above=layout.above)


def check_undated(layout: Layout, options: Options) -> str | None:
    """Rows are taken as evenly spaced from `start`, which the time-like columns must bear out.

    Return the doubt, if they show that the rows do not start on 1 January.
    """
    found = time_like(layout)
    if not found or options.time_column is not None or layout.srw:
        return None
    names = listing([layout.names[at] for at in found])
    parts = {part: at for at, part in reversed(found.items())}
    steps = _steps(layout, parts)
    steady = len(steps) and steps[0] and (steps == steps[0]).all()
    shown = timedelta(seconds=float(steps[0])) if steady else None
    ignore = f"give {options.flag('time_column', 'none')} to take the rows as evenly spaced"
    if options.step is None:
        raise ValueError(
            f"found no dates in {names}; give the length of a row with "
            f"{options.flag('step', shown)}, and to date the first {options.flag('start')}"
        )
    if len(steps) and shown != options.row_length():
        advice = f"give {options.flag('step', shown)}" if shown else ignore
        options.doubt(f"by {names}, the rows are not {options.step} apart; {advice}", proven=True)
    for part in {"month", "day of year"} & parts.keys() if options.start is None else ():
        first = layout.cells(parts[part])[0].strip()
        if not re.fullmatch(r"0*1(\.0+)?|jan\w*", first.lower()):
            options.doubt(
                doubt := f"the rows start in {part} {first} but have no dates, so they can only be "
                f"paired row by row; give the first row's time with {options.flag('start')}"
            )
            return doubt
    return None


def _steps(layout: Layout, parts: dict[str, int]) -> Floats:
    """The seconds from each of the first rows to the next, if a time of day shows them."""
    if "clock" in parts:
        cells = layout.cells(parts["clock"])
        found = filter(None, (re.match(r"\s*(\d+):(\d\d)(?::(\d\d))?", cell) for cell in cells))
        seconds = [np.dot(list(map(int, match.groups("0"))), (3600, 60, 1)) for match in found]
        return np.diff(seconds) % 43_200.0  # a clock may have AM and PM
    if "hour" not in parts or "period" in parts:
        return np.zeros(0)
    hours = sample_numbers(layout, parts["hour"])
    minutes = sample_numbers(layout, parts["minute"]) if "minute" in parts else 0 * hours
    steps = np.diff(hours * 60 + minutes) % 1440 * 60 if len(hours) == len(minutes) else np.zeros(0)
    half_hours = hours.max(initial=0) in range(26, 101)  # or the like, in a column named HH
    return np.rint(steps) if steps.all() and not half_hours else np.zeros(0)
