import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import ID, OFF, ON, make, play, random_case, totals

from soo_gym.algorithms.layer import REASONS
from soo_gym.wrappers import CostShield, Frugal, vector


def test_the_policy_is_asked_only_every_k_rounds():
    env = Frugal(make(episode_steps=10), k=4)
    env.reset(seed=0)
    steps = [env.step(ON) for _ in range(3)]
    assert [(step[4]["rounds"], step[3]) for step in steps] == [(4, False), (4, False), (2, True)]
    for _, reward, _, _, info in steps:
        assert reward == pytest.approx(-(info["hitting_cost"] + info["switching_cost"]))


@pytest.mark.parametrize("seed", range(30))
def test_holding_costs_at_most_the_frugal_factor(seed):
    rng, fleet, loads, advice = random_case(seed, steps=41)
    k = int(rng.integers(1, 6))
    env = Frugal(make(fleet=fleet), k)
    spent = -play(env, loads, advice[::k])["reward"].sum()
    assert spent == pytest.approx(totals(fleet, loads, advice[::k].repeat(k, axis=0)[:41])[-1])
    assert spent == pytest.approx(env.guarantee().total_cost)
    swing = np.maximum(
        fleet.fuel_costs, fleet.shortfall_penalty * fleet.capacities - fleet.fuel_costs
    )
    lipschitz = (swing / fleet.switching_costs).max()
    assert spent <= (1 + (k - 1) * lipschitz) * totals(fleet, loads, advice)[-1] + 1e-9


def test_a_shield_below_acts_in_every_round():
    loads = np.r_[np.zeros(6), np.full(30, 12.0)]
    env = Frugal(CostShield(make()), k=18)
    run, direct = play(env, loads, [OFF] * 2), play(CostShield(make()), loads, [OFF] * 36)
    assert run["total_cost"].tolist() == direct["total_cost"][[17, 35]].tolist()
    assert run["overridden"].all()
    assert env.guarantee().robust


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_equals_single_environments(autoreset):
    native = gym.make_vec(ID, 3, episode_steps=10, autoreset_mode=autoreset)
    native = vector.Frugal(vector.CostShield(native), 4)
    looped = gym.make_vec(
        ID,
        3,
        "sync",
        {"autoreset_mode": autoreset},
        [CostShield, Frugal],
        episode_steps=10,
    )
    native.reset(seed=0)
    looped.reset(seed=0)
    for _ in range(12):
        actions = native.action_space.sample()
        first, second = native.step(actions), looped.step(actions)
        for mine, theirs in zip(first[:4], second[:4], strict=True):
            np.testing.assert_array_equal(mine, theirs)
        mine, theirs = (step[4].get("final_info", step[4]) for step in (first, second))
        for key in {"hitting_cost", "rounds", "overridden", "override_reason"} & theirs.keys():
            np.testing.assert_array_equal(mine[key], theirs[key])


def test_environments_out_of_phase_keep_their_actions_for_k_rounds():
    envs = vector.Frugal(gym.make_vec(ID, 2, autoreset_mode="SameStep"), k=3)
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.array([True, False]), "net_load": [1.0]})
    envs.step([ON, ON])  # the first environment ends after one round
    info = envs.step([OFF, OFF])[4]
    assert (info["dispatch"].sum(axis=1).tolist(), info["rounds"].tolist()) == ([0, 6], [2, 2])
    info = envs.step([ON, OFF])[4]
    assert (info["dispatch"].sum(axis=1).tolist(), info["rounds"].tolist()) == ([0, 0], [1, 1])


def test_numeric_reasons_are_merged_as_the_texts_are():
    found = []
    for text in (True, False):
        envs = gym.make_vec(ID, 3, episode_steps=40)
        envs = vector.Frugal(vector.CostShield(envs, text_info=text))
        envs.reset(seed=0)
        plan = np.random.default_rng(0).integers(0, 2, (10, 3, 6))
        found.append(np.array([envs.step(each)[-1]["override_reason"] for each in plan]))
    assert found[1].dtype.kind in "iu" and found[1].any()
    assert (np.array(REASONS)[found[1]] == found[0]).all()
