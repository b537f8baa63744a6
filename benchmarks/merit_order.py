"""What the baselines pay on unequal fleets, over the best plan found. Exits with 1 on a miss."""

import argparse
import sys
from typing import Any

import gymnasium as gym
from fleets import FLEETS, random_fleet

import soo_gym
from soo_gym.algorithms.baselines import make_baseline
from soo_gym.problems.microgrid.problem import dispatch_problem

TARGET = 1.25


def total(name: str, fleet: soo_gym.Fleet, episodes: Any) -> float:
    problem = dispatch_problem(fleet, "binary", len(episodes))
    baseline = make_baseline(problem, name)
    baseline.reset()
    for problem.load in episodes.T:
        baseline.move(baseline.decide())
    return float(baseline.total.sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", default="test")
    env = gym.make("MicrogridDispatch-v0", split=parser.parse_args().split)
    episodes, worst = env.unwrapped.episode_loads(), 0.0
    print("| Generators | `merit_order` | `greedy` |\n|---:|---:|---:|")
    for size, fleet in (FLEETS | {100: random_fleet(100)}).items():
        best = sum(soo_gym.offline_optimum(x, fleet=fleet, gap=0.03).cost for x in episodes)
        ranked, greedy = (total(name, fleet, episodes) / best for name in ("merit_order", "greedy"))
        print(f"| {size} | {ranked:.3f} | {greedy:.2f} |", flush=True)
        worst = max(worst, ranked)
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
