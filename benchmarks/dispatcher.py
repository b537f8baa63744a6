"""Compare Dispatcher's ledger with the true cost of a plant that is not its model.

Each row is a simulated month on the default island. The exit status is 1 on a miss.
"""

import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "dispatcher"))
from real_plant import DAY, Island, run

RANDOM = {"advice": lambda rng: rng.uniform(-1, 1, 7).astype("float32"), "patience": 1e9}
WORN, DEAD = {"efficiency": 0.9}, {"dead": {0: range(10**6)}}
# The plant, how it is run, and the most that the ledger may be off by
CASES = {
    "as described": ({}, {}, 1e-6),
    "1% noise": ({}, {"noise": 0.01}, 0.005),
    "1% noise, in whole percents": ({}, {"noise": 0.01, "percent": True}, 0.005),
    "efficiencies 0.90": (WORN, {}, 0.01),
    "both": (WORN, {"noise": 0.01}, 0.01),
    "both, and the battery's flow": (WORN, {"noise": 0.01, "flow_noise": 0.005}, 0.01),
    "both, read every 6 hours": (WORN, {"noise": 0.01, "every": 24}, 1),
    "both, and 7 MWh for 8": (WORN | {"energy": 7}, {"noise": 0.01}, 1),
    "1% noise, random advice": ({}, {"noise": 0.01, **RANDOM}, 0.005),
    "both, random advice": (WORN, {"noise": 0.01, **RANDOM}, 0.01),
    "a dead generator": (DEAD, {}, 0.005),
}


def main(seed: int = 0) -> int:
    met = True
    print(f"{'':30}ledger/true  true/baseline  bound/baseline  MWh shed, reported  warnings  ms")
    for name, (plant, settings, tolerance) in CASES.items():
        island, start = Island(**plant), time.process_time()
        dispatcher, warned = run(island, 30, seed=seed, **settings)
        info, each = dispatcher.info, (time.process_time() - start) / (30 * DAY)
        error, baseline = info["total_cost"] / island.cost - 1, info["baseline_cost"]
        paid, bound = island.cost / baseline, dispatcher.guarantee().bound / baseline
        good = abs(error) <= tolerance and paid <= 1.10 and bound <= 1.12 and island.shed < 4
        met &= good
        print(
            f"{name:30}{error:+11.2%}{paid:15.3f}{bound:16.3f}{island.shed:10.2f}"
            f"{info['total_unserved']:10.2f}{len(warned):10}{1000 * each:5.1f}"
            + ("" if good else "  MISS")
        )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
