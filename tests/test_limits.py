"""Sizes that would hang or fill the memory are refused, and those that users bring are not."""

import gymnasium as gym
import numpy as np
import pytest
from support import ID, make

from soo_gym import Plant, agents

HYBRID = "HybridMicrogrid-v0"
UNEQUAL = {"fuel_costs": np.linspace(1, 2, 14), "capacities": np.linspace(1, 2, 14)}


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Plant([{"capacity": 1, "marginal_cost": 1}] * 300_000), "300,000 .* at most 100"),
        (lambda: gym.make_vec(HYBRID, 5 * 10**6), "num_envs .* 32,000,000"),
        (lambda: gym.make_vec("GridMicrogrid-v0", 2 * 10**6), "num_envs .* 200,000,000"),
        (lambda: agents.MPC(make(forecast_steps=10**6)), "horizon.* 500000"),
        (lambda: agents.MPC(make(forecast_steps=10**5, **UNEQUAL)), "100,000 × 16,384"),
        (lambda: agents.MPC(gym.make(HYBRID, forecast_steps=10**6, forecaster="exact")), "100000"),
    ],
)
def test_a_size_is_refused_with_its_limit(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_mpc_may_use_a_part_of_very_many_forecasts():
    env = make(forecast_steps=10**6)
    observation, _ = env.reset(options={"net_load": [4.0]})
    assert agents.MPC(env, horizon=96).predict(observation)[0].sum() == 2


@pytest.mark.parametrize("name", [ID, HYBRID])
def test_a_year_of_one_minute_steps_is_an_episode(name):
    steps = 365 * 24 * 60
    loads = 5 + np.sin(np.arange(steps) / 500)
    arguments = {"data": loads, "split": "all", "episode_steps": steps, "forecaster": "persistence"}
    env = gym.make(name, step_minutes=1, **arguments)
    env.reset(seed=0)
    played = [env.step(env.action_space.sample())[4]["net_load"] for _ in range(600)]
    assert (played, env.unwrapped.length) == (loads[:600].tolist(), steps)
