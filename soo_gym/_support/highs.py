"""Solve a PuLP problem with HiGHS, with one meaning of each outcome across PuLP versions."""

from typing import Any, Literal

from soo_gym._support.checks import number

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


def solve(problem: Any, *, time_limit: float | None = None, gap: float = 0.0) -> Status:
    """Solve a `pulp.LpProblem` in place and say what is known about it.

    The outcome is read from the HiGHS model, because PuLP 3 calls a timed-out solve optimal
    and PuLP 4 changes what `solve()` returns.

    Args:
        problem: The linear or mixed-integer program.
        time_limit: Seconds after which the solver stops, or None for no limit.
        gap: Relative distance from the best bound at which a mixed-integer search may stop.

    Returns:
        "optimal" if optimality is proved, "feasible" if the search stopped at the time limit or
        the gap with a solution in hand, "infeasible", "unbounded" or "unknown". The variables
        hold a solution in the first two cases only.
    """
    import highspy
    import pulp

    gap = number("gap", gap, 0)
    if time_limit is not None:
        time_limit = number("time_limit", time_limit, 0, above=True)
    statuses = highspy.HighsModelStatus

    problem.solve(pulp.HiGHS(msg=False, timeLimit=time_limit, gapRel=gap, gapAbs=0))
    model = problem.solverModel
    if model.getModelStatus() == statuses.kUnboundedOrInfeasible:
        # Without an objective nothing is unbounded, so any solution settles the question.
        for column in range(model.getNumCol()):
            model.changeColCost(column, 0.0)
        model.run()
        settled: dict[Any, Status] = {
            statuses.kOptimal: "unbounded",
            statuses.kInfeasible: "infeasible",
        }
        return settled.get(model.getModelStatus(), "unknown")

    status, info = model.getModelStatus(), model.getInfo()
    if status == statuses.kOptimal:
        # HiGHS also says optimal when it stops at the requested gap.
        stopped_at_gap = gap > 0 and problem.isMIP() and info.mip_gap > 1e-9
        return "feasible" if stopped_at_gap else "optimal"
    if status == statuses.kInfeasible:
        return "infeasible"
    if status == statuses.kUnbounded:
        return "unbounded"
    has_solution = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return "feasible" if has_solution else "unknown"
