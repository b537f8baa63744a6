"""A user's own SB3 zip."""

import shutil

import gymnasium as gym
import numpy as np
import pytest
from support import make

from soo_gym import agents
from soo_gym.wrappers import CostShield

sb3 = pytest.importorskip("stable_baselines3")


def saved(algorithm, env, folder):
    small = {} if algorithm in ("PPO", "A2C") else {"buffer_size": 10}
    model = getattr(sb3, algorithm)("MlpPolicy", env, seed=0, device="cpu", **small)
    model.save(folder / "model.zip")
    return model, folder / "model.zip"


@pytest.mark.parametrize(
    ("algorithm", "build"),
    [
        ("PPO", make),
        ("A2C", lambda: CostShield(make(action_mode="level"), observe_budget=True)),
        ("DQN", lambda: make(action_mode="index", forecast_steps=0)),
        ("SAC", lambda: gym.make("ServerScaling-v0")),
        ("TD3", lambda: gym.make("ServerScaling-v0")),
    ],
)
def test_a_zip_acts_as_its_model(algorithm, build, tmp_path):
    env = build()
    model, path = saved(algorithm, env, tmp_path)
    observations = np.random.default_rng(0).random((20, *env.observation_space.shape))
    expected = model.predict(observations, deterministic=True)[0]
    for agent in (agents.load(path), agents.load(path, env), agents.load(path, model.get_env())):
        assert type(agent.model).__name__ == algorithm
        assert (agent.action_space, agent.observe_budget) == (env.action_space, algorithm == "A2C")
        assert agent.predict(observations)[0].tolist() == expected.tolist()


def test_a_zip_acts_in_another_mode_and_refuses_a_misfit(tmp_path):
    model, path = saved("PPO", make(action_mode="level"), tmp_path)
    observations = np.random.default_rng(0).normal(size=(20, 17))
    levels = model.predict(observations, deterministic=True)[0]
    dispatch = agents.load(path, make()).predict(observations)[0]
    assert (dispatch == (np.arange(6) < levels[:, None])).all()
    with pytest.raises(ValueError, match="6 generators, not 2"):
        agents.load(path, make(fuel_costs=[1, 2], forecast_steps=14))


def test_foreign_cut_and_disguised_zips_are_refused(tmp_path):
    _, path = saved("PPO", gym.make("CartPole-v1"), tmp_path)
    with pytest.raises(ValueError, match="not trained on the observations and actions"):
        agents.load(path)
    with pytest.raises(ValueError, match="not a soo-gym agent"):
        agents.load(shutil.copy(path, tmp_path / "model.npz"))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged or is not an SB3 model"):
        agents.load(path)
