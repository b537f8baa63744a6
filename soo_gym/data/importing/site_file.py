"""The site file that an import writes. Every later version reads what this one writes."""

from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym._support.files import PathLike, atomic_path
from soo_gym.data.site import Site
from soo_gym.data.tables.rows import check_lines

COLUMNS = ("time", "net_load_mw", "demand_mw", "wind_mw", "solar_mw")


def write_site(site: Site, path: PathLike) -> None:
    """Write one row a step: times in UTC if their zone is known, and empty cells for no value."""
    series = (site.net_load, site.demand, site.wind, site.solar)
    columns = {
        name: np.nan if values is None else np.round(values, 12) + 0.0
        for name, values in zip(COLUMNS[1:], series, strict=True)
    }
    frame = pd.DataFrame({"time": _times(site), **columns})
    with atomic_path(path) as scratch:
        frame.to_csv(
            scratch, index=False, float_format="%.12g", lineterminator="\n", compression=None
        )


def read_site(path: Path) -> Site | None:
    """Read a site file. None for any other file, and for one that an edit took off the grid."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.readline(100).removeprefix(b"\xef\xbb\xbf").rstrip()
    if header != ",".join(COLUMNS).encode():
        return None
    check_lines(path)
    types = dict.fromkeys(COLUMNS, "float64") | {"time": "object"}
    try:
        frame = pd.read_csv(path, dtype=types, compression=None)
        times = frame.pop("time").fillna("")
        start = pd.Timestamp(times.iloc[0]).to_pydatetime() if times.iloc[0] else None
    except (ValueError, IndexError):
        return None
    net_load, demand, wind, solar = (
        None if values.isna().all() else values.to_numpy(np.float64) for _, values in frame.items()
    )
    if net_load is None or np.isinf(frame.to_numpy()).any():
        return None
    site = Site(net_load, demand, wind, solar, start)
    return site if times.tolist() == _times(site) else None


def _times(site: Site) -> list[str]:
    if site.start is None:
        return [""] * len(site.net_load)
    zoned = site.start.tzinfo is not None
    start = site.start.astimezone(UTC).replace(tzinfo=None) if zoned else site.start
    times = np.datetime64(start, "s") + np.arange(len(site.net_load)) * np.timedelta64(15, "m")
    texts: list[str] = np.datetime_as_string(times, timezone="UTC" if zoned else "naive").tolist()
    return texts
