"""Gymnasium's statistics, video and async vectors around a shielded agent.

RecordVideo needs `pip install moviepy`.
"""

import gymnasium as gym
from gymnasium.wrappers import RecordEpisodeStatistics, RecordVideo

from soo_gym import agents
from soo_gym.wrappers import CostShield

ID = "soo_gym:MicrogridDispatch-v0"

if __name__ == "__main__":
    agent = agents.load("supervised")

    env = CostShield(gym.make(ID, episode_steps=48, render_mode="rgb_array"))
    with RecordVideo(RecordEpisodeStatistics(env), "videos") as env:
        observation, info = env.reset(seed=0)
        while "episode" not in info:
            observation, _, _, _, info = env.step(agent.predict(observation)[0])
    print(f"recorded an episode that cost {-info['episode']['r']:.1f}")

    # Processes work too, though the native batch of gym.make_vec(ID, 2) is much faster.
    envs = gym.make_vec(ID, 2, vectorization_mode="async", wrappers=[CostShield], episode_steps=48)
    observations, _ = envs.reset(seed=0)
    for _ in range(48):
        observations, _, _, _, info = envs.step(agent.predict(observations)[0])
    envs.close()
    print(f"in two processes: {info['total_cost'][0]:.1f} and {info['total_cost'][1]:.1f}")
