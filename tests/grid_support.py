"""Random plants on a grid, and their step written out again by trying every corner."""

import gymnasium as gym
import numpy as np
from shield_support import random_plant

from soo_gym import Plant

GRID = "GridMicrogrid-v0"


def random_grid_plant(rng, generators=True):
    arguments = random_plant(rng).arguments()
    if battery := arguments["battery"]:
        battery |= {"charge_power": rng.uniform(0.5, 5), "final_value": rng.choice([0, 150])}
    limits = {"export_limit": rng.choice([0, 1.5, 20]), "import_limit": rng.choice([2, np.inf])}
    grid = limits | {"import_price": 200, "export_price": 50}
    return Plant(**arguments | {"grid": grid} | ({} if generators else {"generator": []}))


def random_series(rng, steps, ordinary=False):
    """The options of `reset`. Unless `ordinary`, exports may pay more, and prices be negative."""
    buy = rng.uniform(0 if ordinary else -200, 600, steps)
    sell = buy - rng.uniform(0 if ordinary else -300, 400, steps)
    return {
        "net_load": rng.uniform(-4, 6, steps),
        "import_price": buy,
        "export_price": sell,
        "grid_available": rng.random(steps) > 0.15,
    }


def grid_env(plant, num_envs=None, **arguments):
    """An environment for series that are given to `reset`."""
    settings = {"data": [1.0, 4.0], "split": "all", "episode_steps": 2, "forecaster": "exact"}
    settings |= {"plant": plant, "forecast_steps": 3, **arguments}
    return gym.make_vec(GRID, num_envs, **settings) if num_envs else gym.make(GRID, **settings)


def served(plant, on, stored, share, load, buy, sell, up, hours):
    """The energy left, the hitting cost and the net import of one step with generators `on`."""
    battery, grid = plant.battery, plant.grid
    can_buy, can_sell = grid.import_limit * up, grid.export_limit * (up and sell > 0)
    low, high = on @ plant.min_output, on @ plant.capacity
    take = min(battery.charge_limit, (battery.energy - stored) / battery.charge_efficiency / hours)
    give = min(battery.power, stored * battery.discharge_efficiency / hours)
    request = share * (battery.power if share > 0 else battery.charge_limit)
    flow = np.clip(np.clip(request, load - high - can_buy, load - low + can_sell), -take, give)
    demand = np.clip(load - flow, low - can_sell, high + can_buy)
    order = np.argsort(plant.marginal_cost)
    rooms = (on * (plant.capacity - plant.min_output))[order]
    outputs = low + np.r_[0, rooms.cumsum()]
    fuels = on @ (plant.no_load_cost + plant.marginal_cost * plant.min_output)
    fuels = fuels + np.r_[0, (rooms * plant.marginal_cost[order]).cumsum()]
    corners = np.r_[outputs, demand, demand - can_buy, demand + can_sell]
    made = corners.clip(max(low, demand - can_buy), min(high, demand + can_sell))
    costs = np.interp(made, outputs, fuels) + np.where(demand > made, buy, sell) * (demand - made)
    hourly = costs.min() + battery.wear_cost * max(flow, 0)
    hourly += plant.value_of_lost_load * max(load - flow - demand, 0)
    drawn = flow * (1 / battery.discharge_efficiency if flow > 0 else battery.charge_efficiency)
    return stored - hours * drawn, hours * hourly, demand - made[costs.argmin()]
