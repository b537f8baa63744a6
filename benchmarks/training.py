"""Train agents with their default settings over several seeds, and score each run once.

    python benchmarks/training.py --forecaster fitted --agents supervised ppo
    python benchmarks/training.py --forecaster fitted --agents supervised ppo --data site.csv
    python benchmarks/training.py --agents supervised ppo --sites other-site.csv
    python benchmarks/training.py --env ServerScaling-v0 --agents ppo sac --seeds 3
    python benchmarks/training.py --env GridMicrogrid-v0 --agents supervised ppo sac --seeds 3

A score is the cost over the hindsight optimum's, or on a grid the share of the possible saving. Use
`--splits validation` while changing a setting: the test split is for the final figure only.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from soo_gym.training import TrainSettings, evaluate, train


def score(agent: Any, scenario: dict[str, Any], args: argparse.Namespace) -> dict[str, float]:
    """The agent's cost on each split, on the last in each layer too, and on all of other sites."""
    places: dict[str, dict[str, Any]] = {split: {"split": split} for split in args.splits}
    places |= {layer: {"split": args.splits[-1], "layers": layer} for layer in args.layers}
    places |= {Path(site).stem: {"split": "all", "data": site} for site in args.sites}
    rows = {
        name: evaluate(agent, **scenario | {"layers": "none"} | where).iloc[0]
        for name, where in places.items()
    }
    return {name: row["share" if "share" in row else "vs_optimum"] for name, row in rows.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--env", default="MicrogridDispatch-v0")
    add("--data", help="the site to train on; the bundled year if not given")
    add("--forecaster", help="the environment's default if not given")
    add("--agents", nargs="*", default=["supervised", "ppo", "imitation", "a2c", "dqn"])
    add("--seeds", type=int, default=5, help="how many, from 0 up")
    add("--splits", nargs="+", default=["validation", "test"])
    add("--layers", nargs="+", default=[], help="such as cost_shield")
    add("--sites", nargs="+", default=[], help="files of sites that no agent is trained on")
    add("--keep", metavar="FOLDER", help="keep the runs here; those already here are not repeated")
    args = parser.parse_args()
    scenario = {"env": args.env, "data": args.data, "forecaster": args.forecaster}
    probe = TrainSettings(agent="ppo", **scenario)
    print(f"{args.env} on {probe.site_name}, with {probe.forecasts} forecasts", flush=True)

    rows = []

    def record(name: str, label: str, measured: dict[str, float]) -> None:
        rows.append({"agent": name, **measured})
        figures = ", ".join(f"{key} {value:.4f}" for key, value in measured.items())
        print(f"{label}: {figures}", flush=True)

    for name in ("mpc", "hysteresis", "self_consumption"):
        if name in probe.description.references:
            record(name, name, score(name, scenario, args))
    with TemporaryDirectory() as scratch:
        for seed in range(args.seeds):
            for name in args.agents:
                folder = Path(args.keep or scratch) / f"{name}-{seed}"
                fresh, began = not folder.exists(), time.process_time()
                settings = TrainSettings(agent=name, seed=seed, **scenario)
                train(settings, folder, resume=True, notes=False)
                times = {"cpu_s": time.process_time() - began} if fresh else {}
                record(name, f"{name}, seed {seed}", times | score(folder, scenario, args))
    summary = pd.DataFrame(rows).groupby("agent", sort=False).agg(["mean", "min", "max"])
    print(summary.T.round(4).to_string(na_rep=""))


if __name__ == "__main__":
    main()
