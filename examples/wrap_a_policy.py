"""Put a policy that you already have behind CostShield, here a hand-written rule with a flaw."""

import gymnasium as gym
import numpy as np

from soo_gym.wrappers import CostShield

plain = gym.make("MicrogridDispatch-v0", split="test", forecast_bias=4.0)


def policy(observation):
    """Cover the mean forecast, which here is 4 MW too high."""
    forecasts = plain.unwrapped.read_observation(observation).forecasts
    return 2 * np.arange(6) + 1 < forecasts.mean()


env = CostShield(plain)
observation, _ = env.reset(options={"episode": 3})
truncated, overrides = False, 0
while not truncated:
    observation, reward, terminated, truncated, info = env.step(policy(observation))
    overrides += info["overridden"]

print(f"alone {info['advice_cost']:.0f}, shielded {info['total_cost']:.0f}, {overrides} overrides")
print(env.guarantee())
