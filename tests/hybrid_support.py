"""Small hybrid plants and episodes on them."""

import gymnasium as gym
import numpy as np
from shield_support import random_plant

import soo_gym

HYBRID = "HybridMicrogrid-v0"
UNIT = {"capacity": 2, "marginal_cost": 100}
STORE = {"energy": 1, "power": 2}


def diesels(**changes):
    """The default plant with other values for its generators."""
    arguments = soo_gym.Plant().arguments()
    arguments["generator"][0] |= changes
    return soo_gym.Plant(**arguments)


def awkward_plant(rng):
    """Unequal generators, some with outages and with both a minimum run and a minimum rest."""
    arguments = random_plant(rng, odd_costs=rng.random() < 0.3).arguments()
    for kind in arguments["generator"]:
        kind["outage_rate"], kind["repair_hours"] = rng.choice([0, 0.2]), 1.0
        if rng.random() < 0.3:
            kind["min_up_hours"], kind["min_down_hours"] = 0.75, 0.5
    return soo_gym.Plant(**arguments)


def wavy(rng, plant, steps):
    wave = np.sin(np.arange(steps) / rng.uniform(2, 9))
    return plant.total_capacity * (0.3 + 0.6 * wave + rng.normal(0, 0.2, steps))


def on_loads(plant, loads, num_envs=None, **arguments):
    """An environment whose one episode is `loads`, with exact forecasts unless told."""
    settings = {"data": loads, "split": "all", "episode_steps": len(loads), "forecaster": "exact"}
    settings |= {"plant": plant, **arguments}
    return gym.make_vec(HYBRID, num_envs, **settings) if num_envs else gym.make(HYBRID, **settings)


def play(env, agent, **reset):
    """The `info` of each step of one episode."""
    observation, _ = env.reset(**reset)
    infos, truncated = [], False
    while not np.all(truncated):
        observation, _, _, truncated, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    return infos


def paid(infos):
    return float(np.sum([info["hitting_cost"] + info["switching_cost"] for info in infos]))
