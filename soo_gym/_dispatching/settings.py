"""What a dispatcher takes from a trained agent, and what it checks the agent against."""

from typing import Any, Protocol, cast

from soo_gym._dispatching.equipment import Equipment, Hybrid, Microgrid
from soo_gym._support import limits
from soo_gym._support.checks import integer
from soo_gym.forecasts import Forecaster
from soo_gym.problems.hybrid.plant import Plant, PlantLike
from soo_gym.problems.microgrid.fleet import FleetLike
from soo_gym.problems.microgrid.problem import ACTION_MODES


class Trained(Protocol):
    """A policy that knows what it was trained for, as `agents.load` returns."""

    fleet: FleetLike
    plant: PlantLike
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


def equipment_for(
    agent: Trained | None, fleet: FleetLike, plant: PlantLike, action_mode: str
) -> Equipment:
    """The fleet or the plant that the caller named, or else the agent's."""
    if fleet is not None and plant is not None:
        raise ValueError("give fleet or plant, not both")
    if agent and fleet is None and plant is None:
        fleet, plant = agent.fleet, agent.plant
        if plant is None and agent.action_mode == "box":  # an SB3 model records no plant
            plant = Plant()
    if plant is not None:
        if not isinstance(action_mode, _Mode):
            raise ValueError("action_mode is for a fleet; a hybrid plant has one kind of action")
        return Hybrid(plant)
    if agent and isinstance(action_mode, _Mode) and agent.action_mode in ACTION_MODES:
        action_mode = agent.action_mode
    return Microgrid(fleet, str(action_mode))


def steps_for(agent: Trained | None, forecast_steps: int) -> int:
    """The number of forecasts that the caller named, or else the agent's."""
    if agent and isinstance(forecast_steps, _Steps):
        forecast_steps = agent.forecast_steps
    return integer("forecast_steps", forecast_steps, 0, limits.FORECAST_STEPS)
