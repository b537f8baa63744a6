"""Random plants, and the step of docs/reference/plant.md again, to check the shield against."""

import numpy as np

from soo_gym.problems.hybrid.plant import Plant

H = 0.25


def random_plant(rng, odd_costs=False, both=False):
    """Each generator has a minimum run or rest, or `both`. Odd costs come in any order of size."""

    def price(low, high):
        return 10 ** rng.uniform(0, 3.5) if odd_costs else rng.uniform(low, high)

    kinds = [
        {
            "count": int(rng.integers(1, 3)),
            "capacity": (capacity := rng.uniform(0.5, 4)),
            "min_output": capacity * rng.choice([0, 0.3, rng.random(), 1]),
            "no_load_cost": rng.choice([0, price(10, 300)]),
            "marginal_cost": price(100, 400),
            "start_cost": rng.choice([0, price(10, 300)]),
            "stop_cost": rng.choice([0, price(10, 100)]),
            rng.choice(["min_up_hours", "min_down_hours"]).item(): H * rng.integers(1, 6),
        }
        for _ in range(rng.integers(1, 4))
    ]
    for kind in kinds if both else ():
        kind["min_up_hours"], kind["min_down_hours"] = (H * rng.integers(1, 6, 2)).tolist()
    battery = {
        "energy": (energy := rng.uniform(0.2, 6)),
        "power": rng.uniform(0.5, 5),
        "charge_efficiency": rng.uniform(0.6, 1),
        "discharge_efficiency": rng.uniform(0.6, 1),
        "wear_cost": price(0, 50),
        "initial_energy": energy * rng.random(),
    }
    return Plant(kinds, battery if rng.random() < 0.85 else None, price(1200, 5000))


def minimum_times(plant, hours=H, longer=False):
    """The shortest runs and rests in steps; `longer` for the copy of CostShield's baseline."""
    times = np.array([plant.min_up_hours, plant.min_down_hours])
    run, rest = np.ceil(times / hours - 1e-9).clip(1).astype(int)
    return np.where((run > 1) & (rest > 1) & longer, run + rest - 1, run), rest


def outcome(plant, state, action, load, available, hours=H, longer=False):
    """The states after one step, its costs and its unserved MWh, with a row for each of a batch."""
    n, battery, action = plant.size, plant.battery, np.asarray(action, dtype=float)
    was, held, stored = state[:, :n] > 0, state[:, n:-1], state[:, -1]
    on = np.where(held > 0, was, action[:, :n] > 0) & available
    starts, stops = on & ~was, was & ~on & available
    run, rest = minimum_times(plant, hours, longer)
    held = np.select([~available, starts, stops], [0, run - 1, rest - 1], (held - 1).clip(0))
    take = np.minimum(battery.power, (battery.energy - stored) / battery.charge_efficiency / hours)
    give = np.minimum(battery.power, stored * battery.discharge_efficiency / hours)
    request = np.clip(action[:, n] * battery.power, -take, give)
    output = np.clip(load - request, on @ plant.min_output, on @ plant.capacity)
    flow = np.clip(load - output, -take, give)
    unserved = (load - output - flow).clip(0)
    hourly = fuel(plant, on, output) + battery.wear_cost * flow.clip(0)
    hourly += plant.value_of_lost_load * unserved
    drawn = flow * np.where(flow > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)
    after = np.column_stack([on, held, (stored - hours * drawn).clip(0, battery.energy)])
    cost = hours * hourly + starts @ plant.start_cost + stops @ plant.stop_cost
    return after, cost, hours * unserved


def fuel(plant, on, output):
    hourly = on @ (plant.no_load_cost + plant.marginal_cost * plant.min_output)
    left = output - on @ plant.min_output
    for i in np.argsort(plant.marginal_cost):
        made = np.minimum(left, on[:, i] * (plant.capacity[i] - plant.min_output[i]))
        hourly, left = hourly + plant.marginal_cost[i] * made, left - made
    return hourly


def step(*arguments, **settings):
    return outcome(*arguments, **settings)[:2]


def ledgers(plant, loads, actions, available, **settings):
    """The cost and the unserved MWh of each step of one episode."""
    state, rows = np.zeros((1, 2 * plant.size + 1)), []
    state[0, -1] = plant.battery.initial_energy
    for load, action, row in zip(loads, actions, np.asarray(available, dtype=bool), strict=True):
        state, *amounts = outcome(plant, state, [action], load, row[None], **settings)
        rows.append(np.ravel(amounts))
    return np.transpose(rows)


def running_costs(*arguments, **settings):
    """The total after each step of one episode."""
    return ledgers(*arguments, **settings)[0].cumsum()
