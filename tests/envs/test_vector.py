import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support import ID, OFF, ON, make, play

from soo_gym import InvalidAdviceWarning, wrappers

CHEAP = {"fuel_costs": [1, 2, 1.5], "capacities": [1, 3, 2], "switching_costs": [0.3, 2, 1]}
LAYERS = [
    (None, {}),
    ("FollowThePrediction", {}),
    ("AdaptiveOnlineSwitching", {"override_penalty": 1.5}),
    ("CostShield", {"observe_budget": True}),
    ("CostShield", {"baseline": "work_function", "observe": "applied"}),
    ("DART", {"epsilon": 3.0}),
]


def assert_same_info(native, looped):
    """Equal wherever Gymnasium's own loop over single environments has a value."""
    for key in [key for key in looped if not key.startswith("_")]:
        mask = looped["_" + key]
        np.testing.assert_array_equal(native["_" + key], mask)
        if key == "final_info":
            assert_same_info(native[key], looped[key])
        else:
            np.testing.assert_array_equal(list(native[key][mask]), list(looped[key][mask]), key)


@pytest.mark.parametrize(("layer", "settings"), LAYERS)
@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize(
    "arguments", [{}, {**CHEAP, "action_mode": "index"}, {**CHEAP, "action_mode": "level"}]
)
def test_a_batch_equals_single_environments_across_resets(layer, settings, autoreset, arguments):
    arguments = arguments | {"episode_steps": 17, "forecast_noise": 1, "forecast_bias": 0.5}
    native = gym.make_vec(ID, 4, autoreset_mode=autoreset, **arguments)
    looped = gym.make_vec(
        ID,
        4,
        vectorization_mode="sync",
        vector_kwargs={"autoreset_mode": autoreset},
        wrappers=[lambda env: getattr(wrappers, layer)(env, **settings)] if layer else [],
        **arguments,
    )
    if layer:
        native = getattr(wrappers.vector, layer)(native, **settings)
    assert native.observation_space == looped.observation_space

    def reset(seed=None, **options):
        first, second = (
            envs.reset(seed=seed, options=dict(options))[0] for envs in (native, looped)
        )
        np.testing.assert_array_equal(first, second)

    reset(seed=5)
    native.action_space.seed(0)
    for t in range(70):
        actions = native.action_space.sample()
        *first, info = native.step(actions)
        *second, expected = looped.step(actions)
        assert data_equivalence(first, second, exact=True)
        assert_same_info(info, expected)
        if autoreset is AutoresetMode.DISABLED and first[3].any():
            reset(reset_mask=first[3])
        if t in (5, 9, 30):
            reset(reset_mask=np.arange(4) == t % 4, net_load=np.linspace(0, 9, t))
        if t == 40:
            reset(seed=11, reset_mask=np.arange(4) < 2, episode=3)


def test_each_environment_takes_its_own_episode_loads_or_seed():
    envs = gym.make_vec(ID, 3, split="test")
    envs.reset(options={"episode": [2, 0, 21]})
    assert (envs.step([OFF] * 3)[4]["net_load"] == envs.episode_loads()[[2, 0, 21], 0]).all()
    envs.reset(options={"net_load": [[1.0], [2.0], [3.0]]})
    _, reward, _, truncated, _ = envs.step([OFF] * 3)
    assert (reward.tolist(), truncated.all()) == ([-3, -6, -9], True)
    observations, _ = envs.reset(seed=[9, 4, 9])
    expected = [make(split="test").reset(seed=seed)[0] for seed in (9, 4, 9)]
    np.testing.assert_array_equal(observations, expected)


def test_bad_input_is_refused_and_changes_nothing():
    envs = gym.make_vec(ID, 2, episode_steps=2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([OFF, OFF])
    envs.reset(seed=0)
    twin = pickle.loads(pickle.dumps(envs))
    for actions, message in [([OFF, 2 * ON], "environment 1, with"), (OFF, r"shape \(6,\)")]:
        with pytest.raises(ValueError, match=message):
            envs.step(actions)
    for key, value in [
        ("reset_mask", [1, 0]),
        ("episode", [0]),
        ("episode", [0, 999999]),
        ("x", 1),
    ]:
        with pytest.raises(ValueError, match=key):
            envs.reset(seed=1, options={key: value})
    for _ in range(2):
        assert data_equivalence(envs.step([ON, OFF]), twin.step([ON, OFF]), exact=True)
    with pytest.raises(ResetNeeded):
        envs.step([OFF, OFF])


@pytest.mark.parametrize("bad", [None, np.full(6, np.nan), [1, 1]], ids=repr)
def test_invalid_advice_spoils_only_its_own_environment(bad):
    envs = wrappers.vector.CostShield(gym.make_vec(ID, 2), baseline="greedy")
    envs.reset(options={"net_load": [4.0, 4.0]})
    with pytest.warns(InvalidAdviceWarning, match="environment 1"):
        info = envs.step([OFF, bad])[4]
    assert info["dispatch"].sum(axis=1).tolist() == [0, 2]
    assert info["override_reason"].tolist() == ["", "invalid_advice"]
    envs.step([OFF, bad])  # no second warning
    envs.step(None)  # nor for the step that only resets


def test_a_custom_baseline_runs_on_the_batch():
    def toggle(observations):
        return 1 - observations[..., :6]

    envs = wrappers.vector.CostShield(gym.make_vec(ID, 2), baseline=toggle)
    envs.reset(options={"net_load": np.zeros(3)})
    costs = [envs.step([OFF, OFF])[4]["baseline_cost"].tolist() for _ in range(3)]
    assert costs == [[57, 57], [105, 105], [162, 162]]
    assert copy.deepcopy(envs).guarantee().total_cost.tolist() == [0, 0]


def test_gymnasiums_vector_wrappers_work_above_and_below():
    stats = gym.wrappers.vector.RecordEpisodeStatistics
    envs = stats(wrappers.vector.CostShield(stats(gym.make_vec(ID, 2), stats_key="below")))
    envs.reset(options={"net_load": np.zeros(4)})
    info = [envs.step([ON, OFF])[4] for _ in range(4)][-1]
    np.testing.assert_allclose(info["episode"]["r"], -info["total_cost"])
    with pytest.raises(ValueError, match="NormalizeObservation"):
        wrappers.vector.CostShield(gym.wrappers.vector.NormalizeObservation(gym.make_vec(ID, 2)))
    with pytest.raises(TypeError, match="native vector environment"):
        wrappers.vector.CostShield(gym.make_vec(ID, 2, vectorization_mode="sync"))
    with pytest.raises(TypeError, match=r"wrappers\.vector"):
        wrappers.CostShield(gym.make_vec(ID, 2))


def test_a_step_that_fails_below_the_layer_demands_a_reset():
    class Faulty(gym.vector.VectorWrapper):
        def step(self, actions):
            raise OSError("the disk is full")

    envs = wrappers.vector.CostShield(Faulty(gym.make_vec(ID, 2)))
    envs.reset(seed=0)
    with pytest.raises(OSError, match="disk"):
        envs.step([OFF, OFF])
    with pytest.raises(ResetNeeded, match="failed part-way"):
        envs.step([OFF, OFF])


def test_writing_to_reported_costs_leaves_the_ledgers_alone():
    envs = wrappers.vector.CostShield(gym.make_vec(ID, 2))
    envs.reset(options={"net_load": [1.0, 1.0]})
    envs.step([OFF, OFF])[4]["total_cost"][:] = envs.guarantee().total_cost[:] = 0
    assert envs.step([OFF, OFF])[4]["total_cost"].tolist() == [6, 6]


def test_rendering_gives_each_environments_frame():
    envs, env = gym.make_vec(ID, 2, render_mode="rgb_array"), make(render_mode="rgb_array")
    envs.reset(options={"net_load": [1.0, 5.0]})
    for _ in range(2):
        envs.step([OFF, ON])
    play(env, [1.0, 5.0], [ON, ON])
    assert [(frame == env.render()).all() for frame in envs.render()] == [False, True]


@pytest.mark.parametrize("name", [ID, "HybridMicrogrid-v0", "ServerScaling-v0"])
@pytest.mark.parametrize(("mode", "limit"), [("NextStep", 3), ("SameStep", 3), ("SameStep", 9)])
def test_max_episode_steps_truncates_as_gymnasiums_time_limit_does(name, mode, limit):
    settings = {"max_episode_steps": limit, "episode_steps": 5, "forecaster": "exact"}
    native = gym.make_vec(name, 2, autoreset_mode=mode, **settings)
    looped = gym.make_vec(name, 2, "sync", {"autoreset_mode": mode}, **settings)
    native.reset(seed=0), looped.reset(seed=0)
    for step in range(1, 9):
        actions = native.action_space.sample()
        first, second = native.step(actions)[:4], looped.step(actions)[:4]
        assert data_equivalence(first, second)
        assert step != min(limit, 5) or first[3].all()
    with pytest.raises(ValueError, match="max_episode_steps"):
        gym.make_vec(name, 2, max_episode_steps=0)
