"""Timing loops. They import nothing of soo_gym, so that a peer's own Python can use them."""

import resource
import time
from collections.abc import Callable, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import Any

Run = Callable[[], float]
"""Does some work and returns the seconds that one unit of it took."""


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts a child's peak from its parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def timed(work: Callable[[], object], units: int = 1) -> Run:
    def run() -> float:
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / units

    return run


def single_steps(env: Any, actions: Sequence[Any], steps: int, truncated: int = 3) -> Run:
    """Step with actions drawn in advance; resets count. The peers have no `truncated` value."""

    def work() -> None:
        env.reset()
        for action in islice(cycle(actions), steps):
            result = env.step(action)
            if result[2] or result[truncated]:
                env.reset()

    return timed(work, steps)


def vector_steps(envs: Any, actions: Sequence[Any], steps: int) -> Run:
    def work() -> None:
        envs.reset()
        for action in islice(cycle(actions), steps):
            envs.step(action)

    return timed(work, steps)
