"""Reference calculations that share no code with the product, and random instances."""

import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np

import soo_gym

FIXTURES = Path(__file__).parent / "fixtures"
ID = "MicrogridDispatch-v0"
OFF, ON = np.zeros(6, dtype=np.int8), np.ones(6, dtype=np.int8)


def make(**arguments):
    return gym.make(ID, **arguments)


def random_fleet(rng, size=None, uniform=None):
    """Switching ranges from nearly free, where FtP acts, to dear."""
    size = size or int(rng.integers(1, 5))
    shape = None if (rng.random() < 0.3 if uniform is None else uniform) else size
    return soo_gym.Fleet(
        rng.uniform(0.1, 3, size),
        rng.uniform(0.5, 4, shape),
        rng.uniform(0.2, 1, shape) * rng.choice([0.2, 2, 10]),
        rng.uniform(1, 5),
    )


def random_loads(rng, fleet, steps):
    wave = np.sin(np.arange(steps) / rng.uniform(1, 12) + rng.uniform(0, 6))
    return fleet.capacity * (0.4 + 0.5 * wave + rng.normal(0, rng.uniform(0.02, 0.4), steps))


def random_advice(rng, fleet, loads):
    """Stretches of optimal, random, dead and saturated advice."""
    best = soo_gym.offline_optimum(loads, fleet=fleet).dispatch
    kinds = np.stack([best, best, rng.integers(0, 2, best.shape), 0 * best, 0 * best + 1])
    picked = np.repeat(rng.integers(0, 5, len(loads)), rng.integers(1, 30))[: len(loads)]
    return kinds[picked, np.arange(len(loads))]


def random_case(seed, steps=80):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng)
    loads = random_loads(rng, fleet, steps)
    return rng, fleet, loads, random_advice(rng, fleet, loads)


def every_dispatch(fleet):
    return np.array(list(itertools.product((0, 1), repeat=fleet.size)))


def hitting(fleet, load, x):
    return x @ fleet.fuel_costs + fleet.shortfall_penalty * np.maximum(
        load - x @ fleet.capacities, 0
    )


def distance(fleet, x, y):
    return np.abs(x - y) @ fleet.switching_costs


def step_costs(fleet, loads, path):
    path = np.asarray(path)
    return hitting(fleet, loads, path) + distance(fleet, path, np.vstack([0 * path[:1], path[:-1]]))


def totals(fleet, loads, path):
    return step_costs(fleet, loads, path).cumsum()


def ftp_path(fleet, loads, advice, weight=2):
    every = every_dispatch(fleet)
    return np.array(
        [
            every[(hitting(fleet, load, every) + weight * distance(fleet, every, a)).argmin()]
            for load, a in zip(loads, advice, strict=True)
        ]
    )


def baseline_path(name, fleet, loads):
    every = every_dispatch(fleet)
    if name == "greedy":
        return ftp_path(fleet, loads, every[[0] * len(loads)], weight=0)
    matrix = {"work_function": 1, "hysteresis": 0.25}[name] * distance(fleet, every[:, None], every)
    work, path = matrix[0], [0]
    for load in loads:
        work = work + hitting(fleet, load, every)
        path.append((work + matrix[path[-1]]).argmin())
        work = (work + matrix).min(axis=1)
    return every[path[1:]]


def play(env, loads, actions, seed=None):
    """Run one episode; return each key of `info`, and the reward, as an array over the steps."""
    env.reset(seed=seed, options={"net_load": loads})
    steps = [env.step(action) for action in actions]
    infos = [step[4] | {"reward": step[1]} for step in steps]
    keys = set.intersection(*map(set, infos))
    return {key: np.array([info[key] for info in infos]) for key in keys}


def split_cost(make_policy, wrap=None, split="test", **arguments):
    """The total cost of a batched policy over a split's episodes."""
    count = make(split=split, **arguments).num_episodes
    envs = gym.make_vec(ID, count, split=split, **arguments)
    policy = make_policy(envs)
    envs = wrap(envs) if wrap else envs
    observation, _ = envs.reset(seed=0, options={"episode": np.arange(count)})
    total, done = 0.0, [False]
    while not done[0]:
        observation, reward, _, done, _ = envs.step(policy.predict(observation)[0])
        total -= reward.sum()
    return total
