"""An SB3 model costs the same however it is handed over, and as SB3 itself measures it."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from sb3_support import (
    HYBRID,
    ON_FLEET,
    ON_SERVERS,
    SERVERS,
    SITE,
    dispatched,
    evaluated,
    measured,
    single,
    untrained,
)
from support import ID, make

from soo_gym import Dispatcher, agents, training
from soo_gym.policy import Policy
from soo_gym.wrappers import CostShield, DiscreteDispatch

pytest.importorskip("sb3_contrib")
import stable_baselines3 as sb3
from sb3_contrib.common.maskable import evaluation as maskable
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize


def costs_by_every_route(model, path, name=ID, **options):
    model.save(path)
    opened = agents.load(path, **options)
    assert type(opened.model) is type(model)
    bare = DummyVecEnv([lambda: Monitor(single(name))])
    costs = [measured(opened.for_env(bare), bare)]
    for agent in (model, opened, agents.load(model, action_masks=options.get("action_masks"))):
        costs += [evaluated(agent, name), *([dispatched(agent)] if name == ID else [])]
    return costs


@pytest.mark.parametrize("algorithm", ON_FLEET + ON_SERVERS)
def test_object_zip_dispatcher_and_evaluate_policy_agree(algorithm, tmp_path):
    name = ID if algorithm in ON_FLEET else SERVERS
    envs = DummyVecEnv([lambda: Monitor(single(name))])
    model = untrained(algorithm, envs)
    expected = measured(model, envs)
    options = {"action_masks": False} if algorithm == "MaskablePPO" else {}
    for cost in costs_by_every_route(model, tmp_path / "model.zip", name, **options):
        assert cost == pytest.approx(expected, rel=1e-5)
    if algorithm == "RecurrentPPO":
        forgetful = evaluated(
            lambda seen: np.arange(6) < model.predict(seen, deterministic=True)[0]
        )
        assert forgetful != pytest.approx(expected, rel=1e-3)


def normalized(envs):
    """Statistics from some random play, which then stay as they are."""
    envs = VecNormalize(envs, clip_obs=2)
    envs.reset()
    for action in np.random.default_rng(0).integers(0, 7, (40, 1)):
        envs.step(action)
    envs.training = False
    return envs


def plain(wrap=lambda env: env):
    return DummyVecEnv([lambda: wrap(Monitor(single()))])


def framed(env):
    return gym.wrappers.FrameStackObservation(env, 3)


STACKS = {
    "normalized": lambda: normalized(plain()),
    "stacked": lambda: VecFrameStack(plain(), 3),
    "normalized, stacked": lambda: VecFrameStack(normalized(plain()), 3),
    "stacked, normalized": lambda: normalized(VecFrameStack(plain(), 2)),
    "framed, normalized": lambda: normalized(plain(framed)),
    "framed flat": lambda: plain(lambda env: gym.wrappers.FlattenObservation(framed(env))),
}


@pytest.mark.parametrize(
    ("algorithm", "stack"),
    [*(("PPO", stack) for stack in STACKS), ("RecurrentPPO", "normalized, stacked")],
)
def test_normalised_and_stacked_models_see_what_they_were_trained_on(algorithm, stack, tmp_path):
    envs = STACKS[stack]()
    model, options = untrained(algorithm, envs), {}
    if statistics := model.get_vec_normalize_env():
        statistics.save(tmp_path / "statistics.pkl")
        options["normalize"] = tmp_path / "statistics.pkl"
    expected = measured(model, envs)
    for cost in costs_by_every_route(model, tmp_path / "model.zip", **options):
        assert cost == pytest.approx(expected, rel=1e-5)
    if statistics:
        raw = evaluated(agents.load(tmp_path / "model.zip", normalize=False))
        assert raw != pytest.approx(expected, rel=1e-3)


def test_a_zip_without_a_record_is_known_by_its_spaces(tmp_path):
    model = untrained("PPO", STACKS["stacked"]())
    model.action_space = gym.spaces.Discrete(7)  # as an earlier release made it
    model.save(tmp_path / "model.zip")
    found = agents.load(tmp_path / "model.zip").interface
    assert (found.env, found.width, found.forecast_steps, found.step_minutes) == (ID, 6, 2, 15)


def test_a_live_model_brings_gymnasiums_statistics_and_serves_as_a_baseline():
    envs = plain(gym.wrappers.NormalizeObservation)
    model = untrained("PPO", envs)
    measured(model, envs)
    envs.set_attr("update_running_mean", False)
    expected = measured(model, envs)
    assert [evaluated(model), evaluated(agents.load(model))] == pytest.approx([expected] * 2)
    env, totals = CostShield(single(), baseline=model), []
    for _ in range(env.unwrapped.num_episodes):
        env.reset()
        totals.append([env.step(0)[-1] for _ in range(12)][-1]["baseline_cost"])
    assert np.mean(totals) == pytest.approx(expected)


def test_a_wrapper_that_cannot_be_redone_is_named():
    model = untrained("PPO", plain(lambda env: gym.wrappers.RescaleObservation(env, -1, 1)))
    with pytest.warns(UserWarning, match="behind RescaleObservation"):
        evaluated(model)


def test_a_users_masks_are_applied_or_missed_aloud(tmp_path):
    def allowed(observation):
        return np.arange(7) // 2 == (observation[6] > 0.5)

    envs = plain(lambda env: ActionMasker(env, lambda env: allowed(env.unwrapped.observation)))
    model = untrained("MaskablePPO", envs)
    model.n_steps = model.rollout_buffer.buffer_size = model.batch_size = 8
    model.learn(8).save(tmp_path / "model.zip")
    expected = measured(model, envs, maskable.evaluate_policy)
    opened = agents.load(tmp_path / "model.zip")
    assert measured(opened, envs, maskable.evaluate_policy) == expected
    masked = agents.load(tmp_path / "model.zip", action_masks=allowed)
    assert [evaluated(masked), dispatched(masked)] == pytest.approx([expected] * 2)
    for agent in (model, opened, opened.model):
        with pytest.warns(UserWarning, match="without action masks"):
            assert evaluated(agent) != pytest.approx(expected)


def briefly_trained(algorithm, envs, path):
    small = {"PPO": {"n_steps": 8, "batch_size": 8, "n_epochs": 1}, "DQN": {"buffer_size": 20}}
    getattr(sb3, algorithm)("MlpPolicy", envs, seed=0, **small[algorithm]).learn(8).save(path)
    return path


@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_a_zip_says_when_it_lacks_its_statistics(algorithm, tmp_path):
    envs = VecNormalize(plain())
    path = briefly_trained(algorithm, envs, tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="model.zip.*under VecNormalize"):
        agents.load(path)
    with pytest.warns(UserWarning, match="under VecNormalize"):
        evaluated(getattr(sb3, algorithm).load(path))
    agents.load(path, envs)  # its observations are normalised already
    with pytest.raises(ValueError, match="without VecNormalize"):
        agents.load(path, envs, normalize=envs)
    for envs in (plain(), VecNormalize(plain(), norm_obs=False)):
        agents.load(briefly_trained(algorithm, envs, path))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("VecNormalize: a file that was not named has been unpickled",)


@pytest.mark.parametrize("name", ["vec_normalize.pkl", "stats.pkl", f"{ID}/vecnormalize.pkl"])
def test_a_file_beside_a_zip_is_pointed_out_and_never_opened(name, tmp_path):
    untrained("PPO", plain()).save(tmp_path / "best_model.zip")
    (tmp_path / "scores.pkl").write_bytes(pickle.dumps([1, 2]))
    agents.load(tmp_path / "best_model.zip")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(pickle.dumps(Trap()))
    with pytest.warns(UserWarning, match=f"{name.rpartition('/')[2]} may be that file"):
        agents.load(tmp_path / "best_model.zip")
    with warnings.catch_warnings(action="error"):
        agents.load(tmp_path / "best_model.zip", normalize=False)


def test_statistics_that_do_not_fit_are_refused(tmp_path):
    path, file = tmp_path / "model.zip", tmp_path / "statistics.pkl"
    untrained("PPO", plain()).save(path)
    VecNormalize(DummyVecEnv([make])).save(file)
    for source, options, message in [
        (path, {"normalize": file}, r"shape \(17,\), not the model's \(9,\)"),
        (path, {"normalize": path}, "not a file that VecNormalize.save wrote"),
        (path, {"normalize": True}, "must be a VecNormalize"),
        (path, {"action_masks": np.ones, "normalize": False}, "MaskablePPO only"),
        ("ppo", {"normalize": file}, "for SB3 models"),
        (untrained("PPO", normalized(plain())), {"normalize": file}, "brings its own"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents.load(source, **options)
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged or cut short"):
        agents.load(path, normalize=file)


@pytest.mark.parametrize(
    ("algorithm", "battery"), [("SAC", None), ("DQN", (-1, 0, 1)), ("MaskablePPO", (-1, 0.5))]
)
def test_a_model_of_the_hybrid_plant_runs_on_the_bare_plant(algorithm, battery, tmp_path):
    site = SITE | {"forecaster": "persistence"}
    env = gym.make(HYBRID, split="test", in_order=True, **site)
    env = DiscreteDispatch(env, battery) if battery else env
    envs = DummyVecEnv([lambda: Monitor(env)])
    model, path = untrained(algorithm, envs), tmp_path / "model.zip"
    masked = algorithm == "MaskablePPO"
    expected = measured(model, envs, maskable.evaluate_policy if masked else evaluate_policy)
    model.save(path)
    opened = agents.load(path, env)
    assert opened.action_space == env.action_space
    assert measured(opened, envs) == pytest.approx(expected)
    for agent in (model, opened, agents.load(model), path, type(model).load(path)):
        frame = training.evaluate(agent, "none", env=HYBRID, time_limit=0.1, **site)
        assert frame.cost[0] == pytest.approx(expected)
    if masked:  # as in a zip from before the wrapper recorded its arguments
        model.action_space = gym.spaces.Discrete(14)
        model.save(path)
        with pytest.raises(ValueError, match="14 actions, not the usual 21"):
            agents.load(path, env.unwrapped)
    bare, totals = env.unwrapped, []
    dispatcher = Dispatcher(opened, strict=True)
    for loads, forecasts in zip(bare.episode_loads(), bare.episode_forecasts(), strict=True):
        dispatcher.reset()
        for load, ahead in zip(loads, forecasts, strict=True):
            dispatcher.dispatch(load, ahead)
        totals.append(dispatcher.info["advice_cost"])
    assert np.mean(totals) == pytest.approx(expected)


def test_attributes_of_a_users_environment_are_not_taken_for_wrappers():
    env = gym.make("CartPole-v1").unwrapped
    env.env, env.choices = "production", ["left", "right"]
    model = untrained("PPO", env)
    assert Policy(model).policy is model
