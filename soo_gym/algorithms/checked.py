"""What a layer takes on trust from a user's own problem, and what it checks as it goes."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from soo_gym.problem import Cost, HasCaveats, Stateful, offered, optional

_WITHOUT_STATE = (
    "that no hitting cost depends on earlier actions, as it would with a battery or a minimum run "
    "time, and that the distance is a metric"
)
_WITH_STATE = "that `transition` is what the environment does, and that `reserve` is large enough"


class Checked:
    """A user's problem, whose costs are refused if NaN or, without `revenue`, negative."""

    def __init__(self, problem: object, revenue: bool) -> None:
        vars(self).update(_wrapped=problem, revenue=revenue)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._wrapped, name, value)  # a round is set through `layer.problem`

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_wrapped":  # asked while a copy is still empty
            raise AttributeError(name)
        member = getattr(self._wrapped, name)
        if name in ("hitting_cost", "transition") and callable(member):
            return partial(_call, name, member, -sys.float_info.max if self.revenue else 0.0)
        if name in ("distance", "reserve", "unserved", "unserved_reserve") and callable(member):
            return partial(_call, name, member, 0.0)
        return member


def _call(name: str, method: Callable[..., Any], least: float, *arguments: Any) -> Any:
    result = method(*arguments)
    cost: Cost = result[1] if name == "transition" else result
    if not (cost >= least if isinstance(cost, float) else np.all(cost >= np.float64(least))):
        rule = (
            "a cost cannot be NaN or minus infinity" if least else "it must be from 0 to infinity"
        )
        if name == "hitting_cost" and not least:
            rule = "AOS, FtP, DART and AOBD need costs from 0 to infinity; CostShield takes revenue"
        call = f"{name}({', '.join(map(str, arguments))})"
        raise ValueError(f"the problem's {call} gave {cost}; {rule}")
    return result


def checked(problem: Any, revenue: bool = False) -> Any:
    """`problem` itself if it is one of this library's, whose costs are known to be sound."""
    own = type(problem).__module__.startswith("soo_gym.")
    return problem if own else Checked(problem, revenue)


def assumption(problem: object) -> str:
    """A sentence on what the guarantees take on trust from `problem`, if anything."""
    assumed = optional(problem, HasCaveats).assumes
    if isinstance(checked(problem), Checked):
        assumed = _WITHOUT_STATE if offered(problem, Stateful) is None else _WITH_STATE
    return f"This assumes {assumed}; soo_gym.check_problem(env) tests that." if assumed else ""
