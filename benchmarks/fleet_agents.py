"""Train the supervised agent on five random unequal fleets, and compare it with MPC.

    python benchmarks/fleet_agents.py

Both get fitted forecasts. Costs are divided by those of the best plans found in hindsight. It takes
about ten minutes, and exits with status 1 if the agent is the dearer on any fleet.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np
from fleets import FLEETS

from soo_gym import agents, offline_optimum
from soo_gym.policy import Policy
from soo_gym.training import TrainSettings, train


def total_cost(agent: Any, envs: Any) -> float:
    policy, total = Policy(agent), 0.0
    observations, _ = envs.reset(seed=0, options={"episode": np.arange(envs.num_envs)})
    while True:
        observations, rewards, _, truncated, _ = envs.step(policy(observations))
        total -= rewards.sum()
        if truncated.all():
            return total


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--split", default="test", help="use validation while changing a setting")
    add("--sizes", nargs="+", type=int, choices=FLEETS, default=FLEETS)
    add("--action-mode", help="binary learns a value for each generator on the smallest fleet too")
    add("--seed", type=int, default=0)
    add("--keep", metavar="FOLDER", help="keep the runs here; those already here are not repeated")
    args = parser.parse_args()

    missed = False
    for size in args.sizes:
        scenario: dict[str, Any] = {"fleet": FLEETS[size], "forecaster": "fitted"}
        with TemporaryDirectory() as scratch:
            folder = Path(args.keep or scratch) / f"{size}-{args.seed}-{args.action_mode}"
            settings = TrainSettings(seed=args.seed, action_mode=args.action_mode, **scenario)
            agent = train(settings, folder, resume=True)
        env: Any = gym.make("MicrogridDispatch-v0", split=args.split, **scenario).unwrapped
        envs = gym.make_vec("MicrogridDispatch-v0", env.num_episodes, split=args.split, **scenario)
        plans = [offline_optimum(x, fleet=FLEETS[size], gap=0.03) for x in env.episode_loads()]
        best, bound = sum(plan.cost for plan in plans), sum(plan.lower_bound for plan in plans)
        policies = agent.for_env(envs), agents.MPC(envs), agents.MeritOrder(envs)
        ours, mpc, levels = (total_cost(policy, envs) / best for policy in policies)
        missed |= ours > mpc
        print(
            f"{size} generators, fitted forecasts, {args.split}: supervised {ours:.4f}, MPC "
            f"{mpc:.4f}, merit order {levels:.4f}; the plans' gap {best / bound - 1:.1%}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
