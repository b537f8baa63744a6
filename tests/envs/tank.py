"""A small environment that the package knows nothing of: one file and one registration."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from soo_gym.data import load_site
from soo_gym.envs.descriptions import register
from soo_gym.envs.descriptions.base import Description, Recipe
from soo_gym.envs.load_env import LoadEnv
from soo_gym.envs.vector import LoadVectorEnv
from soo_gym.loads import LoadProblem
from soo_gym.problems import Plan
from soo_gym.states import Chain, cheapest_path

SPEEDS = np.arange(3)


class PumpProblem(LoadProblem):
    """A pump with three speeds pays the square of its miss, and `wear` for each change."""

    decision_key, load_key = "speed", "inflow"
    action_space, start, width, load_scale = spaces.Discrete(3), 0, 1, 2.0

    def __init__(self, wear=0.5, batch_size=None):
        super().__init__(batch_size)
        self.wear, self.diameter = wear, 2 * wear

    def batched(self, batch_size):
        return PumpProblem(self.wear, batch_size)

    def hitting_cost(self, decision):
        return (self.load - decision) ** 2

    def distance(self, first, second):
        return self.wear * abs(first - second)

    def minimize(self, anchors):
        costs = [
            self.hitting_cost(x) + sum(w * self.distance(x, y) for w, y in anchors) for x in SPEEDS
        ]
        return np.argmin(costs, axis=0)

    def decide(self, action):
        return action

    encode = describe = staticmethod(np.copy)

    def features(self, decision):
        return np.asarray(decision)[..., None] / 2

    def optimum(self, loads):
        costs = (loads[:, None] - SPEEDS) ** 2
        path = cheapest_path(Chain(SPEEDS, self.wear * SPEEDS), costs.__getitem__, len(loads))
        moves = np.abs(np.diff(path, prepend=0)).sum()
        return Plan(((loads - path) ** 2).sum() + self.wear * moves, path)


class TankEnv(LoadEnv):
    def __init__(self, data=None, wear=0.5, **arguments):
        defaults = {"split": "train", "episode_steps": 48, "forecast_steps": 10}
        defaults |= {"forecast_noise": 0.0, "forecast_bias": 0.0, "random_starts": False}
        super().__init__(PumpProblem(wear), load_site(data).net_load, **defaults | arguments)


def tanks(num_envs=1, autoreset_mode="NextStep", **arguments):
    return LoadVectorEnv(TankEnv(**arguments), num_envs, autoreset_mode)


class Tank(Description):
    name, problem_type, modes = "Tank-v0", PumpProblem, ("speed",)
    recipes = {"ppo": Recipe(12_000, 1e-2, 32)}  # noqa: RUF012
    columns = {"switching": "wear", "top_speed": "steps at top speed"}  # noqa: RUF012

    def terms(self, problem):
        return {"pump": {"wear": problem.wear}}

    def problem(self, terms, action_mode):
        return PumpProblem(**terms["pump"])

    def figures(self, problem, loads, records):
        return {"top_speed": (records["supply"] == 2).sum(axis=1).mean()}


gym.register(Tank.name, TankEnv, vector_entry_point=tanks)
register(Tank)
