import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import OFF, ON, make, play

from soo_gym import InvalidAdviceWarning, agents
from soo_gym.wrappers import DART, AdaptiveOnlineSwitching, CostShield, FollowThePrediction, Frugal

LAYERS = [FollowThePrediction, AdaptiveOnlineSwitching, CostShield, DART]
CONFIGURED = [
    partial(FollowThePrediction, observe="applied"),
    partial(AdaptiveOnlineSwitching, delta=0.3, baseline="hysteresis"),
    partial(CostShield, slack=0.01, observe_budget=True, override_penalty=2),
    partial(DART, epsilon=2, seed=3),
    partial(Frugal, k=2),
]


def rollout(env, policy, seed=0):
    observation, _ = env.reset(seed=seed)
    total, done, infos = 0.0, False, []
    while not done:
        observation, reward, _, done, info = env.step(policy(observation))
        total -= reward
        infos.append(info)
    return total, infos


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("wrap", CONFIGURED)
def test_passes_gymnasiums_checker(wrap):
    check_env(wrap(make(forecast_noise=1)), skip_render_check=True)


@pytest.mark.parametrize("wrap", CONFIGURED)
def test_spec_pickle_and_deepcopy_round_trips(wrap):
    env = wrap(make(forecast_noise=1, switching_costs=1))
    twins = [gym.make(EnvSpec.from_json(env.spec.to_json()))]
    for each in (env, *twins):
        each.reset(seed=1)
    for t in range(60):
        if t == 20:
            twins += [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
        action = env.action_space.sample()
        expected = env.step(action)
        assert all(data_equivalence(twin.step(action), expected, exact=True) for twin in twins)


@pytest.mark.parametrize("mode", ["binary", "index", "level"])
@pytest.mark.parametrize("layer", [AdaptiveOnlineSwitching, CostShield, partial(DART, epsilon=5)])
def test_advice_costs_what_the_policy_pays_alone(layer, mode):
    arguments = {"action_mode": mode, "forecast_bias": 4, "forecast_noise": 2, "switching_costs": 2}
    arguments |= {"episode_steps": 150, "split": "test", "shortfall_penalty": 4}
    agent = agents.MPC(make(**arguments))

    def policy(observation):
        return agent.predict(observation)[0]

    alone, _ = rollout(make(**arguments), policy)
    total, infos = rollout(layer(make(**arguments)), policy)
    assert any(info["overridden"] for info in infos)
    assert (infos[-1]["advice_cost"], infos[-1]["total_cost"]) == pytest.approx((alone, total))


@pytest.mark.parametrize(("observe", "shown"), [("proposed", ON), ("applied", OFF)])
def test_what_the_policy_observes(observe, shown):
    env = CostShield(make(), allowance=0, observe=observe)
    env.reset(options={"net_load": [0.0, 0.0]})
    observation, _, _, _, info = env.step(ON)
    assert (observation[:6] == shown).all()
    assert (info["proposed_action"] == ON).all()
    assert (info["applied_action"] == OFF).all()


@pytest.mark.parametrize("layer", LAYERS)
def test_ledgers_clear_on_reset(layer):
    env, rng = layer(make()), np.random.default_rng(0)
    loads, advice = rng.uniform(0, 12, 50), rng.integers(0, 2, (50, 6))
    first = play(env, loads, advice, seed=0)
    play(env, loads[::-1], advice[:20])
    assert data_equivalence(play(env, loads, advice, seed=0), first, exact=True)


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("bad", [None, ON * np.nan, ON * 2, ON[:5], "on", {}, [ON, 1]], ids=str)
def test_invalid_advice_never_reaches_the_plant(layer, bad):
    env = layer(make()) if layer is FollowThePrediction else layer(make(), baseline="greedy")
    for _ in range(2):
        with pytest.warns(InvalidAdviceWarning, match="action must be") as caught:
            run = play(env, [4.0, 6.0, 0.0], [bad] * 3)
        assert len(caught) == 1
        assert run["dispatch"].sum(axis=1).tolist() == [2, 3, 0]
        assert set(run["override_reason"]) == {"invalid_advice"}
        assert run["overridden"].all()
        assert (run["proposed_action"] == -1).all()
        assert "shape (6,)" in run["advice_error"][0]


@pytest.mark.parametrize("layer", LAYERS)
def test_strict_raises_and_changes_nothing(layer):
    env = layer(make(), strict=True)
    env.reset(seed=0)
    env.step(ON)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action must be"):
        env.step(None)
    assert data_equivalence(env.step(OFF), twin.step(OFF), exact=True)


def test_steps_outside_an_episode_are_refused():
    env = CostShield(make())
    with pytest.raises(ResetNeeded, match="before reset"):
        env.step(OFF)
    play(env, [1.0], [OFF])
    with pytest.raises(ResetNeeded, match="after the episode"):
        env.step(ON)
    assert env.guarantee().total_cost == 3


def test_a_policy_as_baseline_runs_on_its_own_trajectory():
    agent = agents.MPC()
    alone, _ = rollout(make(episode_steps=100), lambda observation: agent.predict(observation)[0])

    def vandal(observation):
        observation[:] = 0
        return ON

    total, infos = rollout(CostShield(make(episode_steps=100), baseline=agent), vandal)
    assert infos[-1]["baseline_cost"] == pytest.approx(alone)
    assert total <= 1.05 * alone + 48


def test_a_stateful_baseline_is_told_when_an_episode_starts():
    custom, named = CostShield(make(), baseline=agents.Hysteresis()), CostShield(make())
    for loads in (np.full(9, 11.0), np.full(9, 0.5)):
        first, second = (play(env, loads, [OFF] * 9)["baseline_cost"] for env in (custom, named))
        assert first.tolist() == second.tolist()


def test_one_stateful_baseline_serves_several_environments():
    def baseline_costs(baseline):
        wrap = partial(CostShield, baseline=baseline)
        envs = gym.make_vec("MicrogridDispatch-v0", 3, "sync", wrappers=[wrap], split="test")
        envs.reset(seed=0)
        return [envs.step([OFF] * 3)[4]["baseline_cost"].tolist() for _ in range(100)]

    assert baseline_costs(agents.Hysteresis()) == baseline_costs("hysteresis")


def test_an_invalid_baseline_is_an_error():
    with pytest.raises(ValueError, match="baseline is trusted"):
        play(CostShield(make(), baseline=lambda observation: None), [1.0], [OFF])


def test_a_torch_module_is_advice_and_baseline():
    torch = pytest.importorskip("torch")

    class Threshold(torch.nn.Module):
        def forward(self, observation):
            return (12 * observation[6] > 2 * torch.arange(6)).float().requires_grad_()

    env = CostShield(make(), baseline=Threshold())
    _, infos = rollout(env, lambda observation: Threshold()(torch.as_tensor(observation)))
    assert infos[-1]["total_cost"] == infos[-1]["baseline_cost"] == infos[-1]["advice_cost"] > 0


def test_harmless_wrappers_work_below_and_any_above():
    w = gym.wrappers
    below = w.TransformReward(w.RecordEpisodeStatistics(w.TimeLimit(make(), 30)), lambda r: r / 10)
    above = w.FrameStackObservation(w.NormalizeObservation(CostShield(below)), 2)
    total, infos = rollout(above, lambda observation: ON)
    _, plain = rollout(CostShield(make()), lambda observation: ON)
    assert infos[-1]["total_cost"] == plain[29]["total_cost"] == pytest.approx(10 * total)


@pytest.mark.parametrize(
    "below",
    [
        partial(gym.wrappers.StickyAction, repeat_action_probability=0.5),
        gym.wrappers.NormalizeObservation,
        partial(gym.wrappers.FrameStackObservation, stack_size=2),
        gym.wrappers.Autoreset,
        Frugal,
        AdaptiveOnlineSwitching,
    ],
)
def test_a_harmful_wrapper_below_is_refused_by_name(below):
    env = below(make())
    with pytest.raises(ValueError, match=f"cannot go above {type(env).__name__}, which"):
        CostShield(env)


def test_observation_wrappers_may_go_below_when_nothing_is_rewritten():
    env = CostShield(gym.wrappers.NormalizeObservation(make()), observe="applied")
    assert rollout(env, lambda _: ON)[0] == rollout(CostShield(make()), lambda _: ON)[0]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda env, action: env.step(1 - action), "changes or repeats the actions"),
        (lambda env, action: [env.step(action), env.step(action)][1], "changes or repeats"),
        (lambda env, action: (np.zeros(17), *env.step(action)[1:]), "changes observations"),
    ],
)
def test_an_undeclared_harmful_wrapper_is_caught_at_once(step, cause):
    class Meddler(gym.Wrapper):
        def step(self, action):
            return step(self.env, action)

    with pytest.raises(RuntimeError, match=cause):
        play(CostShield(Meddler(make())), [1.0] * 3, [OFF])


def test_steps_taken_during_reset_are_caught():
    class WarmUp(gym.Wrapper):
        def reset(self, **arguments):
            self.env.reset(**arguments)
            return self.env.step(ON)[0], {}

    with pytest.raises(RuntimeError, match="takes steps during reset"):
        CostShield(WarmUp(make())).reset()


def test_other_misuse_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="put Autoreset above"):
        Frugal(gym.wrappers.Autoreset(make()))
    for make_agent in (agents.MPC, partial(agents.load, "ppo")):
        with pytest.raises(ValueError, match="NormalizeObservation changes them"):
            make_agent(gym.wrappers.NormalizeObservation(make()))
    with pytest.raises(TypeError, match="no slak; it takes slack"):
        CostShield(make(), slak=1)


def test_going_behind_the_wrapper_is_caught():
    env = CostShield(make())
    env.reset(seed=0)
    env.unwrapped.reset()
    with pytest.raises(RuntimeError, match="behind CostShield"):
        env.step(OFF)


@pytest.mark.parametrize(
    ("layer", "name", "value"),
    [
        (AdaptiveOnlineSwitching, "delta", 0),
        (AdaptiveOnlineSwitching, "gamma", np.nan),
        (AdaptiveOnlineSwitching, "observe_budget", True),
        (CostShield, "slack", -0.1),
        (CostShield, "allowance", -1),
        (CostShield, "baseline", "lazy"),
        (CostShield, "baseline", 3),
        (CostShield, "baseline", agents.Greedy),
        (CostShield, "strict", "false"),
        (CostShield, "observe", "both"),
        (DART, "epsilon", 0),
        (Frugal, "k", 0),
    ],
)
def test_a_bad_argument_is_named(layer, name, value):
    with pytest.raises(ValueError, match=name):
        layer(make(), **{name: value})


def test_an_environment_without_a_problem_is_told_what_to_add():
    with pytest.raises(TypeError, match=r"`problem` attribute.*minimize"):
        CostShield(gym.make("CartPole-v1"))
