"""MicrogridDispatch-v0, as training and evaluation see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import Floats
from soo_gym._support.units import display_unit
from soo_gym.envs.descriptions.base import FITTING, Description, Inventory, Recipe, Records, Terms
from soo_gym.envs.metering.fleet import FleetMetering
from soo_gym.problems.microgrid.fleet import TABLE_LIMIT, Fleet, as_fleet
from soo_gym.problems.microgrid.optimum import offline_optimum
from soo_gym.problems.microgrid.problem import ACTION_MODES, DispatchProblem, dispatch_problem

_QUICK_TABLE = 10  # the most unequal generators whose dispatches are quick to learn or plan over
_FEW = 8
_SCORES, _DUELING = f"{FITTING}.reinforcement:scores", f"{FITTING}.reinforcement:dueling_scores"
_WHOLE = ("level", "index")
_SLICES = Recipe(
    8_000_000,
    5e-3,
    None,
    (48, 48),
    f"{FITTING}.fitted_value_iteration:SliceValueIteration",
    augment=31,
)
_TABLE = Recipe(
    2_000_000,
    5e-3,
    None,
    (64, 64),
    f"{FITTING}.fitted_value_iteration:TableValueIteration",
    augment=31,
)
_SLICE_ACTORS = {
    _SCORES: f"{FITTING}.reinforcement:slice_scores",
    _DUELING: f"{FITTING}.reinforcement:dueling_slice_scores",
}


def suits_full_table(fleet: Fleet) -> bool:
    """Whether the levels can miss the optimum while all dispatches are few enough to learn."""
    return not fleet.uniform and fleet.size <= _QUICK_TABLE


class Microgrid(Description):
    name = "MicrogridDispatch-v0"
    problem_type = DispatchProblem
    settings = ("fleet", "action_mode", "augment", "start_from")
    equipment = "fleet"
    modes = ACTION_MODES
    recipes: Mapping[str, Recipe] = {
        "supervised": Recipe(4_000_000, 5e-3, None, learner=f"{FITTING}.supervised:CostToGo"),
        "imitation": Recipe(
            4_000_000, 3e-3, None, (128, 128), f"{FITTING}.supervised:Imitation", modes=("binary",)
        ),
        "ppo": Recipe(1_500_000, 3e-3, 128, actor=_SCORES),
        "a2c": Recipe(2_000_000, 3e-3, 128, actor=_SCORES),
        "dqn": Recipe(200_000, 2e-3, 32, actor=_DUELING, modes=_WHOLE),
    }
    unsuited = "{agent} needs continuous actions; use ppo, a2c or dqn, or env ServerScaling-v0"
    references: Mapping[str, str] = {
        "work_function": "soo_gym.agents:WorkFunction",
        "hysteresis": "soo_gym.agents:Hysteresis",
        "merit_order": "soo_gym.agents:MeritOrder",
        "mpc": "soo_gym.agents:MPC",
    }
    controllers: Mapping[str, str] = {"mpc": "soo_gym.agents.fleet_mpc:FleetMPC"}
    layers = ("none", "aos", "cost_shield")
    columns: Mapping[str, str] = {
        "fuel": "fuel",
        "switching": "switching",
        "unserved_mwh": "MWh short",
    }

    def read_equipment(self, given: Any) -> Fleet:
        return as_fleet(given)

    def scale_note(self, equipment: Fleet, loads: Floats) -> str:
        peak, capacity = np.nanmax(loads), equipment.capacity
        if np.nanmedian(loads) <= capacity and peak >= equipment.capacities.min() / 2:
            return ""
        return (
            f"note: net load peaks at {peak:,.4g} MW and the fleet has {capacity:g} MW, so "
            "dispatch hardly matters; give --fleet, or import with --demand-peak"
        )

    def metering(
        self, equipment: Any, step_minutes: int, action_mode: str | None, usual: str | None
    ) -> FleetMetering:
        mode = (usual or self.modes[0]) if action_mode is None else action_mode
        problem = dispatch_problem(as_fleet(equipment), mode)
        problem.step_minutes = step_minutes
        return FleetMetering(problem)

    def terms(self, problem: DispatchProblem) -> Terms:
        return {"fleet": problem.fleet.arguments()}

    def problem(self, terms: Mapping[str, Any], action_mode: str) -> DispatchProblem:
        return dispatch_problem(as_fleet(dict(terms["fleet"])), action_mode)

    def mode_of(self, problem: DispatchProblem) -> str:
        return problem.action_mode

    def mode_for(self, actions: spaces.Space[Any], width: int) -> str | None:
        if isinstance(actions, spaces.Discrete) and actions.start == 0:
            return {2**width: "index", width + 1: "level"}.get(int(actions.n))
        return "binary" if actions == spaces.MultiBinary(width) else None

    def misfit(self, action_mode: str, offered: DispatchProblem) -> list[str]:
        if offered.fleet.uniform or not offered.action_mode == "level" != action_mode:
            return []
        return [
            "it chooses among all dispatches, which action_mode='level' cannot express for "
            "unequal generators; use 'binary'"
        ]

    def convert(self, actions: Any, source: DispatchProblem, target: DispatchProblem) -> Any:
        return target.encode(target.from_dispatch(source.features(source.decide(actions))))

    def recipe(self, agent: str, equipment: Fleet, action_mode: str | None) -> Recipe:
        if agent == "supervised" and action_mode == "binary":
            return _SLICES._replace(action_mode=action_mode)
        copies, listed = agent == "imitation", suits_full_table(equipment)
        usual = "binary" if copies else "index" if agent == "supervised" and listed else "level"
        mode, effort = action_mode or usual, 1.0 if copies else max(equipment.size / 8, 1)
        if mode == "index" or (copies and listed):
            effort *= max(2 ** min(equipment.size, TABLE_LIMIT) / 512, 1)
        return self.recipes[agent]._replace(action_mode=mode, augment=31, effort=effort)

    def inexact_recipe(self, agent: str, equipment: Fleet, action_mode: str | None) -> Recipe:
        recipe = self.recipe(agent, equipment, action_mode)
        if agent != "supervised":
            steps = 750_000 if agent == "ppo" else recipe.steps  # it gains nothing from more
            return recipe._replace(steps=steps, actor=_SLICE_ACTORS.get(recipe.actor, recipe.actor))
        # Few or large generators stand in for one another, which a value for each cannot express.
        lumpy = equipment.size <= _FEW or equipment.capacities.max() > equipment.capacity / 5
        usual = "index" if lumpy and suits_full_table(equipment) else "binary"
        mode = action_mode or ("level" if equipment.uniform else usual)
        if mode == "index":
            effort = max(2 ** min(equipment.size, TABLE_LIMIT) / 256, 1)
            return _TABLE._replace(action_mode=mode, effort=effort)
        return _SLICES._replace(action_mode=mode)

    def shares(self, problem: DispatchProblem) -> Any:
        return problem.fleet.capacities / problem.fleet.capacity

    def training_note(self, problem: DispatchProblem) -> str:
        if problem.fleet.uniform or problem.action_mode != "level":
            return ""
        return (
            "These generators are unequal, and the agent chooses only how many of the cheapest "
            "per MW run, so the optimum may be out of its reach."
        )

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        names, fleet = ["supervised", "ppo", "mpc", "hysteresis", "greedy"], problem.fleet
        if fleet.uniform or fleet.size <= _QUICK_TABLE:
            return names, action_mode
        if action_mode in (None, "level"):
            return names, "level"
        return ["merit_order", "greedy"], action_mode

    def optima(self, envs: Any, loads: Floats, time_limit: float) -> list[Any]:
        limits: Any = {"time_limit": time_limit, "stall_time": time_limit / 4}
        return [offline_optimum(row, fleet=envs.single.problem.fleet, **limits) for row in loads]

    def replay(self, problem: DispatchProblem, plans: Sequence[Any], step: int) -> Any:
        return problem.encode(problem.from_dispatch(np.array([x.dispatch[step] for x in plans])))

    def record(self, problem: DispatchProblem, info: Mapping[str, Any]) -> dict[str, Any]:
        dispatch, fleet = info["dispatch"], problem.fleet
        return {"supply": dispatch @ fleet.capacities, "fuel": dispatch @ fleet.fuel_costs}

    def figures(self, problem: Any, loads: Floats, records: Records) -> dict[str, Any]:
        fuel = records["fuel"].sum(axis=1).mean()
        return super().figures(problem, loads, records) | {"fuel": fuel}

    def summary(self, conditions: Mapping[str, Any]) -> tuple[str, list[str]]:
        fleet, mode = Fleet(**conditions["fleet"]), conditions.get("action_mode")
        actions = "" if mode in (None, "binary") else f", {mode} actions"
        remark = (
            "Agents choose only how many of the cheapest generators per MW run; the two "
            "references choose among all dispatches."
        )
        limited = mode == "level" and not fleet.uniform
        return f", {fleet.size} generators{actions}", [remark] * limited

    def inventory(self, problem: Any) -> Inventory:
        fleet, unit = problem.fleet, display_unit(problem.fleet.capacity)
        columns = zip(
            fleet.capacities * unit.factor, fleet.fuel_costs, fleet.switching_costs, strict=True
        )
        rows = [[str(i + 1), *(f"{value:g}" for value in row)] for i, row in enumerate(columns)]
        return [
            ("Generators", ["generator", unit.power, "fuel per step", "start or stop"], rows),
            f"Each MW that is not served costs {fleet.shortfall_penalty:g} a step.",
        ]
