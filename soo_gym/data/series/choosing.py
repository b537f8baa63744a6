"""Which columns hold a series, which rows belong to it, and what the columns beside it say."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from soo_gym.data.options import PRICES, Options, several
from soo_gym.data.series.raw import DAY, RawSeries, on_the_clock, ticks
from soo_gym.data.series.time_columns import time_columns, time_like
from soo_gym.data.tables.columns import Columns, Table
from soo_gym.data.tables.day_rows import PERIODS, THINGS
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.names import names_forecast, role_of
from soo_gym.data.tables.parsing import distinct
from soo_gym.data.tables.price_units import price_role
from soo_gym.data.tables.text import has_word, listing, plain, words
from soo_gym.data.tables.units import unit_in

_COUNTERS = ("index", "id", "step", "row", "no", "nr", "t", "unnamed 0")
_SITES = "name|site|turbine|meter|station"
_MONEY = re.compile(r"(?=.*[$€£]).*\d")
_ACTUAL = r"actuals?|measured|observed|metered|real|r[eé]alis\w+|ist(?:wert)?"
_FED_IN = r"inject\w*|export\w*|\w*einspeis\w*|generation|production|^b\d$"  # B1 is NEM12's
_TARIFFS = (
    r"\b(?:day|night|(?:off|on|mid) ?peak|peak|shoulder|high|low|[hn]t|h[pc]|t\d|tarif+ ?\d"
    r"|dag|tag|nacht|jour|nuit)\b"
)


def value_columns(table: Table, options: Options) -> list[int]:
    """The columns that are not time, a row counter or a filter."""
    layout = table.layout
    taken = {*time_like(layout), *table.filters(options)}
    if options.time_column is not None:
        taken.update(time_columns(layout, options, []).values())
    free = [at for at in range(len(layout.names)) if at not in taken]
    return [at for at in free if not _is_counter(layout, at)] or free


def numeric_columns(layout: Layout, columns: list[int]) -> list[int]:
    """Those of the columns that hold numbers or, failing that, may do so further down."""
    numeric = [at for at in columns if layout.kinds[at] == "number"]
    empty = [at for at in columns if layout.kinds[at] == "missing"]
    named = [at for at in empty if layout.units[at] or role_of(layout.names[at])]
    return sorted(numeric + named) or empty[:1] or columns


def _is_counter(layout: Layout, column: int) -> bool:
    name = words(layout.names[column])
    cells = [cell.strip() for cell in layout.cells(column)]
    if not layout.header[1]:
        return column == 0 and cells == [str(row) for row in range(len(cells))]
    if name not in (*_COUNTERS, f"column {column + 1}"):  # pandas leaves its index unnamed
        return False
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def choose_columns(table: Table, options: Options) -> list[int]:
    """The columns that `options` names, or else the only one that can serve in its `role`."""
    layout, flag, role = table.layout, options.flag("column"), options.role
    if columns := [layout.find(name, flag) for name in several(options.column)]:
        if len(set(columns)) < len(columns):
            raise ValueError(f"{flag} names a column twice, which would count it twice")
        return columns
    free = value_columns(table, options)
    columns = numeric_columns(layout, free)
    if role in PRICES:
        # A spreadsheet may show its prices as $12.50, which is text elsewhere.
        shown = [at for at in free if _MONEY.match("".join(layout.cells(at)[:1]))]
        columns = sorted({*columns, *shown})
        priced = {at: price_role(layout.names[at]) for at in columns}
        own = [at for at in columns if priced[at] == role]
        unnamed = [at for at in columns if not role_of(layout.names[at])]
        columns = own or [at for at in columns if priced[at]] or unnamed
    elif role:
        series, forecast = role.removesuffix("_forecast"), role.endswith("_forecast")
        of_its_kind = [at for at in columns if names_forecast(layout.names[at]) == forecast]
        named = [at for at in columns if role_of(layout.names[at]) == series]
        # Beside "Load forecast", the load itself may be called "Actual".
        actual = [at for at in of_its_kind if named and _may_be_actual(layout, at)]
        columns = (
            [at for at in named if at in of_its_kind]
            or (of_its_kind if forecast else [*actual, *named])
            or columns
        )
    if not columns:
        raise ValueError(f"found no column of values among {listing(layout.names)}")
    if len(columns) > 1:
        raise ValueError(
            f"several columns could hold the values; set {flag} to one of "
            f"{listing([layout.names[at] for at in columns])}"
        )
    return columns


def _may_be_actual(layout: Layout, column: int) -> bool:
    name = layout.names[column]
    return role_of(name) is None and bool(layout.units[column] or has_word(name, _ACTUAL))


def column_beside(
    layout: Layout, column: int, fits: Callable[[str], object], name: str
) -> int | None:
    """The column of text that gives another one's unit or the like, row by row.

    It has a fitting name, or fitting cells that can mean nothing else. Of several, it is the next
    one after `column`, unless the table has them before the values.
    """
    cells = {at: _filled(layout, at) for at in layout.of_kind("text")}
    found = [at for at in cells if describes(layout.names[at], cells[at], fits, name)]
    last = max(layout.of_kind("number"), default=0)
    if len(found) < 2:
        return found[0] if found else None
    side = [at for at in found if (at > column) == (found[-1] > last)]
    return min(side, key=lambda at: abs(at - column), default=None)


def describes(name: str, cells: Collection[str], fits: Callable[[str], object], like: str) -> bool:
    """Whether a column gives units or lengths. `W` may be west, and `10m` a height."""
    if has_word(name, like):
        return any(map(fits, cells))
    doubtful = all(re.fullmatch(r"[wj]|\d+ ?[mhs]", plain(cell)) for cell in cells)
    return not doubtful and all(map(fits, cells))


def _filled(layout: Layout, column: int) -> set[str]:
    return {cell for cell in layout.cells(column) if re.search(r"\w", cell)}


def check_one_site(table: Table, options: Options) -> None:
    """Catch a long table whose sites have stamps of their own, or none, and so never clash."""
    layout = table.layout
    if options.where or options.cumulative or options.duplicates in ("sum", "mean"):
        return
    for at, name in enumerate(layout.names):
        if layout.kinds[at] == "text" and has_word(name, _SITES):
            labels = list(dict.fromkeys(cell.strip() for cell in layout.cells(at)))
            if 1 < len(labels) <= len(layout.sample) / 2 and not has_word(name, "status|state"):
                raise ValueError(_pick_one(name, labels, options))


def label_advice(
    table: Table, taken: Sequence[int], options: Options, raw: RawSeries, again: NDArray[np.bool_]
) -> str | None:
    """Name the column that best tells apart the rows with the same time, if there is one."""
    layout = table.layout
    others = {*taken, *time_like(layout), *table.filters(options)}
    candidates = [
        at
        for at, name in enumerate(layout.names)
        if at not in others
        and (layout.kinds[at] == "text" or has_word(name, f"id|no|nr|number|zone|channel|{_SITES}"))
    ]
    read = table.read(candidates, [], options)
    if read.skipped.titled:
        return table.second_table(read.skipped.headers[0], options)
    rows = np.searchsorted(read.lines, raw.lines)  # of a row a day, the first of that line
    best = 0.0
    advice = next((table.second_table(line, options) for line in read.skipped.headers), None)
    for at in candidates:
        codes, labels = distinct(read.columns[at])
        own = codes[rows]
        differing = np.mean((own != np.roll(own, 1))[again])
        if differing > best and len(labels) * 2 <= max(len(rows), 4):
            best, advice = differing, _pick_one(layout.names[at], labels, options)
    return advice


def check_not_a_day_a_row(layout: Layout, raw: RawSeries, options: Options) -> None:
    """One of 24, 48 or 96 columns beside a date is more likely an hour than a whole day."""
    if raw.times is None or options.step is not None or (on_the_clock(raw.times) % DAY).any():
        return
    numbers = layout.of_kind("number")
    named = (role_of(raw.name) or unit_in(raw.name)) and not re.search(r"\d", raw.name)
    if any(0 <= len(numbers) - n <= 4 for n in PERIODS) and not (
        named or has_word(raw.name, THINGS)
    ):
        options.doubt(
            f"each date has {len(numbers)} numbers; if they run through the day, name their "
            f"columns 1, 2, 3 and so on, and only if {raw.name!r} is for the whole day "
            f"give {options.flag('step', '24h')}"
        )


def check_tariffs(
    table: Table, read: Columns, parts: Sequence[RawSeries], options: Options
) -> None:
    """A register of one tariff leaves the hours of the others empty."""
    wanted = table.filters(options)
    if len(wanted) != 1 or options.missing_as is not None:
        return
    ((at, _),) = wanted.items()
    kept = [label.strip() for label in distinct(read.columns[at])[1]]
    others = [each for each in read.skipped.labels if _tariffless(each) in map(_tariffless, kept)]
    if others and not has_word(table.layout.names[at], "turbine") and any(map(_has_holes, parts)):
        where = options.flag("where", {table.layout.names[at]: [*kept, *others]})
        options.doubt(
            f"{listing(kept)} covers only some hours, and {listing(others)} others; give {where} "
            f"for all, or {options.flag('missing_as', 'zero')} to count the others as nothing"
        )


def _has_holes(part: RawSeries) -> bool:
    """Whether hours are missing on many days, and not just in an outage."""
    if part.times is None:
        return False
    steps = np.diff(ticks(part.times[~np.isnan(part.values)]))
    return len(steps) > 0 and bool((steps > 5 * np.median(steps)).sum() > steps.sum() / DAY / 4)


def _tariffless(label: str) -> str:
    return " ".join(re.sub(_TARIFFS, " ", words(label)).split())


def _pick_one(name: str, labels: list[str], options: Options) -> str:
    labels = [label.strip() for label in labels]
    generation, adds = options.role.startswith(("wind", "solar")), options.role not in PRICES
    likely = min(labels, key=lambda label: has_word(label, _FED_IN) != generation)
    group = [each for each in labels if _tariffless(each) == _tariffless(likely)]
    where = {**(options.where or {}), name: group if group[1:] else likely}
    return (
        f"column {name!r} names several series ({listing(labels)}); pick one, as with "
        f"{options.flag('where', where)}{' (those that are picked add up)' * adds}"
    )
