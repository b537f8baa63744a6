"""Measure the forecasters' errors and what they cost in time. The exit status is 1 on a miss."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from speed import ID, Row, batch, compare, report, single

from soo_gym.data import Site, load_site
from soo_gym.data.loading import grid_site
from soo_gym.data.splits import BLOCK, CHRONOLOGICAL, WEEKLY, split_steps
from soo_gym.forecasts import as_forecaster

LEADS = np.array([1, 4, 10])
HELD_OUT = ("validation", "test")


def errors(table: Any, loads: Any, split: str, leads: Any, scheme: str) -> str:
    """The root mean square errors at `leads`, over the steps whose leads are in the split."""
    steps = split_steps(loads, split, scheme=scheme)
    steps = steps[np.isin(steps + leads[-1], steps)]
    missed = table[steps][:, leads - 1] - loads[steps[:, None] + leads]
    return ", ".join(f"{error:.2f}" for error in np.sqrt(np.mean(missed**2, axis=0)))


def print_errors(year: Site) -> None:
    fitted = as_forecaster("fitted", year)
    episodes = np.split(year.net_load, range(BLOCK, len(year.net_load), BLOCK))
    rows: dict[str, Callable[[], Any]] = {
        "persistence": partial(as_forecaster("persistence").predict, year),
        "fitted": partial(fitted.predict, year),
        "fitted, net load alone": partial(fitted.predict, Site(year.net_load)),
        "fitted, each episode given to reset": lambda: np.vstack(
            [fitted.predict(Site(loads)) for loads in episodes]
        ),
    }
    print(f"{'error in MW at 1, 4 and 10 steps':38}{'validation':20}test")
    for name, predict in rows.items():
        table = predict()
        found = [errors(table, year.net_load, split, LEADS, CHRONOLOGICAL) for split in HELD_OUT]
        print(f"{name:38}{found[0]:20}{found[1]}")


def print_grid_errors(site: Site) -> None:
    leads = np.array([1, 16, 48])
    print(f"{'grid site, kW at 1, 16 and 48 steps':38}{'validation':20}test")
    for name in ("persistence", "fitted"):
        table = 1000 * as_forecaster(name, site, 48, scheme=WEEKLY).predict(site)
        found = [errors(table, 1000 * site.net_load, split, leads, WEEKLY) for split in HELD_OUT]
        print(f"{name:38}{found[0]:20}{found[1]}")


def speeds() -> Iterator[Row]:
    start = time.process_time()
    gym.make(ID, split="all", forecaster="fitted")
    yield Row("CPU seconds to fit and forecast a year", time.process_time() - start, "", 0, 1)
    kinds: list[tuple[str, Any, Any, int]] = [
        ("one environment", partial(gym.make, ID), single, 45),
        ("1,024 environments", partial(gym.make_vec, ID, 1024), batch, 25),
    ]
    for name, make, timer, rounds in kinds:
        for forecaster in ("persistence", "fitted"):
            times = compare(timer(make(forecaster=forecaster)), timer(make()), rounds)
            yield Row(f"{name}, time of {forecaster} over exact", *times, 0, 1.1)


def main() -> int:
    met = [report(row) for row in speeds()]
    print_errors(load_site())
    print_grid_errors(grid_site())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
