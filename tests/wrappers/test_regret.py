"""RegretReward against costs worked out by brute force."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ID, OFF, ON, every_dispatch, hitting, make, play, random_case, step_costs

from soo_gym import wrappers
from soo_gym.envs.descriptions import described
from soo_gym.wrappers import CostShield, Frugal, RegretReward

MODES = ["NextStep", "SameStep", "Disabled"]


@pytest.mark.parametrize("seed", range(12))
def test_it_takes_away_a_cost_that_no_action_changes(seed):
    rng, fleet, loads, advice = random_case(seed, 30)
    env, removed = RegretReward(make(fleet=fleet), scale=2), []
    for path in (advice, rng.integers(0, 2, advice.shape)):
        played, costs = play(env, loads, path), step_costs(fleet, loads, path)
        assert played["hitting_cost"] + played["switching_cost"] == pytest.approx(costs)
        assert played["total_cost"] == pytest.approx(costs.cumsum())
        removed.append(2 * played["reward"] + costs)
    assert removed[0] == pytest.approx(removed[1])
    choices = every_dispatch(fleet) if fleet.uniform else fleet.levels
    assert removed[0] == pytest.approx([hitting(fleet, load, choices).min() for load in loads])


def test_the_default_scale_follows_the_units_of_cost():
    assert RegretReward(make()).scale == pytest.approx(9.6)
    dear = make(fuel_costs=[100, 200], switching_costs=800, shortfall_penalty=300)
    cheap = make(fuel_costs=[1, 2], switching_costs=8, shortfall_penalty=3)
    rewards = [play(RegretReward(env), [3, 1], [[1, 1], [0, 0]])["reward"] for env in (dear, cheap)]
    assert rewards[0] == pytest.approx(rewards[1])


def test_learning_from_the_advice_gives_the_rewards_of_playing_alone():
    _, fleet, loads, advice = random_case(3)
    shield = CostShield(make(fleet=fleet), allowance=1, override_penalty=5)
    env = RegretReward(shield, scale=1, learn_from="advice")
    alone = play(RegretReward(make(fleet=fleet), scale=1), loads, advice)
    for _ in range(2):
        inside = play(env, loads, advice)
        assert inside["reward"] + 5 * inside["overridden"] == pytest.approx(alone["reward"])
    assert inside["overridden"].any() and inside["total_cost"][-1] < alone["total_cost"][-1]


@pytest.mark.parametrize("name", [each.name for each in described()])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("learn_from", [None, "applied", "advice"])
def test_a_batch_equals_separate_environments(name, mode, learn_from):
    def wrap(env, module=wrappers):
        if learn_from is None:
            return module.RegretReward(env)
        return module.RegretReward(module.CostShield(env), learn_from=learn_from)

    ours = wrap(gym.make_vec(name, 2, episode_steps=4, autoreset_mode=mode), wrappers.vector)
    theirs = gym.make_vec(name, 2, "sync", {"autoreset_mode": mode}, [wrap], episode_steps=4)
    for envs in (ours, theirs):
        envs.reset(seed=0)
    ours.action_space.seed(0)
    for step in range(11):
        actions = ours.action_space.sample()
        (_, got, _, ended, info), (_, expected, _, _, other) = (
            ours.step(actions),
            theirs.step(actions),
        )
        assert got == pytest.approx(expected, abs=1e-9)
        for mine, reference in [(info, other), (info.get("final_info"), other.get("final_info"))]:
            if reference and "total_cost" in reference:
                mask = reference["_total_cost"]
                assert (mine["_total_cost"] == mask).all()
                assert mine["total_cost"][mask] == pytest.approx(reference["total_cost"][mask])
        mask = np.array([step == 1, False]) | (ended & (mode == "Disabled"))
        if mask.any():
            for envs in (ours, theirs):
                envs.reset(options={"reset_mask": mask.copy()})


def test_statistics_below_it_and_frugal_above_it_keep_true_costs():
    env = Frugal(RegretReward(gym.wrappers.RecordEpisodeStatistics(make())), k=2)
    env.reset(options={"net_load": [2.0, 2.0]})
    _, reward, _, _, info = env.step([1, 0, 0, 0, 0, 0])
    assert (reward, info["episode"]["r"], env.guarantee().total_cost) == (-8 / 9.6, -10, 10)


def test_it_works_on_a_general_problem_and_is_a_proper_wrapper():
    env = RegretReward(gym.make("SmoothedOptimization-v0"))
    env.reset(seed=0)
    problem = env.unwrapped.problem
    _, reward, _, _, info = env.step(problem.encode(problem.minimize(())))
    assert reward * env.scale == pytest.approx(-info["switching_cost"], abs=1e-5)
    env = RegretReward(make(), scale=3)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    for copy in (pickle.loads(pickle.dumps(env)), gym.make(env.spec)):
        assert play(copy, [0, 0], [ON, OFF])["reward"].tolist() == [-57 / 3, -48 / 3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RegretReward(make(), scale=0), "scale"),
        (lambda: RegretReward(make(), learn_from="advice"), "needs a safety layer"),
        (lambda: RegretReward(make(), learn_from="policy"), "learn_from"),
        (lambda: RegretReward(Frugal(make())), "put Frugal above"),
        (lambda: RegretReward(RegretReward(make())), "already"),
        (lambda: RegretReward(gym.wrappers.Autoreset(make())), "put Autoreset above"),
        (lambda: RegretReward(gym.make("CartPole-v1")), "problem"),
        (lambda: RegretReward(gym.make_vec(ID, 2)), "wrappers.vector"),
        (lambda: wrappers.vector.RegretReward(gym.make_vec(ID, 2, "sync")), "native"),
    ],
)
def test_misuse_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("wrapper", [wrappers.vector.RegretReward, wrappers.vector.Frugal])
def test_a_list_of_infos_is_refused(wrapper):
    with pytest.raises(ValueError, match="above DictInfoToList"):
        wrapper(gym.wrappers.vector.DictInfoToList(gym.make_vec(ID, 2)))


@pytest.mark.parametrize("count", [None, 2])
def test_the_total_cost_is_true_above_a_wrapper_of_rewards(count):
    ours, theirs = (wrappers.vector, gym.wrappers.vector) if count else (wrappers, gym.wrappers)
    env = gym.make_vec(ID, count) if count else make()
    env = ours.RegretReward(theirs.TransformReward(env, lambda reward: reward / 1000))
    env.reset(options={"net_load": [0.0] * 3})
    totals = [env.step([ON] * count if count else ON)[4]["total_cost"] for _ in range(2)]
    assert np.ravel(totals[-1])[0] == 57 + 9


@pytest.mark.parametrize("count", [None, 2])
def test_a_further_cost_cannot_be_learnt_from_the_advice(count):
    ours, theirs = (wrappers.vector, gym.wrappers.vector) if count else (wrappers, gym.wrappers)
    env = gym.make_vec(ID, count) if count else make()
    env = ours.CostShield(theirs.TransformReward(env, lambda reward: 1.1 * reward))
    env = ours.RegretReward(env, learn_from="advice")
    env.reset(options={"net_load": [12.0] * 3})
    with pytest.warns(UserWarning, match="mixed with the advice's cost") as said:
        for _ in range(3):
            env.step([ON] * count if count else ON)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("members", "reward"), [({"cost_unit": 2.0}, -8 / 2), ({"least_cost": lambda: 4.2}, -0.5)]
)
def test_each_of_a_problems_own_members_counts(members, reward):
    env = make()
    vars(env.unwrapped.problem).update(members)
    played = play(RegretReward(env), [2.0], [[1, 0, 0, 0, 0, 0]])
    assert played["reward"] == pytest.approx([reward])
