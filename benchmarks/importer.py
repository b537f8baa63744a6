"""How long a year of one-minute rows takes to import, against pandas. Exits 1 on a miss."""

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
ROUNDS = 9


def with_pandas(path: Path) -> pd.Series:
    frame = pd.read_csv(path, index_col="time", parse_dates=["time"])
    return frame["load_kw"].resample("15min").mean()


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> int:
    times = pd.date_range("2023-01-01", periods=365 * 1440, freq="min")
    load = np.random.default_rng(0).uniform(100, 900, len(times)).round(3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        pd.DataFrame({"time": times, "load_kw": load}).to_csv(path, index=False)
        ours = partial(import_site, path, output=Path(folder, "site.csv"), force=True)
        theirs = partial(with_pandas, path)
        np.testing.assert_allclose(ours().demand * 1000, theirs())
        rounds = np.array([(cpu_seconds(ours), cpu_seconds(theirs)) for _ in range(ROUNDS)])
    own, peer = np.median(rounds, axis=0)
    ratio = np.median(rounds[:, 0] / rounds[:, 1])
    print(
        f"import {own:.2f} s of CPU, read_csv and resample {peer:.2f} s: "
        f"{ratio:.1f} times (target: at most {TARGET:g})"
    )
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
