"""Rebuild soo_gym/data/grid_site.npz from a table of the series in soo_gym/data/NOTICE.md.

python scripts/build_grid_site.py TABLE.csv

The table has 52 weeks of 15-minute rows under the header time,demand_kw,solar_kw,price_per_mwh.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym._support.files import atomic_path

STEPS = 52 * 7 * 96
# Each series is stored exactly, in whole watts or whole cents per MWh.
COLUMNS = {"demand": ("demand_kw", 1000), "solar": ("solar_kw", 1000)}
COLUMNS |= {"price": ("price_per_mwh", 100)}


def build(table: Path) -> None:
    frame = pd.read_csv(table, parse_dates=["time"])
    times = pd.date_range(frame.time[0], periods=STEPS, freq="15min")
    if list(frame.time) != list(times):
        raise ValueError(f"{table} does not hold {STEPS} rows of 15 minutes")
    series = {}
    for name, (column, scale) in COLUMNS.items():
        series[name] = (frame[column] * scale).round().astype(np.int32).to_numpy()
        np.testing.assert_allclose(series[name] / scale, frame[column], rtol=1e-12)
        print(f"{column}: mean {frame[column].mean():.2f}, most {frame[column].max():.2f}")
    with atomic_path(Path(__file__).parents[1] / "soo_gym/data/grid_site.npz") as scratch:
        np.savez_compressed(scratch, start=times[0].isoformat(), **series)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
