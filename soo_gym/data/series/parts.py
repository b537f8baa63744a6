"""The chosen columns and rows of a table as raw series, one for each part that is to be added."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from soo_gym.data.options import FORECASTS, Options, count
from soo_gym.data.series import choosing
from soo_gym.data.series.clock import length_to_the_end, read_times, starts_are_named
from soo_gym.data.series.issue_times import issue_columns, issue_times, with_twins
from soo_gym.data.series.order import put_in_order, settle_ends
from soo_gym.data.series.raw import DAY, TICK, RawSeries, ticks, usual_step
from soo_gym.data.series.stamps import Timestamps
from soo_gym.data.series.time_columns import time_columns
from soo_gym.data.series.undated import check_undated, with_title_date
from soo_gym.data.series.zones import check_named_clock
from soo_gym.data.site import Ints
from soo_gym.data.tables.columns import Columns, Table
from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.parsing import Column, distinct, parse_numbers
from soo_gym.data.tables.price_units import PRICE
from soo_gym.data.tables.text import listing, plain
from soo_gym.data.tables.units import LENGTH_WORDS, QUANTITIES, UNIT_WORDS, as_unit, seconds_in


def read_parts(table: Table, options: Options) -> list[RawSeries]:
    """Read each chosen column, for each of the values that `where` keeps, oldest first.

    A series with a `role` is meant for a site, and what its times mean is checked as well.
    """
    columns = choosing.choose_columns(table, options)
    table = with_title_date(table, options)
    layout = table.layout
    issue = issue_columns(layout, options) if options.role in FORECASTS else {}
    clock = time_columns(layout, options, [*columns, *with_twins(layout, issue)])
    choosing.check_one_site(table, options)
    units = {at: choosing.column_beside(layout, at, as_unit, UNIT_WORDS) for at in columns}
    lengths = {at: choosing.column_beside(layout, at, seconds_in, LENGTH_WORDS) for at in columns}
    beside = [at for at in (*units.values(), *lengths.values()) if at is not None]
    read = table.read([*clock.values(), *issue.values(), *beside], columns, options)
    series = {at: _numbers(table, at, read, options) for at in columns}
    stamps = read_times(layout, clock, read, options) if clock else None
    if stamps and options.step and "month" in clock and "day" not in clock:
        # Days are counted from the turn of a month, so without one they are not known.
        within_a_month = stamps.times[0].day == 1 and np.ptp(ticks(stamps.times)) < 27 * DAY
        stamps = None if within_a_month else stamps
    doubt = check_undated(layout, options) if options.role and not (stamps or issue) else None
    if stamps and stamps.typical and options.start is not None:
        stamps = None
    issued = issue_times(layout, issue, read, stamps, options) if issue else None
    names = listing([layout.names[at] for at in clock.values()])
    advisor, parts = partial(choosing.label_advice, table, columns, options), []
    for at, raw in series.items():
        raw = replace(raw, issued=issued, not_january=doubt)
        if stamps:
            raw = _timed(raw.noted(f"time from {names}"), stamps)
            cells = None if (own := lengths[at]) is None else read.columns[own]
            raw = _with_lengths(raw, cells, length_to_the_end(layout, clock))
            check_named_clock(names, stamps.times, options)
        if options.role and not (starts_are_named(layout, clock) and options.stamps is None):
            raw = settle_ends(raw, stamps.clock if stamps else None, options)
        for rows in _rows_by_label(table, read, options):
            part = raw.take(rows)
            if part.unit is None and options.unit is None:
                part = _with_unit(part, rows, layout, at, units[at], read, options)
            if part.times is not None and part.times.hasnans:
                part = part.take(np.asarray(part.times.notna()))
            if options.header_line and options.duplicates is None:
                part = _first_table(part, read.skipped.headers)
            if not np.isnan(part.values).all():
                parts.append(put_in_order(part, options, advisor))
    if options.role:
        choosing.check_not_a_day_a_row(layout, parts[0], options)
        choosing.check_tariffs(table, read, parts, options)
    return parts


def _first_table(raw: RawSeries, headers: list[int]) -> RawSeries:
    """Stop at a repeated header if the rows below it give the same times other values."""
    for line, end in pairwise([*headers, np.inf] if raw.issued is None else []):
        above, values = raw.lines < line, pd.Series(raw.values, raw.times)
        ours, theirs = (
            values[side].groupby(level=0).first() for side in (above, ~above & (raw.lines < end))
        )
        if ((ours - theirs).abs() > 0).sum() > max(len(ours) / 5, 1):
            return raw.take(above, f"skipped another table, from line {line}")
    return raw


def interleaved(parts: list[RawSeries]) -> RawSeries | None:
    """Join parts that never have a value at the same time, such as a day and a night rate."""
    first, *others = parts
    if not others:
        return first
    if first.times is None or first.issued is not None or any(p.unit != first.unit for p in others):
        return None
    known = [part.take(~np.isnan(part.values)) for part in parts]
    names = ["values", "lines", *(["lengths"] if all(p.lengths is not None for p in parts) else [])]
    joined: dict[str, Any] = {"lengths": None, "numbers": None}
    joined |= {name: np.concatenate([getattr(part, name) for part in known]) for name in names}
    times = pd.DatetimeIndex(pd.concat([pd.Series(part.times) for part in known]))
    order = np.argsort(ticks(times), kind="stable")
    turns = np.diff(np.repeat(np.arange(len(known)), [len(part.values) for part in known])[order])
    if times.has_duplicates or np.mean(turns != 0) > 0.4:  # two meters may have their own stamps
        return None
    whole = replace(first, times=times, **joined)
    return whole.take(order, f"joined {count(len(parts), 'part')} that take turns")


def _numbers(table: Table, column: int, read: Columns, options: Options) -> RawSeries:
    layout, cells = table.layout, read.columns[column]
    name = layout.names[column]
    if options.unit in PRICE and cells.dtype == object and layout.kinds[column] == "text":
        cells = np.array([re.sub(r"\s*[$€£]\s*", "", cell) for cell in cells], object)
    suggested = table.decimal_mark(column, options)
    values, mark = parse_numbers(cells, read.lines, name, options, suggested)
    if np.isnan(values).all():
        raise ValueError(f"column {name!r} has no values")
    notes = [table.form, *(["decimal comma"] if mark == "," else []), *read.skipped.notes]
    unit = layout.units[column]
    return RawSeries(name, unit, values, None, read.lines, notes, whole_year=layout.srw)


def _timed(raw: RawSeries, stamps: Timestamps) -> RawSeries:
    if stamps.period is not None:
        lengths = np.full(len(raw.values), stamps.period // TICK)
        raw = replace(raw, lengths=lengths, numbers=stamps.numbers)
    raw = replace(raw, times=stamps.times, ends=stamps.ends, typical=stamps.typical)
    return raw.noted(*stamps.notes)


def _with_lengths(raw: RawSeries, cells: Column | None, to_the_end: int | None) -> RawSeries:
    """Take the rows' lengths from cells such as `60min`, or from a column of ends."""
    if cells is not None:
        codes, texts = distinct(cells)
        stated = np.array([(seconds_in(text) or 0) * 10**6 for text in texts])[codes]
        if stated[~np.isnan(raw.values)].all():
            return replace(raw, lengths=stated)
    # Ends are often a minute short, and may vary, so they count only against the times.
    step = usual_step(ticks(raw.index[:300]))
    if to_the_end and step and not 0.6 < to_the_end / step < 1.6:
        return replace(raw, lengths=np.full(len(raw.values), to_the_end))
    return raw


def _rows_by_label(table: Table, read: Columns, options: Options) -> list[Ints | slice]:
    """The rows of each combination of the values that `where` keeps."""
    combined = np.zeros(len(read.lines), np.int64)
    for at, wanted in table.filters(options).items():
        codes, labels = distinct(read.columns[at])
        if absent := wanted - set(map(plain, labels)):
            raise table.no_match(options, read.skipped, f"{listing(sorted(absent))} of ")
        places = np.array([sorted(wanted).index(plain(each)) for each in labels])
        combined = combined * len(wanted) + places[codes]
    if not np.ptp(combined):
        return [slice(None)]
    return [np.flatnonzero(combined == each) for each in pd.unique(combined)]


def _with_unit(
    part: RawSeries,
    rows: Ints | slice,
    layout: Layout,
    column: int,
    unit_column: int | None,
    read: Columns,
    options: Options,
) -> RawSeries:
    """These rows of a column whose header has no unit, in that of the cells beside or a title."""
    if unit_column is None or (abs(unit_column - column) > 1 and options.shared_unit):
        unit = None if options.shared_unit else layout.unit_above(column)
        return replace(part, unit=unit).noted(*["the unit is given above the table"] * bool(unit))
    codes, texts = distinct(read.columns[unit_column][rows])
    used = [texts[code].strip() for code in pd.unique(codes[~np.isnan(part.values)])]
    units = {as_unit(text) or text for text in used if text}
    sizes = next((each for each in QUANTITIES if units and units <= each.keys()), None)
    if sizes is None and len(units) > 1:
        name = layout.names[unit_column]
        where = {**(options.where or {}), name: next(filter(as_unit, used), used[0])}
        raise ValueError(
            f"column {name!r} has several kinds of unit ({listing(sorted(units))}); pick one, as "
            f"with {options.flag('where', where)}"
        )
    if sizes is None:
        return part
    unit = str(as_unit(next(filter(None, used))))
    factors = np.array([sizes.get(as_unit(text) or unit, np.nan) / sizes[unit] for text in texts])
    note = f"the unit is in column {layout.names[unit_column]!r}"
    return replace(part, unit=unit, values=part.values * factors[codes]).noted(note)
