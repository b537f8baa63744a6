"""Train agents with their default settings over several seeds, and score each run once.

    python benchmarks/training.py
    python benchmarks/training.py --agents supervised ppo --sites other-site.csv
    python benchmarks/training.py --env ServerScaling-v0 --agents ppo sac --seeds 3

Costs are divided by the hindsight optimum's. Use `--splits validation` while changing a setting:
the test split is for the final figure only.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from soo_gym.training import TrainSettings, evaluate, train


def score(agent: Any, args: argparse.Namespace) -> dict[str, float]:
    """The agent's cost on each split of the bundled year, and on all of each further site."""
    places: dict[str, dict[str, Any]] = {split: {"split": split} for split in args.splits}
    places |= {Path(site).stem: {"split": "all", "data": site} for site in args.sites}
    return {
        name: evaluate(agent, "none", env=args.env, **where)["vs_optimum"].item()
        for name, where in places.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--env", default="MicrogridDispatch-v0")
    add("--agents", nargs="+", default=["supervised", "ppo", "imitation", "a2c", "dqn"])
    add("--seeds", type=int, default=5, help="how many, from 0 up")
    add("--splits", nargs="+", default=["validation", "test"])
    add("--sites", nargs="+", default=[], help="files of sites that no agent is trained on")
    add("--keep", metavar="FOLDER", help="keep the runs in this folder")
    args = parser.parse_args()

    rows = []
    if args.env == "MicrogridDispatch-v0":
        rows.append({"agent": "mpc", **score("mpc", args)})
    with TemporaryDirectory() as scratch:
        for name in args.agents:
            for seed in range(args.seeds):
                folder = Path(args.keep or scratch) / f"{name}-{seed}"
                wall, cpu = time.perf_counter(), time.process_time()
                train(TrainSettings(env=args.env, agent=name, seed=seed), folder)
                times = {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}
                measured = times | score(folder, args)
                rows.append({"agent": name, **measured})
                figures = ", ".join(f"{key} {value:.4f}" for key, value in measured.items())
                print(f"{name}, seed {seed}: {figures}", flush=True)
    summary = pd.DataFrame(rows).groupby("agent", sort=False).agg(["mean", "min", "max"])
    print(summary.T.round(4).to_string(na_rep=""))


if __name__ == "__main__":
    main()
