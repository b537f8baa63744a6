"""Measure speed beside CartPole-v1 and check the targets. The exit status is 1 if one is missed.

Every figure is a ratio of two timings taken back to back, as the median over several rounds.
"""

import argparse
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from timing import Run, peak_megabytes, single_steps, timed, vector_steps

import soo_gym
from soo_gym import wrappers

ID = "MicrogridDispatch-v0"
LAYERS = ("CostShield", "AdaptiveOnlineSwitching")


class Row(NamedTuple):
    what: str
    value: float
    note: str
    at_least: float = 0.0
    at_most: float = np.inf


def samples(env: Any, count: int) -> list[Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single(env: Any, steps: int = 3840) -> Run:
    return single_steps(env, samples(env, 1000), steps)


def batch(envs: Any, steps: int = 385) -> Run:
    return vector_steps(envs, samples(envs, 10), steps)


def shielded_batch(size: int, steps: int) -> Run:
    return batch(wrappers.vector.CostShield(gym.make_vec(ID, size)), steps)


def compare(first: Run, second: Run, rounds: int) -> tuple[float, str]:
    """The first's time over the second's, and both times."""
    times = [(first(), second()) for _ in range(rounds + 1)][1:]  # the first round warms up
    both = " and ".join(f"{median(column) * 1e6:,.1f}" for column in zip(*times, strict=True))
    return median(a / b for a, b in times), f"{both} µs"


def python(*arguments: str, executable: str = sys.executable) -> str:
    return subprocess.run(
        [executable, *arguments], check=True, capture_output=True, text=True
    ).stdout


def step_rates(rounds: int) -> Iterator[Row]:
    kinds: list[tuple[str, Callable[[str], Any], Callable[[Any], Run], Any, float]] = [
        ("one environment", gym.make, single, wrappers, 3),
        ("1,024 environments", partial(gym.make_vec, num_envs=1024), batch, wrappers.vector, 1.5),
    ]
    rounds *= 5  # many short rounds, so that both sides meet the same load on the machine
    for name, make, timer, module, target in kinds:
        cartpole = timer(make("CartPole-v1"))
        yield Row(f"{name}, × CartPole", *compare(cartpole, timer(make(ID)), rounds), target)
        for layer in LAYERS:
            wrapped = timer(getattr(module, layer)(make(ID)))
            yield Row(f"  under {layer}", *compare(cartpole, wrapped, rounds), 0.3)


def optimum(rounds: int) -> Iterator[Row]:
    episodes: Any = gym.make(ID, split="test").get_wrapper_attr("episode_loads")()[::5]
    costs = {}

    def solve(method: str) -> None:
        costs[method] = [soo_gym.offline_optimum(loads, method).cost for loads in episodes]

    milp, dp = (timed(partial(solve, method), len(episodes)) for method in ("milp", "dp"))
    yield Row("optimum of 384 steps, × the MILP", *compare(milp, dp, min(rounds, 3)), 200)
    np.testing.assert_allclose(costs["dp"], costs["milp"], rtol=1e-7)


def scaling(rounds: int) -> Iterator[Row]:
    loads = np.random.default_rng(0).uniform(-4, 12, 100_000)

    def episode(steps: int) -> Run:
        env = wrappers.CostShield(gym.make(ID, data=loads, split="all", episode_steps=steps))
        return timed(single(env, steps))

    def solve(steps: int) -> Run:
        return timed(partial(soo_gym.offline_optimum, loads[:steps]))

    for name, run, size in [
        ("steps under CostShield", episode, 3840),
        ("steps of the optimum", solve, 3840),
        ("environments", lambda size: batch(gym.make_vec(ID, size), 400), 1024),
        ("environments under CostShield", partial(shielded_batch, steps=400), 1024),
    ]:
        yield Row(
            f"time for 10 × {size:,} {name}", *compare(run(10 * size), run(size), rounds), 0, 12
        )


def footprint(rounds: int) -> Iterator[Row]:
    for size in (1, 1024, 65_536):
        peak = float(python(__file__, "--memory-of", str(size)))
        yield Row(f"peak MB, {size:,} under CostShield", peak, "a new process", 0, 1000)

    def importing(module: str) -> Run:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return lambda: float(python("-c", code))

    yield Row(
        "import time, × Gymnasium",
        *compare(importing("soo_gym"), importing("gymnasium"), rounds),
        0,
        1.5,
    )


def peer(name: str, executable: str, rounds: int) -> Row:
    peaks = []

    def run() -> float:
        output = python(str(Path(__file__).with_name("peer.py")), name, executable=executable)
        seconds, peak = map(float, output.split()[-2:])
        peaks.append(peak)
        return seconds

    ratio, note = compare(single(gym.make("CartPole-v1")), run, min(rounds, 3))
    return Row(f"{name}, × CartPole", ratio, f"{note}; peak {max(peaks):.0f} MB")


def report(row: Row) -> bool:
    met = row.at_least <= row.value <= row.at_most
    target = f"≥ {row.at_least:g}" if row.at_least else f"≤ {row.at_most:g}".replace("≤ inf", "")
    print(
        f"{row.what:52} {row.value:8.4g} {target:7} {'' if met else 'MISSED '}{row.note}",
        flush=True,
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    for name in ("python-microgrid", "rl4uc"):
        default = f".venv-{name}/bin/python"
        parser.add_argument(f"--{name}", dest=name, default=default, help=f"a Python with {name}")
    parser.add_argument("--memory-of", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.memory_of:
        shielded_batch(args.memory_of, steps=400)()
        print(peak_megabytes())
        return 0
    print(
        f"Python {platform.python_version()}, NumPy {np.__version__}, Gymnasium {gym.__version__}"
    )
    parts = (step_rates, optimum, scaling, footprint)
    met = [report(row) for part in parts for row in part(args.rounds)]
    for name in ("python-microgrid", "rl4uc"):
        if Path(executable := getattr(args, name)).exists():
            report(peer(name, executable, args.rounds))
        else:
            print(f"{name} is not installed; `make peers` installs it")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
