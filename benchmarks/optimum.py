"""Measure the optimum's gaps and times against their targets. The exit status is 1 on a miss.

Times are by the wall clock, as `time_limit` is, so run this on a quiet machine.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from fleets import random_fleet
from speed import Row, report

from soo_gym import Plant, hybrid_optimum, offline_optimum
from soo_gym._support.clock import Clock
from soo_gym.problems.hybrid.solvers.schedules import Episode
from soo_gym.problems.hybrid.solvers.unit_commitment_milp import solve_plant
from soo_gym.problems.hybrid.step_model import Inputs, Model
from soo_gym.problems.lagrangian import relative_gap
from soo_gym.problems.microgrid.milp import solve_dispatch

HIGHS_BOUND = 1_377_960  # a bound on the default plant's test split, from longer runs of HiGHS


def random_plant(size: int) -> Plant:
    """12 MW of unequal generators with minimum runs and rests, and the default battery."""
    rng = np.random.default_rng(size)
    kinds = [
        {
            "capacity": capacity,
            "min_output": capacity * rng.uniform(0.2, 0.5),
            "no_load_cost": capacity * rng.uniform(50, 110),
            "marginal_cost": rng.uniform(200, 300),
            "start_cost": capacity * rng.uniform(20, 100),
            "min_up_hours": rng.choice([0.5, 1, 2]),
            "min_down_hours": rng.choice([0, 0.5, 1]),
        }
        for capacity in random_fleet(size).capacities
    ]
    return Plant(kinds, Plant().arguments()["battery"])


def timed(
    work: Callable[..., Any], episodes: Any, **arguments: Any
) -> tuple[list[Any], list[float]]:
    results, seconds = [], []
    for loads in episodes:
        begun = time.perf_counter()
        results.append(work(loads, **arguments))
        seconds.append(time.perf_counter() - begun)
    return results, seconds


def total_gap(found: list[Any]) -> float:
    return 100 * relative_gap(sum(x.cost for x in found), sum(x.lower_bound for x in found))


def default_plant(split: Any, chosen: Any) -> Iterator[Row]:
    hybrid_optimum([1.0])  # imports PuLP
    found, seconds = timed(hybrid_optimum, split)
    cost, bound = sum(x.cost for x in found), sum(x.lower_bound for x in found)
    note = f"{cost:,.0f}; {np.mean(seconds):.2f} s an episode"
    yield Row(
        f"default plant: cost, % above {HIGHS_BOUND:,}",
        100 * (cost / HIGHS_BOUND - 1),
        note,
        0,
        0.3,
    )
    yield Row("  gap, %", total_gap(found), f"bound {bound:,.0f}", 0, 1.5)
    episodes = [
        Episode(Model(Plant()), Inputs(split[i], np.ones((split.shape[1], 6), bool)))
        for i in chosen
    ]
    rivals = [
        solve_plant(x, None, Clock(20 * seconds[i]))[0]
        for x, i in zip(episodes, chosen, strict=True)
    ]
    ratio = sum(x.cost if x else np.inf for x in rivals) / sum(found[i].cost for i in chosen)
    # The target is for the split's total: HiGHS is far quicker on some episodes than on others.
    target = 1.003 * HIGHS_BOUND / cost if len(chosen) == len(split) else 0
    note = f"{len(chosen)} episodes{'' if target else '; --every 1 checks the target'}"
    yield Row("  cost of HiGHS alone in 20 × the time, × ours", ratio, note, target)


def other_plants(episodes: Any) -> Iterator[Row]:
    for size in (3, 10, 100):
        plant = random_plant(size)
        found, seconds = timed(hybrid_optimum, episodes, plant=plant, time_limit=5)
        note = f"gap {total_gap(found):.2f}%"
        yield Row(f"plant of {size} unequal: seconds of 5", max(seconds), note, 0, 6)


def fleets(episodes: Any) -> Iterator[Row]:
    for size, gap in [(15, 0.03), (20, 0.03), (40, 0.03), (100, 0.01), (1000, 0.03)]:
        fleet = random_fleet(size)
        found, seconds = timed(offline_optimum, episodes, fleet=fleet, time_limit=5, gap=gap)
        note = f"{total_gap(found):.2f}% in all; at most {max(seconds):.1f} s"
        worst = 100 * max(x.gap for x in found)
        yield Row(f"fleet of {size}: worst gap within 5 s, %", worst, note, 0, 100 * gap)
        if size == 100:
            rival = solve_dispatch(fleet, episodes[0], time_limit=10 * seconds[0], gap=gap)
            left = relative_gap(fleet.cost(episodes[0], rival.dispatch), rival.lower_bound)
            yield Row("  gap of HiGHS alone in 10 × the time, %", 100 * left, "1 episode", 1)


def oversized(episodes: Any) -> Iterator[Row]:
    for size, share in [(40, 0.15), (100, 0.06)]:
        found, _ = timed(offline_optimum, share * episodes, fleet=random_fleet(size), time_limit=5)
        yield Row(f"fleet of {size} at {share} × the load: gap, %", total_gap(found), "")


def limits(loads: Any) -> Iterator[Row]:
    for name, work, limit in [
        ("fleet of 15", partial(offline_optimum, fleet=random_fleet(15)), 5),
        ("fleet of 100", partial(offline_optimum, fleet=random_fleet(100)), 0.5),
        ("default plant", partial(hybrid_optimum, method="milp"), 3),
    ]:
        (found,), (seconds,) = timed(work, [loads], time_limit=limit)
        note = f"gap {100 * found.gap:.2f}%"
        yield Row(f"{name}, to the end: time over {limit} s", seconds / limit, note, 0, 1.2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=11, help="solve every n-th test episode")
    every = parser.parse_args().every
    split = gym.make("MicrogridDispatch-v0", split="test").get_wrapper_attr("episode_loads")()
    chosen = np.arange(0, len(split), every)
    parts = [
        default_plant(split, chosen),
        other_plants(split[chosen]),
        fleets(split[chosen]),
        limits(split[0]),
    ]
    if every == 1:
        parts.append(oversized(split[::11]))
    met = [report(row) for part in parts for row in part]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
