"""What a dispatcher takes from a trained agent, and what it checks the agent against."""

from typing import Any, Protocol, cast

from soo_gym._support import limits
from soo_gym._support.checks import integer
from soo_gym.data.steps import STEP_MINUTES, check_step
from soo_gym.envs.descriptions import described
from soo_gym.envs.metering.base import Metering
from soo_gym.forecasts import Forecaster


class Trained(Protocol):
    """A policy that knows what it was trained for, as `agents.load` returns."""

    interface: Any
    action_mode: str
    forecast_steps: int
    observe_budget: bool
    forecaster: Forecaster | None

    def for_problem(self, problem: Any, *, forecast_steps: int, observe_budget: bool) -> Any: ...

    def check_forecaster(self, forecaster: Any) -> None: ...


def trained(policy: Any) -> Trained | None:
    """`policy` if it is such an agent."""
    return cast(Trained, policy) if hasattr(type(policy), "for_problem") else None


# Defaults of types of their own, which tells them from an equal value that the caller gave.
class _Steps(int): ...


class _Mode(str): ...


STEPS, MODE = _Steps(10), _Mode("binary")


def metering_for(
    agent: Trained | None, step_minutes: int, action_mode: str, **equipment: object
) -> Metering:
    """The equipment that the caller named, or else the agent's, or else the default."""
    given = {name: value for name, value in equipment.items() if value is not None}
    if len(given) > 1:
        raise ValueError(f"give {' or '.join(given)}, not both")
    own = agent.interface.description if agent else None
    candidates = [own, *described()] if own else described()
    description = next(each for each in candidates if each.equipment in (given or equipment))
    name = str(description.equipment)
    mode = None if isinstance(action_mode, _Mode) else str(action_mode)
    usual = agent.action_mode if agent and description is own else None
    chosen = given.get(name, getattr(agent, name, None))
    return description.metering(chosen, step_minutes, mode, usual)


def step_for(step_minutes: int | None, *sources: object) -> int:
    """The step that the caller named, or else that of the first of `sources` that has one."""
    if step_minutes is not None:
        return check_step(step_minutes)
    return next(filter(None, (getattr(x, "step_minutes", None) for x in sources)), STEP_MINUTES)


def steps_for(agent: Trained | None, forecast_steps: int, usual: int) -> int:
    """The number of forecasts that the caller named, or else the agent's, or else `usual`."""
    if isinstance(forecast_steps, _Steps):
        forecast_steps = agent.forecast_steps if agent else usual
    return integer("forecast_steps", forecast_steps, 0, limits.FORECAST_STEPS)
