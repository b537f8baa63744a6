"""Prices, which unlike power have a currency, are held between rows and are never added up."""

from dataclasses import replace

from soo_gym.data.options import Options, several
from soo_gym.data.series.choosing import choose_columns
from soo_gym.data.series.parts import interleaved, read_parts
from soo_gym.data.series.raw import RawSeries
from soo_gym.data.tables.columns import Table
from soo_gym.data.tables.parsing import distinct
from soo_gym.data.tables.price_units import price_unit_in

_NO_SUM = "the prices of two nodes or zones do not add up"


def read_prices(table: Table, options: Options, unit: str | None = None) -> RawSeries:
    """One series of prices. `unit` is for a file that gives none."""
    if len(several(options.column)) > 1:
        raise ValueError(f"{_NO_SUM}; give one {options.flag('column')}")
    if options.duplicates == "sum":
        raise ValueError(f"{_NO_SUM}; in place of a sum, give {options.flag('where')}")
    (column,) = choose_columns(table, options)
    unit = options.unit or _stated_unit(table, column, options) or unit
    if unit is None:
        raise ValueError(
            f"column {table.layout.names[column]!r} gives no unit of price; give "
            f"{options.flag('unit', 'EUR/MWh')}, or its like such as USD/kWh or p/kWh"
        )
    raw = interleaved(read_parts(table, replace(options, unit=unit)))
    if raw is None:
        raise ValueError(f"{_NO_SUM}; give one value in {options.flag('where')}")
    return replace(raw, unit=unit)


def _stated_unit(table: Table, column: int, options: Options) -> str | None:
    """The unit in the column's heading, or else the only one in a column of units or a title."""
    layout = table.layout
    for heading in (layout.names[column], layout.headings[column]):
        if unit := price_unit_in(heading):
            return unit
    beside = [at for at in layout.of_kind("text") if any(map(price_unit_in, set(layout.cells(at))))]
    if beside:
        read = table.read(beside, [column], options).columns
        texts = [text for at in beside for text in distinct(read[at])[1] if text.strip()]
    else:
        texts = layout.titles()
    units = set(map(price_unit_in, texts)) - (set() if beside else {None})
    return units.pop() if len(units) == 1 else None
