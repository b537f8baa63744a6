"""Whatever wrappers a model was trained behind, it gets the cost that SB3 measures or a warning."""

import multiprocessing
from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, NormalizeReward
from sb3_support import HYBRID, SITE, dispatched, evaluated, measured, single, untrained
from support import ID

from soo_gym import agents, training
from soo_gym.policy import Policy
from soo_gym.wrappers import CostShield, DiscreteDispatch, Frugal, RegretReward, vector

vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
Monitor = pytest.importorskip("stable_baselines3.common.monitor").Monitor

START = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
REVERSED = partial(DiscreteDispatch, battery=(1, 0, -1))
FRAMED = partial(FrameStackObservation, stack_size=3)
HELD = partial(Frugal, k=5)  # which does not divide the episode's 12 steps


def wrapped(name, *wrappers):
    env = Monitor(single(name, **{"forecaster": "persistence"} if name == HYBRID else {}))
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def batch(kind, name, *wrappers):
    make = [partial(wrapped, name, *wrappers)]
    if kind == "async":
        return training.SB3VecEnv(gym.vector.AsyncVectorEnv(make, context=START))
    return vec_env.SubprocVecEnv(make, START) if kind == "subproc" else vec_env.DummyVecEnv(make)


def scored(agent, name):
    if name == ID:
        return evaluated(agent)
    site = SITE | {"forecaster": "persistence"}
    return training.evaluate(agent, "none", env=name, time_limit=0.01, **site).cost[0]


@pytest.mark.parametrize("kind", ["async", "subproc"])
@pytest.mark.parametrize(
    ("name", "wrappers"),
    [(ID, [NormalizeObservation, FRAMED]), (HYBRID, [RegretReward, REVERSED, HELD])],
)
def test_wrappers_in_worker_processes_are_repeated(kind, name, wrappers):
    with closing(batch(kind, name, *wrappers)) as envs:
        model = untrained("PPO", envs)
        if NormalizeObservation in wrappers:
            measured(model, envs)
            envs.env_method("set_wrapper_attr", "update_running_mean", False)
        expected = measured(model, envs)
        costs = [scored(agent, name) for agent in (model, agents.load(model))]
        assert costs == pytest.approx([expected] * 2, rel=1e-5)
    with pytest.warns(UserWarning, match="worker processes, which are closed"):
        agent = agents.load(model) if name == HYBRID else Policy(model)
    if name == HYBRID:  # our own wrappers are on record
        assert scored(agent, name) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "name", "wrappers", "frames"),
    [
        ("PPO", ID, [HELD], 1),
        ("RecurrentPPO", ID, [HELD], 2),
        ("PPO", ID, [FRAMED, HELD], 1),
        ("PPO", ID, [HELD, FRAMED], 1),
        ("DQN", HYBRID, [REVERSED, HELD], 1),
        ("DQN", HYBRID, [HELD, REVERSED], 1),
    ],
)
def test_actions_are_held_as_in_training(algorithm, name, wrappers, frames, tmp_path):
    envs = batch("dummy", name, *wrappers)
    envs = vec_env.VecFrameStack(envs, frames) if frames > 1 else envs
    model, path = untrained(algorithm, envs), tmp_path / "model.zip"
    expected = measured(model, envs)
    model.save(path)
    costs = [scored(agent, name) for agent in (model, path)]
    costs += [dispatched(model), dispatched(agents.load(path))] if name == ID else []
    assert costs == pytest.approx([expected] * len(costs), rel=1e-5)
    if FRAMED not in wrappers and frames == 1:  # and not twice, where the environment holds them
        assert measured(agents.load(path, envs), envs) == pytest.approx(expected)


def test_episodes_that_are_out_of_phase_each_hold_their_own_action():
    native = training.SB3VecEnv(vector.Frugal(gym.make_vec(ID, 2, action_mode="level", **SITE), 3))
    model, rng = (
        untrained("RecurrentPPO", vec_env.VecFrameStack(native, 2)),
        np.random.default_rng(0),
    )
    together, apart, changes = Policy(model), [Policy(model), Policy(model)], set()
    for step in range(14):
        seen, starts = rng.random((2, 9), np.float32), np.array([step == 0, step in (0, 4)])
        actions = together(seen, starts).tolist()
        assert actions == [policy(*row) for policy, *row in zip(apart, seen, starts, strict=True)]
        changes.add((step // 3, actions[0]))
    assert len(changes) == 5 and len({action for _, action in changes}) > 1


class Delayed(gym.Wrapper):
    def step(self, action):
        action, self.waiting = getattr(self, "waiting", action), action
        return self.env.step(action)


class Doubled(vec_env.VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return 2 * observations, *rest


@pytest.mark.parametrize(
    ("kind", "wrappers", "cause"),
    [
        ("dummy", [Delayed], "Delayed"),
        ("subproc", [Delayed], "Delayed"),
        ("async", [partial(gym.wrappers.StickyAction, repeat_action_probability=0.5)], "Sticky"),
        ("subproc", [lambda env: type("Local", (Delayed,), {})(env)], "Local in a worker"),
        ("subproc", [NormalizeObservation, NormalizeReward], "NormalizeObservation in a worker"),
        ("dummy", [HELD, HELD], "more than one Frugal"),
        ("dummy", [], "Doubled"),
    ],
)
def test_what_cannot_be_seen_or_repeated_is_named(kind, wrappers, cause):
    with closing(batch(kind, ID, *wrappers)) as envs:
        model = untrained("PPO", envs if wrappers else Doubled(envs))
        for route in (Policy, agents.load):
            with pytest.warns(UserWarning, match=cause):
                route(model)


@pytest.mark.parametrize("kind", ["dummy", "subproc"])
def test_wrappers_of_rewards_and_records_are_no_cause_for_a_warning(kind):
    halved = partial(gym.wrappers.TransformReward, func=lambda reward: reward / 2)
    others = [
        CostShield,
        RegretReward,
        halved,
        NormalizeReward,
        gym.wrappers.RecordEpisodeStatistics,
    ]
    with closing(batch(kind, ID, *others)) as envs:
        model = untrained("PPO", vec_env.VecCheckNan(envs))
        assert Policy(model).policy is model


def test_a_model_without_its_environment_is_known_by_its_spaces(tmp_path):
    model = untrained("PPO", batch("dummy", ID, NormalizeObservation))
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="changed its spaces"):
        evaluated(type(model).load(tmp_path / "model.zip"))


@pytest.mark.parametrize(
    ("name", "plant", "wrap"),
    [
        ("GridMicrogrid-v0", None, CostShield),
        ("GridMicrogrid-v0", None, partial(DiscreteDispatch, battery=["load", -1, 1])),
        (HYBRID, {"generator": [], "battery": {"energy": 20, "power": 5}}, RegretReward),
    ],
)
def test_a_zip_knows_its_environment_and_its_step(name, plant, wrap, tmp_path):
    settings = {"plant": plant, "step_minutes": 60, "episode_steps": 24, "forecast_steps": 3}
    env = gym.make(name, forecaster="exact", **settings)
    model = untrained("PPO", vec_env.VecFrameStack(vec_env.DummyVecEnv([lambda: wrap(env)]), 2))
    model.save(tmp_path / "model.zip")
    live, opened, (seen, _) = (
        Policy(model),
        agents.load(tmp_path / "model.zip", env),
        env.reset(seed=0),
    )
    assert (opened.interface.env, opened.forecast_steps) == (name, 3)
    opened = Policy(opened)
    for step in range(24):
        action = live(seen, step == 0)
        assert action == pytest.approx(opened(seen, step == 0))
        seen = env.step(action)[0]
    for agent in (model, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match="step_minutes=60, not 30"):
            training.evaluate(agent, "none", env=name, **settings | {"step_minutes": 30})
