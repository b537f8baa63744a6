"""How long an import takes, against pandas alone. Exits 1 if a target is missed.

python benchmarks/importer.py [--years N]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from soo_gym.data import import_site

TARGET = 5.0
ROUNDS = 5
# The format of the times, and how the file is separated.
FORMS = {
    "ISO times": ("%Y-%m-%d %H:%M:%S", {}),
    "day first, decimal commas": ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
}


def write(path: Path, years: int, form: str, style: dict[str, str]) -> None:
    days = pd.date_range("2023-01-01", periods=365 * years).strftime(form.split()[0])
    clocks = pd.date_range("2023-01-01", periods=1440, freq="min").strftime(form.split()[1])
    times = [f"{day} {clock}" for day in days for clock in clocks.tolist()]
    load = np.random.default_rng(0).uniform(100, 900, len(times)).round(3)
    pd.DataFrame({"time": times, "load_kw": load}).to_csv(path, index=False, **style)


def with_pandas(path: Path, form: str, style: dict[str, str]) -> pd.Series:
    told = {"date_format": form, **style} if style else {}  # ISO times are quickest left to pandas
    frame = pd.read_csv(path, index_col="time", parse_dates=["time"], **told)
    return frame["load_kw"].resample("15min").mean()


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=1, help="of one-minute rows")
    years, missed = parser.parse_args().years, False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for name, (form, style) in FORMS.items():
            write(path, years, form, style)
            ours = partial(import_site, path, output=Path(folder, "site.csv"), force=True)
            theirs = partial(with_pandas, path, form, style)
            np.testing.assert_allclose(ours().demand * 1000, theirs())
            # The least of several rounds, taken in turns, is the least disturbed.
            own, peer = np.min([(cpu_seconds(ours), cpu_seconds(theirs)) for _ in range(ROUNDS)], 0)
            missed |= own > TARGET * peer
            print(
                f"{name}: import {own:.2f} s of CPU, read_csv and resample {peer:.2f} s, "
                f"ratio {own / peer:.1f} (target ≤ {TARGET:g})"
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
