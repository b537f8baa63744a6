"""HybridMicrogrid-v0, as training and evaluation see it."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import Floats
from soo_gym.data.steps import STEP_MINUTES
from soo_gym.envs.descriptions.base import FITTING, Description, Recipe, Records, Terms
from soo_gym.envs.hybrid_rendering import TRACED, Chart
from soo_gym.envs.metering.plant import PlantMetering
from soo_gym.problems.hybrid.aggregated_model import AggregatedModel
from soo_gym.problems.hybrid.discrete_actions import DiscreteActions
from soo_gym.problems.hybrid.plant import Plant, as_plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.solvers.optimum import hybrid_optimum

_VALUES = f"{FITTING}.hybrid_value_iteration:PlantValueIteration"
_MARGINAL = f"{FITTING}.hybrid_reinforcement:MarginalValueLearner"
_DRAWN_HOURS = 4 * 24
_GENERATOR_HEADS = {
    "count": "count",
    "capacity": "MW",
    "min_output": "least MW",
    "no_load_cost": "per hour",
    "marginal_cost": "per MWh",
    "start_cost": "start",
    "stop_cost": "stop",
    "min_up_hours": "least run, h",
    "min_down_hours": "least rest, h",
    "outage_rate": "share out",
}
_BATTERY_HEADS = {
    "energy": "MWh",
    "power": "MW",
    "charge_efficiency": "efficiency in",
    "discharge_efficiency": "efficiency out",
    "wear_cost": "wear per MWh",
    "initial_energy": "MWh at first",
}


class Hybrid(Description):
    name = "HybridMicrogrid-v0"
    problem_type = HybridProblem
    settings = ("plant", "augment")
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

    def metering(self, equipment: Any, action_mode: str | None, usual: str | None) -> PlantMetering:
        if action_mode is not None:
            raise ValueError("action_mode is for a fleet; a hybrid plant has one kind of action")
        return PlantMetering(HybridProblem(equipment))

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
        return self.modes[0] if width % 3 == 1 < counts and (own or listed) else None

    def choices(self, problem: HybridProblem, **options: Any) -> DiscreteActions:
        return DiscreteActions(problem.plant, **options)

    def recipe(self, agent: str, equipment: Plant, action_mode: str | None) -> Recipe:
        model = AggregatedModel(equipment)
        if agent == "supervised":  # it weighs every move from every state of that model
            effort = 0.6 + model.usual.size * model.shape[0] / 2200
        else:  # these try each mix of generators
            effort = 1 + equipment.size * len(model.lookahead.mixes.counts) / 1000
        return self.recipes[agent]._replace(effort=max(round(effort, 1), 1.0))

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        return ["hybrid", *self.references], action_mode

    def optima(self, envs: Any, loads: Floats, time_limit: float) -> list[Any]:
        episodes = zip(loads, envs.episode_availability(), strict=True)
        return [hybrid_optimum(x, envs.plant, up, time_limit=time_limit) for x, up in episodes]

    def replay(self, problem: HybridProblem, plans: Sequence[Any], step: int) -> Any:
        return np.array([plan.actions[step] for plan in plans])

    def record(self, problem: HybridProblem, info: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: info[name] for name in (*TRACED, "spilled", "fuel_cost", "dispatch")}
        return kept | {"supply": info["generation"] + np.maximum(info["battery_flow"], 0)}

    def figures(self, problem: HybridProblem, loads: Floats, records: Records) -> dict[str, Any]:
        def total(values: Any) -> float:
            return float(values.sum() / len(loads))

        battery, hours = problem.plant.battery, problem.step_hours
        running = records["dispatch"]
        delivered = total(np.maximum(records["battery_flow"], 0)) * hours
        return {
            "fuel": total(records["fuel_cost"]),
            "unserved_mwh": total(records["unserved"]) * hours,
            "generated_mwh": total(records["generation"]) * hours,
            "starts": total(np.diff(running, axis=1, prepend=0) > 0),
            "running_hours": total(running) * hours,
            "battery_cycles": delivered / battery.discharge_efficiency / (battery.energy or 1.0),
            "spilled_mwh": total(records["spilled"]) * hours,
        }

    def draw(self, figure: Any, problem: HybridProblem, loads: Floats, records: Records) -> str:
        loads = loads[: round(_DRAWN_HOURS / problem.step_hours)]
        rows = np.column_stack([records[name][: len(loads)] for name in (*TRACED, "dispatch")])
        days = np.arange(len(loads) + 1) * problem.step_hours / 24
        figure.set_size_inches(9, 4.2)
        Chart(figure, problem.plant, "day").show(days, loads, rows)
        below = "the generators that run" + ", and the stored energy" * problem.plant.has_battery
        return f"What serves the net load, and where a surplus goes. Below: {below}."

    def summary(self, conditions: Mapping[str, Any]) -> tuple[str, list[str]]:
        plant = as_plant(conditions["plant"])
        battery = (
            f"a battery of {plant.battery.energy:g} MWh" if plant.has_battery else "no battery"
        )
        return f", {plant.size} generator{'s' * (plant.size > 1)} and {battery}", []

    def inventory(self, problem: Any) -> list[tuple[str, list[str], list[list[str]]] | str]:
        def cells(part: Any, heads: Mapping[str, str]) -> list[str]:
            return [f"{getattr(part, key):g}" for key in heads]

        plant = problem.plant
        rows = [
            [kind.name or str(place), *cells(kind, _GENERATOR_HEADS)]
            for place, kind in enumerate(plant.kinds, 1)
        ]
        battery = "Battery", [*_BATTERY_HEADS.values()], [cells(plant.battery, _BATTERY_HEADS)]
        return [
            ("Generators", ["kind", *_GENERATOR_HEADS.values()], rows),
            *[battery] * plant.has_battery,
            f"Each MWh that is not served costs {plant.value_of_lost_load:,g}.",
        ]
