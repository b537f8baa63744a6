import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import OFF, ON, make, play, random_case, step_costs

from soo_gym.data import Site, load_site

MODES = ["binary", "index", "level"]


@pytest.mark.parametrize("mode", MODES)
def test_passes_gymnasiums_checker(mode):
    check_env(make(action_mode=mode, forecast_noise=1.0), skip_render_check=mode != "binary")


@pytest.mark.parametrize("mode", MODES)
def test_passes_sb3s_checker(mode):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(make(action_mode=mode), warn=True)


def test_costs_by_hand():
    env = make()
    env.reset(options={"net_load": [5.0, -1.0]})
    _, reward, terminated, truncated, info = env.step([1, 0, 0, 0, 0, 1])
    assert (info["hitting_cost"], info["switching_cost"], info["net_load"]) == (3 + 3, 16, 5)
    assert (reward, terminated, truncated) == (-22, False, False)
    _, reward, terminated, truncated, info = env.step([1.0, 0.0, 0.0, 0.0, 0.0, 0.0])
    assert (reward, terminated, truncated) == (-9, False, True)
    assert info["dispatch"].tolist() == [1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("seed", range(10))
def test_reward_is_minus_the_cost_on_any_fleet(seed):
    _, fleet, loads, actions = random_case(seed)
    run = play(make(**fleet.arguments()), loads, actions)
    np.testing.assert_allclose(-run["reward"], step_costs(fleet, loads, actions))
    assert (run["reward"] == -(run["hitting_cost"] + run["switching_cost"])).all()


def test_action_modes():
    fleet = {"fuel_costs": [3, 2, 4], "capacities": [1, 1, 8]}
    for mode, action, dispatch in [
        ("index", 6, [0, 1, 1]),
        ("level", 1, [0, 0, 1]),
        ("level", np.array(2), [0, 1, 1]),
    ]:
        run = play(make(action_mode=mode, **fleet), [1.0], [action])
        assert run["dispatch"].tolist() == [dispatch]


def test_observation_reads_back_in_mw():
    env = make(forecast_steps=3, forecast_bias=0.5)
    env.reset(options={"net_load": [1.0, 2.0, -3.0, 4.0]})
    dispatch, load, forecasts = env.read_observation(env.step([0, 1, 0, 0, 0, 0])[0])
    assert dispatch.tolist() == [0, 1, 0, 0, 0, 0]
    assert load == pytest.approx(2)
    assert forecasts == pytest.approx([-2.5, 4.5, 4.5])


def test_extreme_loads_stay_in_the_space_and_are_charged_in_full():
    env = make(forecast_noise=1e3)
    observation, _ = env.reset(seed=0, options={"net_load": [1e6, -1e6]})
    assert observation in env.observation_space
    assert env.step(OFF)[1] == -3e6


def test_noise_is_gaussian_fresh_and_only_in_forecasts():
    env = make(forecast_noise=2.0, forecast_bias=-1.0)
    env.reset(seed=1, options={"net_load": np.full(3000, 5.0)})
    steps = [env.step(OFF) for _ in range(3000)]
    reading = env.read_observation([step[0] for step in steps])
    assert {step[1] for step in steps} == {-15.0}
    np.testing.assert_allclose(reading.net_load, 5, rtol=1e-6)
    noise = (reading.forecasts - 4) / 2
    assert abs(noise.mean()) < 0.02
    assert noise.std() == pytest.approx(1, abs=0.02)
    assert (abs(noise) > 2).mean() == pytest.approx(0.0455, abs=0.005)
    correlation = np.corrcoef(np.hstack([noise[1:], noise[:-1]]).T)
    assert abs(correlation - np.eye(20)).max() < 0.08


def test_the_bundled_year():
    loads = load_site().net_load
    assert len(loads) == 35040
    assert (loads.mean(), loads.std()) == pytest.approx((0.54, 3.70), abs=0.005)
    counts = [make(split=split).num_episodes for split in ("train", "validation", "test", "all")]
    assert counts == [57, 12, 22, 91]
    env = make(split="test")
    env.reset(options={"episode": 3})
    assert env.step(OFF)[4]["net_load"] == loads[72 * 384]


@pytest.mark.parametrize("steps", [50, 96, 384])
@pytest.mark.parametrize("split", ["train", "validation"])
def test_no_observation_holds_a_load_of_a_later_split(split, steps):
    clock = np.arange(35040) / 1000
    end = clock[(57 if split == "train" else 69) * 384]
    env = make(data=clock, split=split, episode_steps=steps, forecast_steps=400)
    env.reset(options={"episode": env.num_episodes - 1})
    final = [env.step(OFF)[0] for _ in range(steps)][-1]
    assert env.read_observation(final).forecasts.max() == pytest.approx(end - 0.001, abs=1e-4)


@pytest.mark.parametrize("random_starts", [False, True])
def test_no_episode_or_forecast_spans_a_gap(random_starts):
    series = np.r_[np.full(25, 1.0), np.nan, np.full(4, 2.0), np.nan, np.full(10, 3.0)]
    env = make(data=Site(series), split="all", episode_steps=10, random_starts=random_starts)
    assert env.episode_loads()[:, 0].tolist() == [1, 1, 3]
    for seed in range(40):
        seen = [env.reset(seed=seed)[0]] + [env.step(OFF)[0] for _ in range(10)]
        assert len(np.unique(np.array(seen)[:, 6:])) == 1


def test_every_episode_gets_drawn():
    env = make(split="validation")
    env.reset(seed=0)
    assert len({env.reset()[0].tobytes() for _ in range(200)}) == 12


def test_seeded_trajectory_is_pinned():
    env = make(forecast_noise=1.0)
    env.reset(seed=7)
    steps = [env.step(np.arange(6) < t % 7) for t in range(384)]
    assert sum(step[1] for step in steps) == pytest.approx(-6784.7780, abs=1e-3)
    assert steps[-1][0][6:9] == pytest.approx([-0.433618, -0.39656, -0.449842], abs=1e-5)
    assert env.reset()[0][6:9] == pytest.approx([-0.056478, -0.025352, -0.00554], abs=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_continue_identically(clone):
    env = make(forecast_noise=1.0, episode_steps=600, render_mode="rgb_array")
    env.reset(seed=3)
    env.step(ON)
    env.render()
    twin = clone(env)
    for _ in range(599):
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert (env.render() == twin.render()).all()
    assert (env.reset()[0] == twin.reset()[0]).all()


@pytest.mark.parametrize(
    ("mode", "action"),
    [
        *[("binary", bad) for bad in (None, 1, "101010", [1] * 5, [[1] * 6], [2] * 6, [0.5] * 6)],
        *[("binary", bad) for bad in (-ON, ON * np.nan, ON[None], ON.astype(object), {})],
        *[("level", bad) for bad in (7, -1, 1.5, np.nan, np.inf, [1], np.array([1]), "1", 10**30)],
        ("index", 64),
    ],
    ids=repr,
)
def test_a_bad_action_is_refused_and_changes_nothing(mode, action):
    env = make(action_mode=mode)
    env.reset(seed=0)
    good = ON if mode == "binary" else np.array(1)
    env.step(good)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action must be"):
        env.step(action)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize(
    "arguments",
    [
        {"data": [1.0, np.nan] * 1000},
        {"data": np.zeros((4, 4))},
        {"split": "dev"},
        {"episode_steps": 0},
        {"episode_steps": 10**6},
        {"forecast_steps": 1.5},
        {"forecast_noise": -1},
        {"forecast_bias": np.nan},
        {"fuel_costs": [1, -1]},
        {"fuel_costs": []},
        {"capacities": [1, 2]},
        {"capacities": 0},
        {"switching_costs": -8},
        {"shortfall_penalty": "3"},
        {"action_mode": "bits"},
        {"fleet": {"fuel_costs": [1]}, "switching_costs": 8.0},
        {"random_starts": "no"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make(**arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"episod": 1},
        {"episode": 57},
        {"episode": -1},
        {"net_load": [np.nan]},
        {"net_load": []},
        {"episode": 0, "net_load": [1.0]},
    ],
    ids=repr,
)
def test_a_bad_reset_is_named_and_changes_nothing(options):
    env = make(forecast_noise=1.0)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=next(iter(options))):
        env.reset(seed=5, options=options)
    assert data_equivalence(env.step(ON), twin.step(ON), exact=True)
    assert (env.reset()[0] == twin.reset()[0]).all()


def test_steps_outside_an_episode_are_refused():
    env = make()
    with pytest.raises(ResetNeeded, match="before reset"):
        env.step(OFF)
    play(env, [1.0], [OFF])
    with pytest.raises(ResetNeeded, match="after the episode ended"):
        env.step(OFF)


def test_writing_to_what_was_passed_or_returned_changes_nothing():
    loads, action = np.array([2.0, 2.0]), ON.copy()
    env = make()
    env.reset(options={"net_load": loads})
    observation, *_, info = env.step(action)
    for array in (loads, action, observation, info["dispatch"]):
        array[:] = 0
    info = env.step(ON)[4]
    assert (info["switching_cost"], info["net_load"], info["dispatch"].sum()) == (0, 2, 6)


def test_rendering_shows_load_generation_and_generators(capsys, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    action = [1, 0, 1, 0, 0, 0]
    env = make(render_mode="ansi")
    play(env, [3.25], [action])
    line = env.render()
    assert all(part in line for part in ("[#.#...]", "4.00 MW", "3.25 MW"))
    with make(render_mode="human") as env:
        play(env, [3.25], [action])
    assert capsys.readouterr().out.strip().endswith(line)
    env = make(render_mode="rgb_array")
    frames = []
    for load, dispatch in [(3.0, action), (6.0, action), (3.0, action[::-1])]:
        play(env, [load] * 20, [dispatch] * 20)
        frames.append(env.render())
    assert (frames[0].shape, frames[0].dtype) == ((320, 640, 3), np.uint8)
    assert len({frame.tobytes() for frame in frames}) == 3
