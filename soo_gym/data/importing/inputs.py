"""Which file and options an import reads each series and each forecast with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from soo_gym._support.files import PathLike, user_path
from soo_gym.data.importing.converting import PER_KWP
from soo_gym.data.options import (
    EVERY_ROLE,
    FORECASTS,
    PRICES,
    ROLES,
    Options,
    as_flag,
    located,
    settings,
)
from soo_gym.data.series.choosing import value_columns
from soo_gym.data.tables.names import role_of
from soo_gym.data.tables.opening import Opened, open_table
from soo_gym.data.tables.price_units import price_unit_in
from soo_gym.data.tables.text import listing
from soo_gym.data.tables.units import UNITS, as_unit

_FOR_POWER = ("column", "unit", "duplicates", "missing_as")  # prices share none of these


def options_for(role: str | None, given: Mapping[str, Any], *, beside: bool = False) -> Options:
    """A series' own options over the shared ones.

    A forecast takes the zone of its series and, if it stands `beside` it, the way it is read.
    """
    series = role.removesuffix("_forecast") if role and role in FORECASTS else None
    unshared = ("column",) if series else _FOR_POWER if role in PRICES else ()
    values: dict[str, Any] = {}
    for name in settings(role):
        inherited = [f"{series}_{name}"] if series and (name == "timezone" or beside) else []
        keys = [f"{role}_{name}", *([] if name in unshared else [*inherited, name])]
        values[name] = next((given[key] for key in keys if key in given), None)
    own = Options(**values, prefix=f"{as_flag(role)}-" if role else "--", role=role or "")
    own = replace(own, shares_zone=not given.keys() & {f"{role}_timezone", f"{series}_timezone"})
    if own.unit is None:
        return own
    if role in PRICES:
        unit = price_unit_in(str(own.unit))
        known = "a currency per MWh or kWh, such as EUR/MWh, USD/kWh, ct/kWh or p/kWh"
    else:
        unit, known = as_unit(PER_KWP.sub("", str(own.unit))), f"one of {', '.join(UNITS.values())}"
    if unit is None:
        raise ValueError(f"{own.flag('unit')} must be {known}, got {own.unit!r}")
    return replace(own, unit=unit if f"{role}_unit" in given else None, shared_unit=unit)


def paths_for(
    file: PathLike | None,
    given: Mapping[str, PathLike | None],
    options: Mapping[str, Any],
    opened: Opened,
) -> dict[str, PathLike]:
    """The file of each series, the one that sets the period first, and then of each forecast."""
    paths = {role: path for role in ROLES if (path := given[role]) is not None}
    if file is not None:
        paths = {role: file for role in ROLES if f"{role}_column" in options} | paths
        column = options.get("column") or options.get("demand_column")
        shared = replace(options_for(None, options), column=column)
        with located(file):
            table = open_table(user_path(file), shared, opened)
            names = [table.layout.names[at] for at in value_columns(table, shared)]
        named = {role: file for role in ROLES if role in map(role_of, names)}
        if "net_load" in paths or ("net_load" in named and not paths):
            named = {"net_load": file} | ({"demand": file} if "demand" in named else {})
        else:
            named.pop("net_load", None)
        paths = named | paths
        if not paths.keys() & {"demand", "net_load"}:
            raise ValueError(
                f"{file}: no column is named like demand or net load; set --demand-column or "
                f"--net-load-column to one of {listing(names)}"
            )
    if not paths.keys() & {"demand", "net_load"}:
        raise ValueError("give --demand FILE, --net-load FILE, or one file with several series")
    if "net_load" in paths and paths.keys() & {"wind", "solar"}:
        raise ValueError("net load already counts wind and solar; give them with demand instead")
    for role, forecast in zip(ROLES, FORECASTS, strict=True):
        path = given[forecast]
        if path is None and any(name.startswith(f"{forecast}_") for name in options):
            path = paths.get(role)
        if path is not None and role not in paths:
            raise ValueError(
                f"forecasts of {role} need the series itself; give {as_flag(role)} FILE"
            )
        paths |= {} if path is None else {forecast: path}
    for role in PRICES:
        asked = any(name.startswith(f"{role}_") for name in options)
        if path := given[role] or (paths.get("price", file) if asked else None):
            paths[role] = path
    for name in options:
        owner = next((role for role in (*ROLES, *PRICES) if name.startswith(f"{role}_")), None)
        if owner is not None and owner not in paths:
            raise ValueError(f"{as_flag(name)} needs {as_flag(owner)} FILE")
    return {role: paths[role] for role in ("net_load", *EVERY_ROLE) if role in paths}
