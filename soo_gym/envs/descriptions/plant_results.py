"""What an evaluation measures, draws and lists of a plant, on an island or on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.units import DisplayUnit, display_unit
from soo_gym.envs.descriptions.base import Description, Inventory, Records
from soo_gym.envs.hybrid_rendering import Chart, traced_names
from soo_gym.problems.hybrid.plant import as_plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.solvers.optimum import hybrid_optimum

_OF_GENERATORS = ("starts", "generated_mwh", "running_hours", "fuel")
_GENERATOR_HEADS = {
    "count": "count",
    "capacity": "{power}",
    "min_output": "least {power}",
    "no_load_cost": "per hour",
    "marginal_cost": "per MWh",
    "start_cost": "start",
    "stop_cost": "stop",
    "min_up_hours": "least run, h",
    "min_down_hours": "least rest, h",
    "outage_rate": "share out",
}
_BATTERY_HEADS = {
    "energy": "{energy}",
    "power": "{power}",
    "charge_limit": "{power} in",
    "charge_efficiency": "efficiency in",
    "discharge_efficiency": "efficiency out",
    "wear_cost": "wear per MWh",
    "initial_energy": "{energy} at first",
    "final_value": "per MWh left",
}


class PlantResults(Description):
    """The part of a plant's description that `evaluate` reads."""

    drawn_days = 4

    def optima(self, envs: Any, loads: Floats, time_limit: float) -> list[Any]:
        limits: Any = {"time_limit": time_limit, "stall_time": time_limit / 4}
        return [hybrid_optimum(**each, **limits) for each in envs.episode_conditions()]

    def replay(self, problem: HybridProblem, plans: Sequence[Any], step: int) -> Any:
        return np.array([plan.actions[step] for plan in plans])

    def final_credit(self, problem: HybridProblem, info: Mapping[str, Any]) -> Floats | float:
        return np.asarray(problem.plant.battery.final_value * info["stored_energy"])

    def shown_columns(self, conditions: Mapping[str, Any]) -> Mapping[str, str]:
        unused = () if conditions["plant"]["generator"] else _OF_GENERATORS
        return {name: head for name, head in self.columns.items() if name not in unused}

    def record(self, problem: HybridProblem, info: Mapping[str, Any]) -> dict[str, Any]:
        names = *traced_names(problem.plant), "spilled", "fuel_cost", "dispatch"
        supply = info["generation"] + np.maximum(info["battery_flow"], 0)
        return {name: info[name] for name in names} | {"supply": supply}

    def figures(self, problem: HybridProblem, loads: Floats, records: Records) -> dict[str, Any]:
        def total(values: Any) -> float:
            return float(values.sum() / len(loads))

        battery, hours = problem.plant.battery, problem.step_hours
        running = records["dispatch"]
        before = records["start"][:, None, : problem.plant.size]
        delivered = total(np.maximum(records["battery_flow"], 0)) * hours
        return {
            "fuel": total(records["fuel_cost"]),
            "unserved_mwh": total(records["unserved"]) * hours,
            "generated_mwh": total(records["generation"]) * hours,
            "starts": total(np.diff(running, axis=1, prepend=before) > 0),
            "running_hours": total(running) * hours,
            "battery_cycles": delivered / battery.discharge_efficiency / (battery.energy or 1.0),
            "spilled_mwh": total(records["spilled"]) * hours,
            "final_credit": battery.final_value * total(records["stored_energy"][:, -1]),
        }

    def draw(self, figure: Any, problem: HybridProblem, loads: Floats, records: Records) -> str:
        plant, day = problem.plant, 24 * 60 // problem.step_minutes
        loads = loads[: self.drawn_days * day]
        names = *traced_names(plant), "dispatch"
        rows = np.column_stack([records[name][: len(loads)] for name in names])
        figure.set_size_inches(9, 4.2 if plant.grid is None else 5.4)
        unit = display_unit(max(plant.power_scale, np.abs(loads).max()))
        Chart(figure, plant, "day", unit).show(np.arange(len(loads) + 1) / day, loads, rows)
        below = ["the generators that run"] * bool(plant.size)
        below += ["the stored energy"] * plant.has_battery
        caption = "What serves the net load, and where a surplus goes."
        caption += " Above: the prices." * (plant.grid is not None)
        return caption + f" Below: {', and '.join(below)}." * bool(below)

    def summary(self, conditions: Mapping[str, Any]) -> tuple[str, list[str]]:
        plant = as_plant(conditions["plant"])
        battery, unit = plant.battery, display_unit(plant.power_scale)
        size = f"{battery.energy * unit.factor:g} {unit.energy}"
        parts = [f"{plant.size} generator{'s' * (plant.size > 1)}"] * bool(plant.size)
        parts += [f"a battery of {size}" if plant.has_battery else "no battery"]
        credit = f"Energy left at an episode's end is credited at {battery.final_value:g} per MWh."
        return ", " + " and ".join(parts), [credit] * bool(battery.final_value)

    def inventory(self, problem: Any) -> Inventory:
        plant, unit = problem.plant, display_unit(problem.plant.power_scale)
        kinds = [
            [kind.name or str(place), *_cells(kind, _GENERATOR_HEADS, unit)]
            for place, kind in enumerate(plant.kinds, 1)
        ]
        generators = "Generators", ["kind", *_header(_GENERATOR_HEADS, unit)], kinds
        row = _cells(plant.battery, _BATTERY_HEADS, unit)
        return [
            *[generators] * bool(kinds),
            *[("Battery", _header(_BATTERY_HEADS, unit), [row])] * plant.has_battery,
            f"Each MWh that is not served costs {plant.value_of_lost_load:,g}.",
        ]


def _header(heads: Mapping[str, str], unit: DisplayUnit) -> list[str]:
    return [head.format(**unit._asdict()) for head in heads.values()]


def _cells(part: object, heads: Mapping[str, str], unit: DisplayUnit) -> list[str]:
    return [
        f"{getattr(part, key) * (unit.factor if '{' in x else 1):g}" for key, x in heads.items()
    ]
