"""One step of Online Balanced Descent (Chen, Goel and Wierman, 2018) on a line."""

from collections.abc import Callable
from functools import partial
from typing import Any

from soo_gym._support.ops import Ops
from soo_gym.problem import Cost, Decision, HasConvexLine, Problem, optional

OBD_BETA = 0.5  # minimises the ratio max(2 + 2β, 1 + 1/β) of plain OBD, at 3
_HALVINGS = 64


def balancer(problem: Problem, ops: Ops, name: str) -> Callable[[Decision, float], tuple[Any, Any]]:
    """`balanced_step` on `problem`, which must declare that it is one-dimensional and convex."""
    if (line := optional(problem, HasConvexLine)).convex_line is None:
        raise ValueError(
            f"{name} needs a one-dimensional problem with convex hitting costs: ServerScaling-v0, "
            "SmoothedOptimization-v0 on an interval with convex=True, or your own problem with "
            "`convex_line = True`. Elsewhere use AdaptiveOnlineSwitching or CostShield"
        )
    return line.balance or partial(balanced_step, problem, line.snap, ops)


def balanced_step(
    problem: Problem, snap: Callable[[Any], Any] | None, ops: Ops, origin: Decision, beta: float
) -> tuple[Decision, Cost]:
    """Go from `origin` towards the minimiser until distance ≥ β · hitting cost.

    The paper asks for equality, which never comes if the cost drops from infinity at the edge of
    its domain; the inequality stops at that edge. Returns the decision, and a bound on the
    distance by which rounding has put it past the exact point.
    """

    def balanced(point: Decision) -> Any:
        return problem.distance(origin, point) >= beta * problem.hitting_cost(point)

    far = ops.where(balanced(origin), origin, problem.minimize(()))
    near = ops.where(balanced(far), origin, far)
    for _ in range(_HALVINGS):
        middle = near + (far - near) / 2
        if snap is not None:
            middle = snap(middle)
        between = ops.negate(ops.same(middle, near) | ops.same(middle, far))
        if not ops.any(between):
            break
        past = balanced(middle)
        near, far = ops.where(past, near, middle), ops.where(past, middle, far)
    return far, problem.distance(near, far)
