"""Solve a PuLP problem with HiGHS, on time and with one meaning of each outcome.

PuLP only translates the problem: its versions disagree about outcomes, and PuLP 3 has no name for
some. HiGHS can go for minutes without a look at the clock or at Ctrl-C, so whatever takes more
than a moment runs in a process of its own (`highs_run`), which can be ended.
"""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from soo_gym._support import highs_run
from soo_gym._support.checks import number
from soo_gym._support.highs_run import Report, Status

_MOMENT = 1.0  # seconds for which HiGHS may run in this process
_POLL = 0.25  # seconds between looks at another process's progress
_SMALL = 40_000  # the most coefficients of a model that it is trusted to stop in time
Stalled = Callable[[float, float], bool]


class SearchResult(NamedTuple):
    """The status, and for a minimisation whose objective has no constant, a lower bound."""

    status: Status
    bound: float


def solve(problem: Any, *, time_limit: float | None = None, gap: float = 0.0) -> Status:
    """Solve a `pulp.LpProblem` in place and say what is known about it.

    Args:
        problem: The linear or mixed-integer program.
        time_limit: Seconds after which the solver stops, or None for no limit.
        gap: Relative distance from the best bound at which a mixed-integer search may stop.

    Returns:
        "optimal" if optimality is proved, "feasible" if the search stopped at the gap or at a
        limit of time or memory with a solution in hand, "infeasible", "unbounded" or "unknown".
        The variables hold a solution in the first two cases only.
    """
    seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0, above=True)
    return search(problem, seconds, number("gap", gap, 0)).status


def search(
    problem: Any,
    seconds: float,
    gap: float = 0.0,
    start: Mapping[str, float] | None = None,
    stalled: Stalled = lambda objective, bound: False,
) -> SearchResult:
    """`solve` with a bound, and from `start`: the integer variables of a solution, by name.

    It ends early once `stalled` says so, which is told the best objective and bound so far.
    """
    begun = time.monotonic()
    end = begun + seconds
    model, variables = _translate(problem), problem.variables()
    first = {i: start[x.name] for i, x in enumerate(variables) if start and x.name in start}
    report = Report("unknown", -math.inf, None)
    left = end - time.monotonic()
    if left > 0 and model.getNumNz() <= _SMALL:
        moment = left if left < 2 * _MOMENT else _MOMENT
        report = highs_run.run(model, moment, gap, first)
        left = end - time.monotonic() if report.timed_out and moment < left else 0
    if left > 0 and not stalled(report.objective, report.bound):
        first = first if report.values is None else dict(enumerate(report.values))
        caught_up = 2 * time.monotonic() - begun  # it must repeat the work done here

        def has_stalled(objective: float, bound: float) -> bool:
            return stalled(objective, bound) and time.monotonic() > caught_up

        later = _in_a_process(model, end, gap, first, has_stalled)
        best = report if later.status == "unknown" else later
        report = best._replace(bound=max(report.bound, later.bound))
    if report.values is not None:
        for variable, value in zip(variables, report.values, strict=True):
            variable.varValue = value
    return SearchResult(report.status, report.bound)


def _translate(problem: Any) -> Any:
    """The problem as a `highspy.Highs`, whose columns are in the order of its variables."""
    import pulp

    class TranslatedError(Exception):
        """Leaves PuLP before it solves."""

    def leave(*_: Any, **__: Any) -> None:
        raise TranslatedError

    solver = pulp.HiGHS(msg=False)
    solver.callSolver = leave
    with contextlib.suppress(TranslatedError):
        problem.solve(solver)
    return problem.solverModel


def _in_a_process(
    model: Any, end: float, gap: float, start: Mapping[int, float], stalled: Stalled
) -> Report:
    with tempfile.TemporaryDirectory(prefix="soo-gym-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        highs_run.write_task(folder, model, end - time.monotonic(), gap, start)
        with (
            (folder / "errors").open("wb") as errors,
            subprocess.Popen(
                [sys.executable, "-P", highs_run.__file__, name],
                stdin=subprocess.PIPE,  # it ends when this closes, even if we are killed
                stdout=errors,
                stderr=errors,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            ) as process,
        ):
            try:
                while process.poll() is None and (left := end - time.monotonic()) > 0:
                    if stalled((latest := highs_run.read_report(folder)).objective, latest.bound):
                        break
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(min(left, _POLL))
                code = process.poll()
            finally:
                process.kill()
                process.wait()
        if code:
            said = (folder / "errors").read_text(errors="replace").strip().splitlines()[-1:]
            cause = said[0] if said else "it may have run out of memory"
            warnings.warn(
                f"HiGHS ended early, with exit status {code}: {cause}", RuntimeWarning, stacklevel=2
            )
        return highs_run.read_report(folder)
