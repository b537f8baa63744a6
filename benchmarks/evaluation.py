"""Time the default `soo-gym evaluate` on the grid, and one on a plant whose optimum is hard.

The exit status is 1 if a target is missed.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

from speed import Row, python, report

from soo_gym.data import load_site
from soo_gym.training.evaluation.evaluator import Evaluator
from soo_gym.training.scenario import Scenario

COMMAND = f"""
import sys, time
sys.path.append({str(Path(__file__).parent)!r})
from timing import peak_megabytes
from soo_gym.training.cli import main
assert main(["evaluate", "--env", "GridMicrogrid-v0"]) == 0
print(time.process_time(), peak_megabytes())
"""
LIMIT = 30.0  # seconds for an episode's optimum


def default_command() -> Iterator[Row]:
    began = time.perf_counter()
    cpu, megabytes = map(float, python("-c", COMMAND).split()[-2:])
    seconds = time.perf_counter() - began
    yield Row("evaluate on the grid, s", seconds, f"{cpu:.0f} s of CPU", 0, 60)
    yield Row("  peak memory, MB", megabytes, "", 0, 1000)


def stalled_gap() -> Iterator[Row]:
    """Three unequal generators, far too large for the load, leave a gap that no search closes."""
    generators = [
        {"capacity": size, "min_output": 0.6 * size, "no_load_cost": 90 * size}
        | {"marginal_cost": 200 + size, "start_cost": 40 * size, "min_up_hours": 2}
        for size in (14, 19, 23)
    ]
    plant = {"generator": generators, "battery": {"energy": 8, "power": 4}}
    data = load_site().net_load[:384]
    scenario = Scenario("HybridMicrogrid-v0", data, plant=plant, forecaster="exact")
    evaluator, began = Evaluator(scenario, "all", time_limit=LIMIT), time.perf_counter()
    (best,) = evaluator.optima
    used = (time.perf_counter() - began) / LIMIT
    yield Row("share of the time limit used on a stalled gap", used, f"gap {best.gap:.1%}", 0, 0.8)


if __name__ == "__main__":
    met = [report(row) for part in (default_command(), stalled_gap()) for row in part]
    sys.exit(0 if all(met) else 1)
