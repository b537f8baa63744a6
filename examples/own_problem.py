"""Put a safety layer on your own Gymnasium environment by giving it a `problem`."""

import gymnasium as gym
import numpy as np

from soo_gym.wrappers import CostShield


class Thermostat(gym.Env):
    """Choose one of five heater settings. Missing the wanted one costs, and so does changing."""

    action_space = observation_space = gym.spaces.Discrete(5)
    start, diameter = 0, 8.0

    def __init__(self):
        self.problem = self  # any object with `start` and the next three methods

    def hitting_cost(self, setting):
        return float((setting - self.wanted) ** 2)

    def distance(self, first, second):
        return 2.0 * abs(first - second)

    def minimize(self, anchors):
        pulls = [sum(w * self.distance(x, point) for w, point in anchors) for x in range(5)]
        return min(range(5), key=lambda x: self.hitting_cost(x) + pulls[x])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.setting, self.wanted = self.start, 2
        return self.wanted, {}

    def step(self, action):
        cost = self.hitting_cost(action) + self.distance(self.setting, action)
        drift = self.np_random.choice([-1, 0, 1], p=[0.1, 0.8, 0.1])
        self.setting, self.wanted = action, int(np.clip(self.wanted + drift, 0, 4))
        return self.wanted, -cost, False, False, {}


if __name__ == "__main__":
    env = CostShield(Thermostat(), slack=0.1)
    env.reset(seed=0)
    for step in range(200):
        info = env.step(4 * (step % 2))[-1]  # a policy that flaps between off and full
    print(f"The policy alone: {info['advice_cost']:.0f}. Shielded: {info['total_cost']:.0f}.")
    print(env.guarantee())
