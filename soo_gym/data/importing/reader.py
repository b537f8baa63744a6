"""Each series of an import read in turn, with the doubts and the columns that are left."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from soo_gym._support.files import PathLike, user_path
from soo_gym.data.importing.checks import check_solar
from soo_gym.data.importing.converting import StepSeries, to_steps
from soo_gym.data.importing.forecasts import ForecastRows, to_forecast_rows
from soo_gym.data.importing.inputs import options_for
from soo_gym.data.importing.pairing import make_site
from soo_gym.data.importing.prices import read_prices
from soo_gym.data.importing.turbine import Turbine
from soo_gym.data.options import FORECASTS, PRICES, Options, as_flag, located, several
from soo_gym.data.series.choosing import value_columns
from soo_gym.data.series.parts import read_parts
from soo_gym.data.series.raw import RawSeries
from soo_gym.data.site import Site
from soo_gym.data.tables.columns import Table
from soo_gym.data.tables.names import names_day_ahead, role_of
from soo_gym.data.tables.opening import Opened, open_table
from soo_gym.data.tables.text import listing


@dataclass
class SiteReader:
    """Reads the file of each series in `paths`, with the user's `options`."""

    paths: dict[str, PathLike]
    options: dict[str, object]
    opened: Opened
    turbine: Turbine
    solar_rated: float | None
    max_gap: timedelta
    horizon: timedelta
    doubts: list[str] = field(default_factory=list)
    series: dict[str, StepSeries] = field(default_factory=dict)
    forecasts: dict[str, ForecastRows] = field(default_factory=dict)
    unitless: dict[str, bool] = field(default_factory=dict)
    taken: dict[object, str] = field(default_factory=dict)
    unused: dict[str, dict[str, bool]] = field(default_factory=dict)  # by file and column

    def site(self, common: Options, pair: str) -> Site:
        """Read and pair the series. `common` has the site's step and zone, and whether to warn."""
        roles = list(self.paths)
        for role in roles:
            path = self.paths[role]
            name = role.removesuffix("_forecast")
            beside = user_path(path) == user_path(self.paths[name])
            own = options_for(role, self.options, beside=beside)
            starts = (each.start.tz for each in self.series.values() if each.start)
            own = replace(
                own,
                peak=self.series[name].peak if role in FORECASTS else own.peak,
                site_step=common.site_step,
                site_zone=common.site_zone or next(starts, None),
                kilowatts=1000 * self.solar_rated if self.solar_rated and name == "solar" else None,
                doubts=None if common.doubts is None else [],
            )
            with located(path):
                self._read(role, path, own)
            roles += [
                each for each in self.paths if each not in roles
            ]  # forecasts found on the way
            self.doubts += [f"{path}: {doubt}" for doubt in dict.fromkeys(own.doubts or [])]
        if not self.forecasts and (idle := self.options.keys() & {"issued", "issue_column"}):
            raise ValueError(
                f"{as_flag(min(idle))} needs forecasts, as in --demand-forecast-column"
            )
        site = make_site(self.series, pair, self.forecasts, common)
        check_solar(site, common)
        self.doubts += common.doubts or []
        left = [
            f"{path}: left {listing(names)} unused; --price-column, --demand-forecast-column and "
            "their like name a column to import"
            for path, columns in self.unused.items()
            if (names := [name for name, unused in columns.items() if unused])
        ]
        return replace(site, notes=(*site.notes, *left, *(f"warning: {x}" for x in self.doubts)))

    def _read(self, role: str, path: PathLike, own: Options) -> None:
        name = role.removesuffix("_forecast")
        table = open_table(user_path(path), own, self.opened)
        parts = [read_prices(table, own)] if role in PRICES else read_parts(table, own)
        source = _claim(self.taken, path, parts, own)
        others = self._others(table, str(path), parts, own)
        turbine = self.turbine if name == "wind" else None
        lacks_unit = not (own.shared_unit or parts[0].unit)
        if self.unitless.setdefault(name, lacks_unit) != lacks_unit and own.peak is not None:
            raise ValueError(f"of {name} and its forecasts, only one has a unit; give --unit")
        if role in FORECASTS:
            rows = to_forecast_rows(parts, own, self.horizon, turbine)
            self.forecasts[name] = replace(rows, notes=[source, *rows.notes])
            return
        steps = to_steps(parts, own, self.max_gap, turbine)
        self.series[role] = replace(steps, notes=[source, *steps.notes])
        most = 1000 * np.nanmax(steps.values) / own.kilowatts if own.kilowatts else 1
        if not 0.01 < most < 2:
            own.doubt(
                f"solar reaches {most:.3g} kW per kWp, where about 1 is usual; give the unit of "
                f"its values with {own.flag('unit', 'W' if most > 1 else 'kW')}",
                proven=bool(most > 1),
            )
        day_ahead = [each for each in others if names_day_ahead(each) and role_of(each) == role]
        if len(day_ahead) == 1 and own.column is None and f"{role}_forecast" not in self.paths:
            self.options[f"{role}_forecast_column"] = day_ahead[0]  # which the names alone settle
            self.paths[f"{role}_forecast"] = path

    def _others(self, table: Table, path: str, parts: list[RawSeries], own: Options) -> list[str]:
        """The table's other columns of numbers, which count as unused until they are read."""
        layout, read = table.layout, dict.fromkeys((part.name for part in parts), False)
        free = value_columns(table, own)
        numeric = [layout.names[at] for at in layout.of_kind("number") if at in free]
        self.unused[path] = dict.fromkeys(numeric, True) | self.unused.get(path, {}) | read
        return [name for name in numeric if name not in read]


def _claim(
    taken: dict[object, str], path: PathLike, parts: list[RawSeries], options: Options
) -> str:
    """Say where a series comes from, unless the same cells have been taken for another."""
    names, role = list(dict.fromkeys(part.name for part in parts)), options.role
    table = (user_path(path).resolve(), options.sheet, options.header_line, str(options.where))
    for name in names:
        cells = (*table, name)
        if taken.setdefault(cells, role) != role and (options.column is None or role in FORECASTS):
            raise ValueError(
                f"column {name!r} would be both {taken[cells]} and {role.replace('_', ' ')}; "
                f"give {'another ' * bool(options.column)}{options.flag('column')}"
            )
    source = [f"{path}, column {' + '.join(map(repr, names))}"]
    for name, value in (options.where or {}).items():
        source.append(f"where {name} is {' or '.join(map(str, several(value)))}")
    return ", ".join(source)
