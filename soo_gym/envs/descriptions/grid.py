"""GridMicrogrid-v0, and any other plant with a grid, as training and evaluation see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from soo_gym._support.checks import Floats
from soo_gym._support.units import display_unit
from soo_gym.data import Site, grid_site
from soo_gym.data.splits import WEEKLY, episode_steps
from soo_gym.envs.descriptions.base import FITTING, Inventory, Recipe, Records
from soo_gym.envs.descriptions.hybrid import Hybrid
from soo_gym.envs.plant_env import grid_forecast_steps
from soo_gym.problems.hybrid.equipment import UNLIMITED
from soo_gym.problems.hybrid.plant import Plant, as_plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.step_model import Inputs
from soo_gym.problems.hybrid.tariff import Period, Tariff

_VALUES = f"{FITTING}.hybrid_value_iteration:GridValueIteration"
_MARGINAL = f"{FITTING}.hybrid_reinforcement:GridValueLearner"
_INPUTS = ("net_load", "available", "import_price", "export_price", "grid_available")
_KNOWN = {
    "day_ahead": "Tomorrow's market prices are known from 13:00.",
    "now": "Only the present step's market price is known.",
    "always": "All market prices are known in advance.",
}


class Grid(Hybrid):
    name = "GridMicrogrid-v0"
    on_grid = True
    site_name = "the bundled site"
    recipes: Mapping[str, Recipe] = {
        "supervised": Recipe(1_000_000, 2e-3, None, (48, 48), _VALUES, augment=7),
        "ppo": Recipe(144_000, 3e-4, 128, (32, 32), _MARGINAL, augment=3),
        "sac": Recipe(96_000, 5e-4, 128, (32, 32), _MARGINAL, augment=3),
    }
    references: Mapping[str, str] = {
        "mpc": "soo_gym.agents:MPC",
        "self_consumption": "soo_gym.agents:SelfConsumption",
        "greedy": "soo_gym.agents:Greedy",
    }
    saving_reference = "no_battery"
    drawn_days = 7
    columns: Mapping[str, str] = {
        "bill": "bill",
        "battery_cycles": "cycles",
        "imported_mwh": "MWh bought",
        "exported_mwh": "MWh sold",
        "self_sufficiency": "self-sufficiency",
        "spilled_mwh": "MWh spilled",
        "unserved_mwh": "MWh short",
        "generated_mwh": "MWh made",
        "starts": "starts",
        "fuel": "fuel",
    }

    def site(self) -> Site:
        return grid_site()

    def lengths(self, step_minutes: int) -> tuple[int, int]:
        return episode_steps(step_minutes, WEEKLY), grid_forecast_steps(step_minutes)

    def read_equipment(self, given: Any) -> Plant:
        if (plant := as_plant(given, on_grid=True)).grid is None:
            raise ValueError(f"the plant has no grid; use env {Hybrid.name}, not {self.name}")
        return plant

    def usual(self, problem: Any, action_mode: str | None) -> tuple[list[str], str | None]:
        return ["grid", "mpc", "self_consumption"], action_mode

    def reference_costs(self, envs: Any) -> Floats:
        """Without the battery, and with generators that run only when the grid cannot serve.

        It is credited with the energy that the battery starts with, which no policy has saved.
        """
        plant, episodes = envs.plant, envs.episode_conditions()
        bare = Plant(plant.kinds, None, plant.value_of_lost_load, plant.grid)
        problem = HybridProblem(bare, len(episodes), envs.problem.step_minutes)
        state = np.array(envs.decision)
        costs, state[:, -1] = -plant.battery.final_value * state[:, -1], 0.0
        series = (np.stack([each[name] for each in episodes], axis=1) for name in _INPUTS)
        for inputs in zip(*series, strict=True):
            problem.inputs = Inputs(*inputs)
            state, cost = problem.transition(state, problem.self_consumption(state))
            costs += cost
        return np.asarray(costs)

    def record(self, problem: HybridProblem, info: Mapping[str, Any]) -> dict[str, Any]:
        return super().record(problem, info) | {"bill": info["bill"]}

    def figures(self, problem: HybridProblem, loads: Floats, records: Records) -> dict[str, Any]:
        count, hours = len(loads), problem.step_hours
        demand = records["demand"].sum() if "demand" in records else 0.0
        lacking = records["imported"].sum() + records["unserved"].sum()
        return super().figures(problem, loads, records) | {
            "bill": records["bill"].sum() / count,
            "imported_mwh": records["imported"].sum() * hours / count,
            "exported_mwh": records["exported"].sum() * hours / count,
            "self_sufficiency": 1 - lacking / demand if demand > 0 else np.nan,
        }

    def inventory(self, problem: Any) -> Inventory:
        grid, unit = problem.plant.grid, display_unit(problem.plant.power_scale)
        sides = {
            "import": (grid.import_limit, grid.import_price),
            "export": (grid.export_limit, grid.export_price),
        }
        rows = [
            [side, "none" if limit >= UNLIMITED else f"{limit * unit.factor:g}", *_cells(tariff, x)]
            for side, (limit, tariff) in sides.items()
            for x in (tariff.plus if tariff.scheduled else [Period(tariff.plus)])
        ]
        header = ["grid", f"limit, {unit.power}", "price per MWh", "hours", "days", "months"]
        remarks = ["The first line that covers a time sets its price."] * (len(rows) > 2)
        remarks += [_KNOWN[grid.prices_known]] * any(x.market for _, x in sides.values())
        remarks += [f"The grid is down {grid.outage_rate:.2%} of the time."] * bool(
            grid.outage_rate
        )
        return [("Connection", header, rows), *remarks, *super().inventory(problem)]


def _cells(tariff: Tariff, period: Period) -> list[str]:
    price = f"{period.price:g}"
    if tariff.market:
        fee = f" {'−' if period.price < 0 else '+'} {abs(period.price):g}" * bool(period.price)
        price = f"{tariff.market:g} × " * (tariff.market != 1) + "market" + fee
    return [price, *(times or "all" for times in period[1:])]
