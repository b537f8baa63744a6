"""Time GridMicrogrid-v0 and its optimum. The exit status is 1 if a target is missed."""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import optimize, sparse
from speed import Row, batch, compare, report, single
from timing import timed

import soo_gym

ID = "GridMicrogrid-v0"


def step_rates(rounds: int) -> Iterator[Row]:
    kinds: list[tuple[str, Any, Any, float]] = [
        ("one environment", gym.make, partial(single, steps=4032), 0.7),
        (
            "1,024 environments",
            partial(gym.make_vec, num_envs=1024),
            partial(batch, steps=673),
            0.3,
        ),
    ]
    for name, make, timer, target in kinds:
        times = compare(timer(make("CartPole-v1")), timer(make(ID)), 3 * rounds)
        yield Row(f"{name}, × CartPole", *times, target)


def linear_program(year: dict[str, Any]) -> dict[str, Any]:
    """The usual program, for `linprog`. Its columns: charge, discharge, import, export, energy."""
    battery, grid, load = year["plant"].battery, year["plant"].grid, year["net_load"]
    hours, one, zero = year["step_minutes"] / 60, sparse.eye(len(load)), 0 * load
    rates = [-hours * battery.charge_efficiency * one, hours / battery.discharge_efficiency * one]
    energy = sparse.hstack([*rates, 0 * one, 0 * one, one - sparse.eye(len(load), k=-1)])
    costs = np.r_[zero, zero + battery.wear_cost, year["import_price"], -year["export_price"], zero]
    costs[-1] = -battery.final_value / hours
    limits = [battery.power, battery.power, np.inf, grid.export_limit, battery.energy]
    return {
        "c": hours * costs,
        "A_ub": sparse.hstack([one, -one, -one, one, 0 * one]),
        "b_ub": -load,
        "A_eq": energy,
        "b_eq": zero,
        "bounds": np.c_[np.zeros(5 * len(load)), np.repeat(limits, len(load))],
    }


def optima() -> Iterator[Row]:
    env = gym.make(ID, split="all", episode_steps=52 * 672, forecaster="exact", forecast_steps=0)
    env.reset()
    year = env.unwrapped.episode_conditions()
    ours, highs = (
        partial(soo_gym.hybrid_optimum, **year),
        partial(optimize.linprog, **linear_program(year)),
    )
    yield Row("a year's optimum: time over HiGHS's", *compare(timed(ours), timed(highs), 1), 0, 1)
    cost, theirs = ours().cost, highs().fun
    yield Row(
        "  their difference, in millionths", 1e6 * abs(cost / theirs - 1), f"{cost:,.2f}", 0, 10
    )
    for name, prices in [
        ("exports at 150", {"export_price": np.full(52 * 672, 150.0)}),
        ("imports 130 cheaper", {"import_price": year["import_price"] - 130}),
    ]:
        found: list[Any] = []
        seconds = timed(lambda: found.append(ours(**prices)))()  # noqa: B023
        yield Row(f"  with {name}: gap, %", 100 * found[0].gap, f"{seconds:.0f} s", 0, 0.1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    met = [report(row) for part in (step_rates(rounds), optima()) for row in part]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
