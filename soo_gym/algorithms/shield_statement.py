"""CostShield's promise in words."""

import numpy as np

from soo_gym import theory
from soo_gym.algorithms.baselines import STAY, Baseline, ConvexWorkFunction
from soo_gym.algorithms.budget import UnservedBudget
from soo_gym.algorithms.checked import Checked
from soo_gym.problem import HasCaveats, HasConstants, optional


def statement(
    baseline: Baseline, slack: float, allowance: float, earns: bool, shed: UnservedBudget | None
) -> str:
    """`earns` is whether the baseline's costs are, or are expected to be, negative at times."""
    total = f"the {baseline.name} baseline's total"
    if baseline.stateful is not None:
        total += " on its own copy of the plant"
    limit = (
        f"{total} + {slack:g} × Σ |its cost in each step|" if earns else f"{1 + slack:g} × {total}"
    )
    limit, caveats = f"{limit} + {allowance:g}", optional(baseline.problem, HasCaveats)
    if caveats.no_reserve:
        return (
            f"Not robust: the shield aims at {limit}, but nothing is guaranteed, because "
            f"{caveats.no_reserve}."
        )
    sentences = [f"Total cost ≤ {limit}, at every step, for any advice."]
    sentences += [_on_optimum(baseline, 1 + slack, allowance), caveats.caveat or ""]
    if shed is not None:
        sentences.append(f"Unserved energy ≤ the baseline's + {shed.limit:g} MWh.")
        if (more := np.max(shed.added + shed.lent)) > 0:
            sentences.append(f"Corrections add {more:g} MWh to that.")
    return " ".join(filter(None, sentences))


def _on_optimum(baseline: Baseline, factor: float, allowance: float) -> str:
    """What follows where the baseline itself has a proved ratio: on a uniform fleet."""
    if not isinstance(baseline, ConvexWorkFunction) or isinstance(baseline.problem, Checked):
        return ""
    ratio = factor * theory.work_function_ratio(baseline.weight)
    diameter = optional(baseline.problem, HasConstants).diameter or 0.0
    ties = factor * (STAY - 1) * baseline.weight * diameter
    return (
        f"Hence it is ≤ {ratio:g} × the hindsight optimum + {allowance:g}, plus "
        f"{1.05 * ties:.2g} a step for ties."  # enlarged, so that two digits never round down
    )
