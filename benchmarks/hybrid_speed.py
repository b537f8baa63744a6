"""Measure HybridMicrogrid-v0 beside CartPole-v1. The exit status is 1 if a target is missed."""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from speed import Row, batch, compare, report, single
from timing import Run, timed

import soo_gym

ID = "HybridMicrogrid-v0"


def unequal(size: int, outage_rate: float = 0.0) -> soo_gym.Plant:
    """As large as the default plant in all, with a different price for every generator."""
    default = soo_gym.Plant()
    kind = vars(default.kinds[0]) | {"count": 1, "outage_rate": outage_rate}
    for key in ("capacity", "min_output", "no_load_cost", "start_cost"):
        kind[key] *= default.size / size
    kinds = [kind | {"marginal_cost": price} for price in np.linspace(200, 300, size)]
    return soo_gym.Plant(kinds, default.battery)


def step_rates(rounds: int) -> Iterator[Row]:
    kinds: list[tuple[str, Any, Any, float]] = [
        ("one environment", gym.make, single, 0.5),
        ("1,024 environments", partial(gym.make_vec, num_envs=1024), batch, 0.3),
    ]
    for name, make, timer, target in kinds:
        cartpole, varied = timer(make("CartPole-v1")), timer(make(ID, plant=unequal(6, 0.05)))
        yield Row(f"{name}, × CartPole", *compare(cartpole, timer(make(ID)), 3 * rounds), target)
        yield Row("  six unequal generators with outages", *compare(cartpole, varied, rounds))


def scaling(rounds: int) -> Iterator[Row]:
    def episode(steps: int) -> Run:
        return timed(single(gym.make(ID, split="all", episode_steps=steps), steps))

    def generators(size: int) -> Run:
        return single(gym.make(ID, plant=unequal(size, 0.05)), 768)

    def batched_generators(size: int) -> Run:
        return batch(gym.make_vec(ID, 1024, plant=unequal(size, 0.05)), 30)

    for name, run, size in [
        ("steps", episode, 1920),
        ("environments", lambda size: batch(gym.make_vec(ID, size), 100), 1024),
        ("generators", generators, 10),
        ("generators in 1,024 environments", batched_generators, 10),
    ]:
        yield Row(
            f"time for 10 × {size:,} {name}", *compare(run(10 * size), run(size), rounds), 0, 12
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    met = [report(row) for part in (step_rates, scaling) for row in part(rounds)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
