"""One run of HiGHS: as a function, and as a script that works in the folder given to it.

The script keeps its latest report in that folder, so that it can be ended at any time. It imports
nothing of soo_gym, to start sooner.
"""

import contextlib
import json
import math
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Report(NamedTuple):
    status: Status
    bound: float
    values: list[float] | None
    timed_out: bool = False
    objective: float = math.inf  # of `values`


def run(model: Any, seconds: float, gap: float, start: Mapping[int, float]) -> Report:
    """Solve a `highspy.Highs`, from the values in `start` of some columns."""
    import highspy

    for option, value in {"time_limit": seconds, "mip_rel_gap": gap, "mip_abs_gap": 0}.items():
        model.setOptionValue(option, float(value))
    if start:
        model.setSolution(len(start), list(start), list(start.values()))
    model.run()
    statuses, status, info = highspy.HighsModelStatus, model.getModelStatus(), model.getInfo()
    settled: dict[Any, Status] = {
        statuses.kInfeasible: "infeasible",
        statuses.kUnbounded: "unbounded",
    }
    if status == statuses.kUnboundedOrInfeasible:
        # Without an objective nothing is unbounded, so any solution settles the question.
        for column in range(model.getNumCol()):
            model.changeColCost(column, 0.0)
        model.run()
        status, settled[statuses.kOptimal] = model.getModelStatus(), "unbounded"
        return Report(settled.get(status, "unknown"), -math.inf, None)
    if status in settled:
        return Report(settled[status], -math.inf, None)

    solved, timed_out = status == statuses.kOptimal, status == statuses.kTimeLimit
    mixed = info.mip_node_count >= 0
    bound = -math.inf  # after an error, or out of memory, HiGHS's own figure means nothing
    if solved or (timed_out and mixed):
        bound = info.mip_dual_bound if mixed else info.objective_function_value
    if not solved and info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Report("unknown", bound, None, timed_out)
    # HiGHS also says optimal when it stops at the requested gap.
    proved = solved and not (gap > 0 and mixed and info.mip_gap > 1e-9)
    values = list(model.getSolution().col_value)
    objective = info.objective_function_value
    return Report("optimal" if proved else "feasible", bound, values, timed_out, objective)


def write_task(
    folder: Path, model: Any, seconds: float, gap: float, start: Mapping[int, float]
) -> None:
    task = {"end": time.time() + seconds, "gap": gap, "start": list(start.items())}
    (folder / "task.json").write_text(json.dumps(task))
    model.writeModel(str(folder / "model.mps"))


def read_report(folder: Path) -> Report:
    path = folder / "report.json"
    return Report(*json.loads(path.read_text()) if path.exists() else ("unknown", -math.inf, None))


def _main(folder: Path) -> None:
    def end_with_the_caller() -> None:
        os.read(0, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
    threading.Thread(target=end_with_the_caller, daemon=True).start()
    import highspy

    latest = Report("unknown", -math.inf, None)

    def keep(report: Report) -> None:
        nonlocal latest
        latest = report
        (folder / "report.part").write_text(json.dumps(report))
        while True:
            with contextlib.suppress(PermissionError):  # on Windows, while the caller reads it
                (folder / "report.part").replace(folder / "report.json")
                return
            time.sleep(0.01)

    def found(event: Any) -> None:
        solution = event.data_out.mip_solution  # in highspy 1.8 a pointer, which has no end
        values = [solution[i] for i in range(model.getNumCol())]
        keep(Report("feasible", latest.bound, values, False, event.data_out.mip_primal_bound))

    def progressed(event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        if bound - 1e-5 * abs(bound) > latest.bound:
            keep(latest._replace(bound=bound))

    task = json.loads((folder / "task.json").read_text())
    model: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    model.silent()
    if model.readModel(str(folder / "model.mps")) == highspy.HighsStatus.kError:
        sys.exit("the model could not be read back; is the disk full?")
    model.cbMipImprovingSolution.subscribe(found)
    model.cbMipInterrupt.subscribe(progressed)
    final = run(model, max(task["end"] - time.time(), 0), task["gap"], dict(task["start"]))
    if final.status != "unknown" or latest.values is None:
        keep(final)


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
