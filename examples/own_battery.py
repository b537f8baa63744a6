"""Shield someone else's battery environment by describing it as a problem with state."""

import gymnasium as gym
import numpy as np

from soo_gym.wrappers import CostShield


class Home(gym.Env):
    """Their environment: a home with solar panels and a 10 kWh battery, hour by hour."""

    action_space = gym.spaces.Box(-3, 3, (1,), np.float64)  # kWh into the battery
    observation_space = gym.spaces.Box(-10, 10, (3,), np.float64)  # stored, net demand, price

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.hour, self.stored = 0, 0.0
        return self._next_hour(), {}

    def step(self, action):
        stored = float(np.clip(self.stored + action[0], 0, 10))
        cost = self.price * max(self.demand + stored - self.stored, 0.0)
        self.hour, self.stored = self.hour + 1, stored
        return self._next_hour(), -cost, False, self.hour == 240, {}

    def _next_hour(self):
        self.demand = 0.5 + 2 * np.cos(self.hour * np.pi / 12) + self.np_random.uniform(-1, 1)
        self.price = self.np_random.uniform(0.1, 0.4)
        return np.array([self.stored, self.demand, self.price])


class HomeProblem:
    """Our description of it. The state is the stored energy."""

    start = 0.0

    def __init__(self, home):
        self.home = home
        self.baselines = {"self_consumption": self.self_consumption}

    def self_consumption(self, stored):
        return np.clip([-self.home.demand], -3, 3)

    def transition(self, stored, action):
        after = float(np.clip(stored + action[0], 0, 10))
        return after, self.home.price * max(self.home.demand + after - stored, 0.0)

    def follow(self, stored, leader):
        return np.clip([leader - stored], -3, 3)

    def reserve(self, stored, leader):
        return 0.4 * max(leader - stored, 0.0)  # buy what we lack, at the highest price

    def observe(self, observation, stored):
        return np.array([stored, *observation[1:]])


def described_home():
    home = Home()
    home.problem = HomeProblem(home)
    return home


if __name__ == "__main__":
    env = CostShield(described_home(), slack=0.05, allowance=2.0)
    env.reset(seed=0)
    for hour in range(240):
        info = env.step([3.0 if hour % 24 < 4 else -3.0])[-1]  # buys at night, wastes it at dawn
    print(f"The policy alone: {info['advice_cost']:.1f}. Shielded: {info['total_cost']:.1f}.")
    print(env.guarantee())
