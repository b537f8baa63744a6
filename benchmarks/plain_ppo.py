"""The recipe of examples/sb3_quick_start.py over several seeds, with exact forecasts.

With --grid it is that of examples/sb3_on_the_grid.py, with fitted ones.
Each model is taken as training left it and plays alone. Exits with 1 if a target is missed.
"""

import argparse
import runpy
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from soo_gym.training import evaluate
from soo_gym.wrappers import vector

EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE = runpy.run_path(str(EXAMPLES / "sb3_quick_start.py"))
ON_GRID = runpy.run_path(str(EXAMPLES / "sb3_on_the_grid.py"))
TARGETS = {None: 1.03, "advice": 1.05}  # of the mean over the seeds, on the test split
LEAST_SHARE = 0.76  # a tenth more than self-consumption saves
SECONDS = 120


def run(seed, steps, learn_from):
    """The ratios to the optimum on the validation and test splits, and the CPU seconds."""
    envs = gym.make_vec(EXAMPLE["ID"], 128, action_mode="level", random_starts=True)
    if learn_from:
        envs = vector.CostShield(envs)
    began = time.process_time()
    envs = vector.RegretReward(envs, learn_from=learn_from or "applied")
    model = EXAMPLE["train"](envs, steps, seed)
    seconds = time.process_time() - began
    frames = [evaluate(model, "none", split=split) for split in ("validation", "test")]
    return *(frame["vs_optimum"].iloc[0] for frame in frames), seconds


def run_on_grid(seed, steps):
    """The same, with shares of the possible saving."""
    began = time.process_time()
    model = ON_GRID["train"](steps, seed)
    seconds = time.process_time() - began
    frames = [evaluate(model, "none", split=x, env=ON_GRID["ID"]) for x in ("validation", "test")]
    return *(frame["share"].iloc[0] for frame in frames), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--grid", action="store_true", help="train on the grid, without a shield")
    parser.add_argument("--shield", choices=["advice", "applied"], help="train inside CostShield")
    args = parser.parse_args()
    rows, steps = [], args.steps or (ON_GRID if args.grid else EXAMPLE)["STEPS"]
    for seed in range(args.seeds):
        rows.append(run_on_grid(seed, steps) if args.grid else run(seed, steps, args.shield))
        print(
            "seed {}: validation {:.4f}, test {:.4f}, {:.0f} s".format(seed, *rows[-1]), flush=True
        )
    validation, test, _ = np.mean(rows, axis=0)
    slowest, target = np.max(rows, axis=0)[-1], TARGETS.get(args.shield, np.inf)
    target, missed = (LEAST_SHARE, test < LEAST_SHARE) if args.grid else (target, test > target)
    print(f"mean: validation {validation:.4f}, test {test:.4f} (target {target})")
    print(f"slowest: {slowest:.0f} s of CPU (target {SECONDS})")
    raise SystemExit(int(missed or slowest > SECONDS))
