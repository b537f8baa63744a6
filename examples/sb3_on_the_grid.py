"""Train Stable-Baselines3's plain MlpPolicy to run a battery against day-ahead prices.

It takes about a minute. An argument sets another number of steps.
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from soo_gym.training import SB3VecEnv, evaluate
from soo_gym.wrappers import vector

ID = "GridMicrogrid-v0"
STEPS = 300_000


def train(steps=STEPS, seed=0):
    torch.set_num_threads(1)  # more only slow so small a network down
    envs = vector.RegretReward(gym.make_vec(ID, 128, random_starts=True, random_energy=True))
    envs = vector.Frugal(vector.DiscreteDispatch(envs), k=4)  # one of four choices, once an hour
    model = PPO(
        "MlpPolicy",
        SB3VecEnv(envs, step_info=False),
        n_steps=32,
        batch_size=512,
        n_epochs=4,
        gamma=0.97,
        gae_lambda=0.85,
        learning_rate=lambda left: 0.002 * left,
        ent_coef=0.01,
        seed=seed,
        device="cpu",
    )
    return model.learn(steps)


if __name__ == "__main__":
    model = train(*map(int, sys.argv[1:]))
    results = evaluate({"ppo": model, "rule": "self_consumption"}, "none", env=ID)
    for name, share in zip(results["agent"], results["share"], strict=True):
        print(f"{name}: {share:.3f} of the possible saving, with fitted forecasts")
