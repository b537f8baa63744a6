"""Train Stable-Baselines3's plain MlpPolicy to near the optimum, then run it inside CostShield.

It takes about a minute. An argument sets another number of steps.
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import soo_gym
from soo_gym import wrappers
from soo_gym.training import SB3VecEnv

ID = "MicrogridDispatch-v0"
STEPS = 750_000


def train(envs, steps=STEPS, seed=0):
    torch.set_num_threads(1)  # more only slow so small a network down
    model = PPO(
        "MlpPolicy",
        SB3VecEnv(envs, step_info=False),
        n_steps=64,
        batch_size=1024,
        gamma=0.96,
        gae_lambda=0.85,
        learning_rate=0.002,
        ent_coef=0.01,
        seed=seed,
        device="cpu",
    )
    return model.learn(steps)


if __name__ == "__main__":
    envs = gym.make_vec(ID, 128, action_mode="level", random_starts=True)
    model = train(wrappers.vector.RegretReward(envs), *map(int, sys.argv[1:]))

    # With in_order, as many episodes as the split holds are each of them once.
    test = {"action_mode": "level", "split": "test", "in_order": True}
    episodes = gym.make(ID, **test).unwrapped.episode_loads()
    optima = [soo_gym.offline_optimum(loads).cost for loads in episodes]
    best = sum(optima) / len(optima)
    alone = gym.make_vec(ID, len(episodes), **test)
    shielded = wrappers.vector.CostShield(gym.make_vec(ID, len(episodes), **test))
    for name, played in [("alone", alone), ("inside the shield", shielded)]:
        reward, _ = evaluate_policy(model, SB3VecEnv(played), n_eval_episodes=len(optima))
        print(f"{name}: {-reward:.0f} an episode, {-reward / best:.3f} times the optimum")
    print("The forecasts were exact, that is, the true future.")
