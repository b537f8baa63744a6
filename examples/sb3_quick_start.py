"""Train PPO with Stable-Baselines3's own tools, then run it inside CostShield.

This is a short run that shows the parts; `soo-gym train` has settings that reach near-optimal cost.
"""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv

from soo_gym.wrappers import CostShield

ID = "soo_gym:MicrogridDispatch-v0"  # the prefix makes worker processes import soo_gym

if __name__ == "__main__":
    train, validation = (
        make_vec_env(
            ID,
            count,
            seed=0,
            vec_env_cls=SubprocVecEnv,
            env_kwargs={"action_mode": "level", "split": split},
        )
        for split, count in [("train", 2), ("validation", 1)]
    )
    model = PPO("MlpPolicy", train, n_steps=512, batch_size=256, gamma=0.96, seed=0)
    model.learn(4096, callback=EvalCallback(validation, eval_freq=1024, n_eval_episodes=1))
    train.close()
    validation.close()

    env = Monitor(CostShield(gym.make(ID, action_mode="level", split="test")))
    env.reset(seed=0)
    reward, _ = evaluate_policy(model, env, n_eval_episodes=3)
    print(f"mean cost inside the shield: {-reward:.0f}")
