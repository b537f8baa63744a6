"""HybridMicrogrid-v0, as training and evaluation see it."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions import GRID, describe
from soo_gym.envs.descriptions.base import FITTING, Description, Recipe, Terms
from soo_gym.envs.descriptions.plant_results import PlantResults
from soo_gym.envs.metering.grid import GridMetering
from soo_gym.envs.metering.plant import PlantMetering
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.discrete_actions import DiscreteActions
from soo_gym.problems.hybrid.plant import Plant, as_plant
from soo_gym.problems.hybrid.problem import HybridProblem

_VALUES = f"{FITTING}.hybrid_value_iteration:PlantValueIteration"
_MARGINAL = f"{FITTING}.hybrid_reinforcement:MarginalValueLearner"


class Hybrid(PlantResults):
    name = "HybridMicrogrid-v0"
    problem_type = HybridProblem
    settings = ("plant", "augment", "random_energy")
    equipment = "plant"
    free_terms = ("initial_energy", "final_value")
    forecaster = "fitted"
    recipes: Mapping[str, Recipe] = {
        "supervised": Recipe(2_000_000, 3e-3, None, (128, 128), _VALUES, augment=15),
        "ppo": Recipe(1_000_000, 2e-3, 128, (64, 64), _MARGINAL, augment=15),
        "sac": Recipe(400_000, 2e-3, 128, (64, 64), _MARGINAL, augment=15),
    }
    references: Mapping[str, str] = {
        "mpc": "soo_gym.agents:MPC",
        "cycle_charging": "soo_gym.agents:CycleCharging",
        "load_following": "soo_gym.agents:LoadFollowing",
        "greedy": "soo_gym.agents:Greedy",
    }
    controllers: Mapping[str, str] = {
        name: f"soo_gym.agents.hybrid:{name}" for name in (*references, "self_consumption")
    }
    saving_reference = "load_following"
    columns: Mapping[str, str] = {
        "unserved_mwh": "MWh short",
        "starts": "starts",
        "generated_mwh": "MWh made",
        "running_hours": "hours run",
        "battery_cycles": "cycles",
        "spilled_mwh": "MWh spilled",
        "fuel": "fuel",
    }

    def read_equipment(self, given: Any) -> Plant:
        return as_plant(given)

    def for_equipment(self, equipment: Plant) -> Description:
        return self if self.on_grid or equipment.grid is None else describe(GRID)

    def metering(
        self, equipment: Any, step_minutes: int, action_mode: str | None, usual: str | None
    ) -> PlantMetering:
        if action_mode is not None:
            raise ValueError("action_mode is for a fleet; a hybrid plant has one kind of action")
        as_plant(equipment, on_grid=None)  # refuses what could change either default plant
        problem = HybridProblem(self.read_equipment(equipment), None, step_minutes)
        return GridMetering(problem) if problem.on_grid else PlantMetering(problem)

    def size(self, width: int) -> int:
        return (width - 1) // 3

    def terms(self, problem: HybridProblem) -> Terms:
        # An agent fits whatever the generators are called, and however they are split into tables.
        runs = groupby(problem.plant.kinds, lambda kind: kind.model)
        kinds = [vars(model) | {"count": sum(x.count for x in run)} for model, run in runs]
        return {"plant": problem.plant.arguments() | {"generator": kinds}}

    def problem(self, terms: Mapping[str, Any], action_mode: str) -> HybridProblem:
        return HybridProblem(dict(terms["plant"]), None, terms.get("step_minutes", STEP_MINUTES))

    def mode_for(self, actions: spaces.Space[Any], width: int) -> str | None:
        counts = self.size(width) + 1
        listed = isinstance(actions, spaces.Discrete) and actions.n % counts == actions.start == 0
        own = actions == spaces.Box(-1, 1, (counts,), np.float32)
        return self.modes[0] if width % 3 == 1 + self.on_grid and (own or listed) else None

    def choices(self, problem: HybridProblem, **options: Any) -> DiscreteActions:
        return DiscreteActions(problem.plant, step_minutes=problem.step_minutes, **options)

    def recipe(self, agent: str, equipment: Plant, action_mode: str | None) -> Recipe:
        model = AggregatedModel(equipment)
        if agent == "supervised":  # it weighs every move from every state of that model
            effort = 0.6 + model.usual.size * model.shape[0] / 2200
        else:  # these try each mix of generators
            effort = 1 + equipment.size * len(model.lookahead.mixes.counts) / 1000
        return self.recipes[agent]._replace(effort=max(round(effort, 1), 1.0))

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        return ["hybrid", *self.references], action_mode
