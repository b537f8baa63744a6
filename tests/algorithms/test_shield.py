import copy
import json
import re
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from support import (
    OFF,
    ON,
    baseline_path,
    every_dispatch,
    make,
    play,
    random_case,
    random_fleet,
    split_cost,
    totals,
)

from soo_gym import Dispatcher, Fleet, agents, offline_optimum
from soo_gym.algorithms import CostShield as Algorithm
from soo_gym.problems.microgrid.problem import dispatch_problem
from soo_gym.wrappers import CostShield, vector

BASELINES = ["greedy", "work_function", "hysteresis"]


@pytest.mark.filterwarnings("ignore::soo_gym.InvalidAdviceWarning")
@pytest.mark.parametrize("seed", range(90))
def test_the_bound_holds_at_every_step(seed):
    rng, fleet, loads, advice = random_case(seed, steps=120)
    advice = [None if rng.random() < 0.1 * (seed % 2) else action for action in advice]
    slack, allowance = rng.choice([0, 0.05, 0.5]), rng.choice([0, 1, fleet.diameter])
    baseline = BASELINES[seed % 3]
    patience = [None, None, 0, 1000][seed % 4]
    env = CostShield(make(fleet=fleet), slack, allowance, baseline, patience=patience)
    spent = totals(fleet, loads, play(env, loads, advice)["dispatch"])
    bound = (1 + slack) * totals(fleet, loads, baseline_path(baseline, fleet, loads)) + allowance
    assert (spent <= bound + 1e-9).all()
    guarantee = env.guarantee()
    assert (guarantee.bound, guarantee.used) == pytest.approx((bound[-1], spent[-1] / bound[-1]))


def least_headroom_under_attack(seed):
    rng = np.random.default_rng(seed)
    fleet = Fleet(rng.uniform(1, 2, 2), rng.uniform(1, 3, 2), rng.uniform(4, 12, 2))
    baseline = BASELINES[seed % 3]
    problem = dispatch_problem(fleet)
    shield = Algorithm(problem, slack=0.01, baseline=baseline)
    shield.reset()

    def headroom_after(load, advice):
        """Play the round on a copy; what is left once it has returned to the baseline."""
        trial = copy.deepcopy(shield, {id(problem): problem})
        problem.load = load
        trial.step(problem.decode(advice))
        retreat = problem.distance(trial.applied.position, trial.baseline.position)
        trusted = trial.on_advice * fleet.diameter / 4  # worth keeping, to be abused later
        return trial.guarantee().bound - trial.applied.total - retreat - trusted

    loads, path = [], []
    for _ in range(60):
        options = rng.uniform(-0.1, 1.2, 4) * fleet.capacity
        moves = [(float(load), advice) for load in options for advice in every_dispatch(fleet)]
        problem.load, advice = min(moves, key=lambda move: headroom_after(*move))
        loads.append(problem.load)
        path.append(problem.describe(shield.step(problem.decode(advice))))
    loads = np.array(loads)
    bound = 1.01 * totals(fleet, loads, baseline_path(baseline, fleet, loads)) + fleet.diameter
    return (bound - totals(fleet, loads, path)).min() / fleet.diameter


def test_an_adversary_that_reads_the_shields_state_nears_the_bound_but_never_passes_it():
    headroom = [least_headroom_under_attack(seed) for seed in range(9)]
    assert min(headroom) >= -1e-9
    assert np.median(headroom) < 0.1


def test_a_long_episode_in_constant_memory():
    rng, steps = np.random.default_rng(0), 110_000
    loads = 4 + 6 * np.sin(np.arange(steps) / 20) + rng.normal(0, 1, steps)
    advice = np.where(np.arange(steps) // 500 % 2, rng.integers(0, 7, steps), 3).tolist()
    env = CostShield(make(action_mode="level"), baseline="greedy")
    env.reset(options={"net_load": loads})
    applied = np.empty(steps, dtype=int)
    for t, action in enumerate(advice):
        applied[t] = env.step(action)[4]["applied_action"]
        if t == 10_000:
            blocks = sys.getallocatedblocks()
    assert sys.getallocatedblocks() - blocks < 200
    fleet = env.unwrapped.fleet
    greedy = (loads[:, None] > 2 * np.arange(6) + fleet.fuel_costs / 3).astype(np.int8)
    assert (
        totals(fleet, loads, fleet.levels[applied])
        <= 1.05 * totals(fleet, loads, greedy) + 48 + 1e-4
    ).all()


def constant(action):
    return lambda envs: SimpleNamespace(predict=lambda batch: ([action] * len(batch), None))


def at_random(envs):
    envs.action_space.seed(0)
    return SimpleNamespace(predict=lambda batch: (envs.action_space.sample(), None))


def clairvoyant(envs):
    plans = iter(np.stack([offline_optimum(loads).dispatch for loads in envs.episode_loads()], 1))
    return SimpleNamespace(predict=lambda batch: (next(plans), None))


@pytest.mark.parametrize("policy", [clairvoyant, agents.MPC])
def test_good_advice_costs_next_to_nothing(policy):
    assert split_cost(policy, vector.CostShield) <= 1.005 * split_cost(policy)


@pytest.mark.parametrize(
    ("policy", "fault"),
    [
        (constant(OFF), {}),
        (constant(ON), {}),
        (at_random, {}),
        (agents.MPC, {"forecast_noise": 4}),
        (agents.MPC, {"forecast_bias": -4}),
        (agents.MPC, {"forecast_bias": 4}),
    ],
)
def test_bad_advice_costs_little_more_than_the_better_side(policy, fault):
    better = min(split_cost(policy, **fault), split_cost(agents.Hysteresis))
    assert split_cost(policy, vector.CostShield, **fault) <= 1.07 * better


@pytest.mark.parametrize(("patience", "rounds"), [(None, 13), (48, 13), (96, 29), (0, 0)])
def test_patience_is_how_long_a_useless_generator_is_borne(patience, rounds):
    # It is 8 + t behind after t rounds. The shield leaves when that passes the way back, 8,
    # plus half of the patience less the same 8 + t: when 3t > patience - 8.
    env = CostShield(make(), allowance=1000, patience=patience)
    reasons = play(env, np.zeros(40), [[1, 0, 0, 0, 0, 0]] * 40)["override_reason"]
    assert list(reasons) == [""] * rounds + ["following_baseline"] * (40 - rounds)


def test_patience_is_checked_and_saved():
    with pytest.raises(ValueError, match="patience must be"):
        vector.CostShield(gym.make_vec("MicrogridDispatch-v0", 2), patience=-1)
    policy = agents.load("ppo-fitted")
    again = Dispatcher.from_json(Dispatcher(policy, patience=96).to_json(), policy)
    assert json.loads(again.to_json())["arguments"]["patience"] == 96


def test_the_budget_in_the_observation_and_the_charge_for_overrides():
    env = CostShield(make(), slack=0, observe_budget=True, override_penalty=5)
    observation, _ = env.reset(options={"net_load": [0.0, 0.0]})
    assert observation[-1] == 48 / 96
    observation, reward, *_ = env.step([1, 0, 0, 0, 0, 0])  # 9 spent, and 8 set aside to stop it
    assert (observation[-1], reward) == (pytest.approx(31 / 79), -9)
    assert observation in env.observation_space
    _, reward, _, _, info = env.step([1, 1, 1, 0, 0, 0])
    assert (info["override_reason"], info["dispatch"].sum()) == ("over_budget", 1)
    assert (reward, info["total_cost"]) == (-1 - 5, 10)


@pytest.mark.parametrize(("baseline", "ratio"), [("work_function", 3.15), ("hysteresis", 6.3)])
def test_the_stated_bound_against_the_optimum_holds_on_uniform_fleets(baseline, ratio):
    shares = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        problem = dispatch_problem(fleet := random_fleet(rng, uniform=True))
        shield, loads, path = Algorithm(problem, baseline=baseline), [], []
        shield.reset()
        for _ in range(300):  # the load leaves as soon as the baseline has come, its worst case
            problem.load = 0.0 if shield.baseline.position else float(fleet.capacities[0]) / 2
            loads.append(problem.load)
            path.append(problem.describe(shield.step(shield.baseline.position)))
        stated = re.search(
            r"≤ (\S+) × the hindsight optimum \+ (\S+), plus (\S+)", str(shield.guarantee())
        )
        factor, allowance, ties = map(float, stated.groups())
        assert factor == ratio
        bound = factor * offline_optimum(loads, fleet=fleet).cost + allowance + 300 * ties
        shares.append(totals(fleet, np.array(loads), path)[-1] / bound)
    assert 0.6 < max(shares) <= 1


def test_no_bound_against_the_optimum_is_stated_where_none_is_proved():
    assert re.search(r"6\.3 × .*optimum.* 48.* 0\.00013", str(CostShield(make()).guarantee()))
    for env in (CostShield(make(), baseline="greedy"), CostShield(make(capacities=range(1, 7)))):
        assert "optimum" not in env.guarantee().statement


@pytest.mark.parametrize(("limit", "shed"), [(None, 1.0), (0.6, 0.5), (0, 0)])
def test_max_unserved_on_a_fleet(limit, shed):
    env = CostShield(make(), allowance=1000, baseline="greedy", max_unserved=limit)
    env.reset(options={"net_load": [1.0] * 4})
    assert sum(not env.step([0] * 6)[-1]["dispatch"].any() for _ in range(4)) / 4 == shed
    assert env.guarantee().unserved == (None if limit is None else shed)
