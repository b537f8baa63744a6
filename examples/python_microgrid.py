"""Shield python-microgrid's own environment, with sales. It needs the packages of `make peers`."""

import gymnasium as gym
import numpy as np
from pymgrid.envs import ContinuousMicrogridEnv

import soo_gym
from soo_gym.wrappers import CostShield

theirs = ContinuousMicrogridEnv.from_scenario(0)
battery, grid = theirs.modules.battery.item(), theirs.modules.grid.item()
series = grid.time_series.copy()
series[:, 1] = 0.8 * series[:, 0]  # the scenario itself pays nothing for sales
grid.time_series = series
grid.set_forecaster("oracle", grid.forecast_horizon)  # the old one would clip the new prices


def flows(change):
    """The kWh that the battery and the grid supply for a change in the stored energy."""
    supplied = -change / battery.efficiency if change > 0 else -change * battery.efficiency
    return supplied, theirs.compute_net_load() - supplied


def bill(change):
    bought = flows(change)[1]
    return battery.get_cost(change) - grid.get_cost(abs(bought), bought > 0, bought <= 0)


class Adapter(gym.Env):
    """Their environment has the old Gym interface, and leaves it to the action to balance power."""

    action_space = gym.spaces.Box(-battery.max_discharge, battery.max_charge, (1,), float)
    observation_space = gym.spaces.Box(-np.inf, np.inf, theirs.observation_space.shape, float)
    problem = soo_gym.problems.Storage(
        battery.max_capacity - battery.min_capacity, battery.max_charge, battery.max_discharge,
        cost=bill, prices=(0.13, 0.72),
    )  # fmt: skip

    def reset(self, *, seed=None, options=None):
        battery.current_charge = battery.min_capacity  # their reset leaves it as it is
        return theirs.reset(), {}

    def step(self, action):
        room = np.array([battery.min_capacity, battery.max_capacity]) - battery.current_charge
        change = np.clip(action[0], *room)
        observation, reward, done, info = theirs.step(np.array(flows(change)), normalized=False)
        return observation, reward, False, done, info


if __name__ == "__main__":
    soo_gym.check_problem(Adapter(), episodes=1, steps=48)
    env = CostShield(Adapter())
    env.reset()
    for _ in range(24 * 28):  # buy at the night's price, and sell at the afternoon's
        price = grid.import_price[0]
        info = env.step([363.0 if price < 0.25 else -363.0 if price > 0.5 else 0.0])[-1]
    print({name: round(info[name]) for name in ("total_cost", "advice_cost", "baseline_cost")})
    print(env.guarantee(), f"It needed an allowance of {env.guarantee().allowance_needed:.0f}.")
