"""Settings on a live environment, episodes in order, and the limits of size."""

import inspect
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from support import ID, OFF, make

from soo_gym import wrappers
from soo_gym.envs.microgrid import MicrogridDispatchEnv
from soo_gym.forecasts.faults import ARGUMENTS

NAMES = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("soo_gym")]
FLAT = {"data": np.zeros(600), "split": "all", "episode_steps": 600}


def bias_in(env, observation):
    return env.unwrapped.read_observation(observation).forecasts[..., 0].tolist()


def test_a_new_fault_applies_from_the_next_reset():
    env = wrappers.CostShield(make(**FLAT))
    env.reset(seed=0)
    env.set_wrapper_attr("forecast_bias", 3)
    assert env.get_wrapper_attr("forecast_bias") == 3
    assert {bias_in(env, env.step(OFF)[0]) for _ in range(600)} == {0}
    assert bias_in(env, env.reset()[0]) == 3
    env.set_wrapper_attr("forecast_noise", 1)
    made = make(**FLAT, forecast_bias=3, forecast_noise=1)
    np.testing.assert_array_equal(env.reset(seed=1)[0], made.reset(seed=1)[0])
    with pytest.raises(ValueError, match="forecast_noise"):
        env.set_wrapper_attr("forecast_noise", -1)
    assert env.unwrapped.forecast_noise == 1


def test_each_of_a_batch_takes_a_new_fault_at_its_own_reset():
    envs = gym.make_vec(ID, 2, **FLAT)
    envs.reset(seed=0)
    envs.forecast_bias = 3
    assert bias_in(envs, envs.reset(options={"reset_mask": [False, True]})[0]) == [0, 3]
    envs.set_attr("forecast_bias", [6, 9])
    assert envs.get_attr("forecast_bias") == (6, 9)
    assert bias_in(envs, envs.reset()[0]) == [6, 9]
    envs.single.forecast_bias = 1.5
    assert bias_in(envs, envs.reset()[0]) == [1.5, 1.5]
    for bad in ([1, 2, 3], [1, np.nan], "high"):
        with pytest.raises(ValueError, match="forecast_bias"):
            envs.set_attr("forecast_bias", bad)
    assert envs.forecast_bias == 1.5
    for name in ("num_envs", "autoreset_mode"):
        with pytest.raises(AttributeError, match=f"{name} cannot change"):
            setattr(envs, name, 3)


@pytest.mark.parametrize("name", NAMES)
def test_every_other_argument_refuses_to_change(name):
    env, batch = gym.wrappers.RecordEpisodeStatistics(gym.make(name)), gym.make_vec(name, 2)
    arguments = inspect.signature(type(env.unwrapped)).parameters.keys()
    for argument in arguments - {*ARGUMENTS, "render_mode"}:
        env.set_wrapper_attr(argument, env.get_wrapper_attr(argument))
        with pytest.raises(AttributeError, match=f"{argument} cannot change"):
            env.set_wrapper_attr(argument, "other")
        with pytest.raises(AttributeError, match=f"{argument} cannot change"):
            batch.set_attr(argument, "other")
        if hasattr(batch, "single"):
            with pytest.raises(AttributeError, match=f"{argument} cannot change"):
                setattr(batch, argument, "other")


def test_settings_read_back_as_they_are_in_force():
    env = make(fleet={"fuel_costs": [1, 2], "capacities": 3}, split="test").unwrapped
    assert (env.split, env.episode_steps, list(env.fuel_costs)) == ("test", 384, [1, 2])


def test_a_subclass_may_keep_its_arguments():
    class Mine(MicrogridDispatchEnv):
        def __init__(self, data, fleet):
            self.fleet = fleet
            super().__init__(data, split="all", episode_steps=2, fleet=fleet)
            self.data = data

    assert Mine([1.0, 2.0], {"fuel_costs": [1, 2]}).fleet.size == 2


def test_episodes_in_order():
    env = make(data=np.arange(12.0), split="all", episode_steps=4, in_order=True)
    resets = [env.reset(seed=seed) for seed in (5, None, None, None, None, 7)]
    assert [info for _, info in resets] == [{"episode_index": k} for k in (0, 1, 2, 0, 1, 0)]
    np.testing.assert_allclose([12 * row[6] for row, _ in resets], [0, 4, 8, 0, 4, 0], rtol=1e-6)
    with pytest.raises(ValueError, match="random_starts"):
        make(in_order=True, random_starts=True)


def test_the_reset_says_which_episode_it_drew():
    env = make(split="test")
    for seed in range(5):
        index = env.reset(seed=seed)[1]["episode_index"]
        assert env.step(OFF)[4]["net_load"] == env.unwrapped.episode_loads()[index, 0]
    assert env.reset(options={"net_load": [1.0]})[1] == {"episode_index": -1}
    assert make(random_starts=True).reset(seed=0)[1] == {"episode_index": -1}
    envs = gym.make_vec(ID, 2)
    assert envs.reset(options={"episode": [4, 2]})[1]["episode_index"].tolist() == [4, 2]
    assert envs.reset(options={"net_load": [1.0]})[1]["episode_index"].tolist() == [-1, -1]


def test_in_same_step_mode_every_step_has_the_keys_of_a_reset():
    envs = gym.make_vec(ID, 2, autoreset_mode="SameStep", episode_steps=2)
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((2, 6), np.int8))[4] for _ in range(2)]
    assert [info["_episode_index"].tolist() for info in infos] == [[False] * 2, [True] * 2]


@pytest.mark.parametrize("count", [1, 3, 4, 7, 10])
def test_a_batch_shares_out_the_episodes(count):
    arguments = {"data": np.arange(7.0), "split": "all", "episode_steps": 1, "in_order": True}
    envs = gym.make_vec(ID, count, autoreset_mode="SameStep", **arguments)
    infos = [envs.reset()[1]] + [envs.step(np.zeros((count, 6), np.int8))[4] for _ in range(14)]
    played = np.array([info["episode_index"] for info in infos])
    shares = [(7 + i) // count for i in range(count)]  # as evaluate_policy counts
    for first in (0, 5):
        counted = [played[first : first + share, i] for i, share in enumerate(shares)]
        assert sorted(np.concatenate(counted)) == list(range(7))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        *((name, {"forecast_steps": 10**7}, "forecast_steps.* 1000000") for name in NAMES),
        (ID, {"num_envs": 10**9}, "num_envs.* 10000000"),
        (ID, {"num_envs": 10**6, "forecast_steps": 1000}, "num_envs × the size of an observation"),
        (ID, {"episode_steps": 10**12}, "does not fit"),
        (ID, {"forecaster": "persistence", "forecast_steps": 10**4}, "× forecast_steps"),
        (ID, {"forecaster": "fitted", "forecast_steps": 673}, "fitted forecaster.* 672"),
        ("SmoothedOptimization-v0", {"episode_steps": 10**9}, "episode_steps.* 2000000"),
        (
            "SmoothedOptimization-v0",
            {"episode_steps": 10**6, "decisions": np.eye(2, 99)},
            "dimension",
        ),
        ("SmoothedOptimization-v0", {"episode_steps": 2 * 10**6}, "number of decisions"),
        (
            "SmoothedOptimization-v0",
            {"contexts": np.zeros(2 * 10**5), "decisions": range(999)},
            "number of",
        ),
        (
            "SmoothedOptimization-v0",
            {"forecast_steps": 30_000, "decisions": np.eye(2, 2000)},
            "width",
        ),
    ],
)
def test_sizes_beyond_the_limits_are_refused_before_they_take_memory(name, arguments, message):
    make()  # loads the bundled year
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            (gym.make_vec if "num_envs" in arguments else gym.make)(name, **arguments)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_sizes_that_fit_in_memory_are_taken():
    env = gym.make(ID, forecast_steps=10**5, episode_steps=2)
    assert env.reset(seed=0)[0].shape == (10**5 + 7,)
    envs = gym.make_vec(ID, num_envs=2**20 + 1, forecast_steps=0, fuel_costs=[1])
    assert envs.observation_space.shape == (2**20 + 1, 2)
