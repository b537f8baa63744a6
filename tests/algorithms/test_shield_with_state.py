"""CostShield on the hybrid plant. Costs are recomputed from the applied actions."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import diesels
from shield_support import ledgers, random_plant, running_costs

from soo_gym import Plant, algorithms, wrappers
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.wrappers import CostShield, vector

pytestmark = pytest.mark.filterwarnings("ignore:.*(plant|invalid advice)")
ID, ROUNDING = "HybridMicrogrid-v0", 1e-2  # of float32 requests, in totals of 10⁴ and more
OFF = np.array([-1] * 6 + [1], dtype=np.float32)


def make(plant=None, **arguments):
    return gym.make(ID, plant=plant, forecaster="exact", **arguments)


def random_case(seed, steps=80):
    """Advice comes in stretches: sensible, charging, random, dead, saturated and invalid."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, odd_costs=seed % 3 == 0, both=seed % 2)
    wave = np.sin(np.arange(steps) / rng.uniform(1, 8)) + rng.normal(0, 0.3, steps)
    loads = plant.total_capacity * (0.3 + 0.5 * wave)
    available = np.repeat(rng.random((steps, plant.size)) > 0.1, 3, axis=0)[:steps]
    rules = [alone(plant, name, loads, available) for name in ("load_following", "cycle_charging")]
    ones = np.ones_like(rules[0])
    kinds = np.stack([*rules, *rules, rng.uniform(-1, 1, ones.shape), -ones, ones, ones * np.nan])
    picked = np.repeat(rng.integers(0, 8, steps), rng.integers(1, 20))[:steps]
    return rng, plant, loads, available, kinds[picked, np.arange(steps)].astype(np.float32)


def alone(plant, rule, loads, available):
    """The actions of a named rule on the baseline's copy of the plant."""
    problem, actions = HybridProblem(plant), []
    state = problem.start
    for problem.load, problem.available in zip(loads.tolist(), available.tolist(), strict=True):
        actions.append(problem.baselines[rule](state))
        state = (problem.baseline_copy or problem).transition(state, actions[-1])[0]
    return np.array(actions)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_at_every_step(seed):
    rng, plant, loads, available, advice = random_case(seed)
    slack, allowance = rng.choice([0, 0.05, 0.5]), [0, 100, None][rng.integers(3)]
    rule, observe = (
        rng.choice(["load_following", "cycle_charging"]),
        rng.choice(["proposed", "applied"]),
    )
    limit = [None, 0.0, 0.5][rng.integers(3)]
    env = CostShield(make(plant), slack, allowance, rule, observe=observe, max_unserved=limit)
    env.reset(options={"net_load": loads, "available": available})
    allowance = env.guarantee().bound
    infos = [env.step(action)[-1] for action in advice]
    applied, own = [x["applied_action"] for x in infos], alone(plant, rule, loads, available)
    spent, shed = ledgers(plant, loads, applied, available).cumsum(axis=1)
    trusted, unserved = ledgers(plant, loads, own, available, longer=True).cumsum(axis=1)
    assert (spent <= (1 + slack) * trusted + allowance + ROUNDING).all()
    assert [info["total_cost"] for info in infos] == pytest.approx(spent)
    assert [info["baseline_cost"] for info in infos] == pytest.approx(trusted)
    guarantee = env.guarantee()
    assert (guarantee.robust, guarantee.max_unserved) == (True, limit)
    assert guarantee.invalid_steps == np.isnan(advice[:, 0]).sum()
    if limit is not None:
        assert (shed <= unserved + limit + 1e-5).all()
        reported = guarantee.unserved, guarantee.unserved_bound
        assert reported == pytest.approx((shed[-1], unserved[-1] + limit), abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_does_what_each_episode_does_alone(seed):
    rng, plant, loads, available, advice = random_case(seed, steps=50)
    advice = np.stack([advice, advice[::-1], rng.permutation(advice)], axis=1)
    options = {"net_load": loads, "available": available}
    settings = {"observe_budget": True, "max_unserved": 0.3 if seed > 2 else None}
    envs = vector.CostShield(gym.make_vec(ID, 3, plant=plant, forecaster="exact"), **settings)
    envs.reset(options=options)
    batch = [envs.step(actions) for actions in advice]
    for i in range(3):
        env = CostShield(make(plant), **settings)
        env.reset(options=options)
        for actions, (observations, rewards, _, _, infos) in zip(advice, batch, strict=True):
            observation, reward, _, _, info = env.step(actions[i])
            assert (reward, info["override_reason"]) == (rewards[i], infos["override_reason"][i])
            assert observation == pytest.approx(observations[i])
        for name in ("allowance_needed", "invalid_steps", "unserved")[: 2 + (seed > 2)]:
            batched = getattr(envs.guarantee(), name)[i]
            assert getattr(env.guarantee(), name) == pytest.approx(batched)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_every_episode_of_a_batch_starts_with_clear_ledgers(mode):
    envs = gym.make_vec(ID, 4, forecaster="exact", episode_steps=7, autoreset_mode=mode)
    envs, paid = vector.CostShield(envs), np.zeros(4)
    envs.reset(seed=0), envs.action_space.seed(0)
    for _ in range(30):
        _, rewards, _, ended, info = envs.step(envs.action_space.sample())
        paid -= rewards
        if ended.all():
            assert info.get("final_info", info)["total_cost"] == pytest.approx(paid)
            paid[:] = 0


def least_headroom_under_attack(seed, steps=40):
    """Each round, the load, outage and advice that leave least, with the reserve as computed."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, both=seed % 2)
    problem = HybridProblem(plant)
    shield = algorithms.CostShield(problem, slack=0.01, allowance=1000)
    shield.reset()
    shield._scale = 1e9  # it never gives up on the advice, so only the budget stops it

    def play(shield, move):
        problem.load, problem.available, advice = move
        return shield.step(advice)

    def headroom_after(move):
        trial = copy.deepcopy(shield, {id(problem): problem})
        play(trial, move)
        reserve = problem.reserve(trial.applied.position, trial.baseline.position)
        return trial.guarantee().bound - trial.applied.total - 0.9 * reserve

    moves, applied = [], []
    for _ in range(steps):
        loads = (rng.uniform(-0.3, 1.2, 8) * plant.total_capacity).tolist()
        available = (rng.random((8, plant.size)) > 0.1).tolist()
        advice = rng.uniform(-1, 1, (8, plant.size + 1)).astype(np.float32)
        moves.append(min(zip(loads, available, advice, strict=True), key=headroom_after))
        applied.append(play(shield, moves[-1]))
    loads, available, _ = map(np.array, zip(*moves, strict=True))
    trusted = running_costs(
        plant, loads, alone(plant, "load_following", loads, available), available, longer=True
    )
    return (1.01 * trusted + 1000 - running_costs(plant, loads, applied, available)).min()


def test_an_adversary_that_reads_the_shields_state_nears_the_bound_but_never_passes_it():
    headroom = [least_headroom_under_attack(seed) for seed in range(5)]
    assert min(headroom) >= -ROUNDING
    assert np.median(headroom) < 100


def test_with_a_smaller_reserve_the_same_adversary_passes_it(monkeypatch):
    true = HybridProblem.reserve
    monkeypatch.setattr(HybridProblem, "reserve", lambda *arguments: 0.5 * true(*arguments))
    assert any(least_headroom_under_attack(seed) < -1 for seed in range(5))


def test_advice_and_a_policy_as_baseline_each_pay_what_they_would_alone():
    def policy(threshold):  # it reads the battery, so it must be shown its own
        return lambda seen: np.array(
            [1, 1, 1 if seen[18] < threshold else -1, -1, -1, -1, 0.5 - seen[18]]
        )

    def total(env, policy):
        observation, paid = env.reset(seed=0)[0], 0.0
        for _ in range(100):
            observation, reward, _, _, info = env.step(policy(observation))
            paid -= reward
        return paid, info

    paid, info = total(CostShield(make(), baseline=policy(0.4)), policy(-1))
    assert info["baseline_cost"] == pytest.approx(total(make(), policy(0.4))[0])
    assert info["advice_cost"] == pytest.approx(total(make(), policy(-1))[0])
    assert paid <= 1.05 * info["baseline_cost"] + 5000


def test_the_lights_stay_on_if_the_budget_allows():
    env = CostShield(make())
    env.reset(options={"net_load": [2.2]})
    info = env.step([-1, -1, -1, -1, -1, 1, 1])[-1]  # one generator of 2 MW
    assert (info["override_reason"], info["unserved"]) == ("lights_on", 0)
    assert info["dispatch"].tolist() == [1, 0, 0, 0, 0, 1]

    env = CostShield(make(), lights_on=False)
    env.reset(options={"net_load": [2.2]})
    info = env.step([-1, -1, -1, -1, -1, 1, 1])[-1]
    assert (info["overridden"], info["unserved"]) == (False, pytest.approx(0.2))

    # Where the baseline sheds too, a start is dearer than the 50 that it saves.
    for allowance, reason, unserved in ((0, "", 0.1), (1000, "lights_on", 0)):
        env = CostShield(make(), allowance=allowance, baseline=lambda observation: OFF)
        env.reset(options={"net_load": [0.1]})
        info = env.step(OFF)[-1]
        assert (info["override_reason"], info["unserved"]) == (reason, unserved)


def test_after_a_detour_it_steers_back_to_the_state_of_the_advices_copy():
    env = CostShield(make())
    env.reset(options={"net_load": [0.1] + [1.0] * 12})
    env.step(OFF)
    reasons = [env.step([-1, -1, -1, -1, -1, 1, 1])[-1]["override_reason"] for _ in range(12)]
    assert (reasons[0], reasons[-1]) == ("catching_up", "")


def test_with_both_minimum_times_the_baselines_copy_runs_longer_and_the_statement_says_so():
    unit = {"capacity": 2, "marginal_cost": 250, "no_load_cost": 40}
    plant = Plant(unit | {"min_up_hours": 1, "min_down_hours": 0.75})
    seen = []

    def rule(observation):
        seen.append(observation)
        return [1 if observation[4] > 0 else -1, 0]

    for baseline in (None, rule):
        env = CostShield(make(plant), baseline=baseline)
        env.reset(options={"net_load": [1.0] + [0.0] * 9})
        info = [env.step([-1, 0])[-1] for _ in range(10)][-1]
        assert info["baseline_cost"] == 62.5 + 10 * (4 + 3 - 1)
    assert all(map(env.observation_space.contains, seen))
    assert env.guarantee().robust
    assert "longer" in env.guarantee().statement
    assert "1.5 h" in env.guarantee().statement
    assert "longer" not in CostShield(make()).guarantee().statement


def test_a_saved_shield_that_had_no_bound_gets_one_from_where_it_stands():
    problem = HybridProblem(diesels(min_down_hours=1))
    shield = algorithms.CostShield(problem, allowance=100)
    shield.reset()
    state = shield.state()
    state["applied"]["total"] = 700.0
    with pytest.raises(ValueError, match="more than its bound"):
        shield.restore(state)
    del state["budget"], state["investment"]
    shield.restore(state)
    assert (shield.guarantee().bound, shield.guarantee().added) == (700, 600)


@pytest.mark.parametrize(("limit", "shed"), [(None, 3.75), (7.5, 3.75), (7.4, 0)])
def test_max_unserved_refuses_a_stop_whose_rest_could_shed_too_much(limit, shed):
    """It would rest for 15 more steps, in which the baseline's could make 7.5 MWh."""
    plant = Plant({"capacity": 2, "marginal_cost": 250, "min_down_hours": 4})
    env = CostShield(make(plant), 0, 1e6, lambda observation: [1, 0], max_unserved=limit)
    env.reset(options={"net_load": [1.0, 0.0] + [1.0] * 20})
    assert sum(env.step([-1 if t == 1 else 1, 0])[-1]["unserved"] for t in range(22)) / 4 == shed
    assert ("MWh" in str(env.guarantee())) == (limit is not None)


@pytest.mark.parametrize(
    "name",
    ["FollowThePrediction", "AdaptiveOnlineSwitching", "DART", "AdaptiveOnlineBalancedDescent"],
)
def test_the_other_layers_refuse_it_and_name_cost_shield(name):
    for layer, target in (
        (getattr(wrappers, name), make()),
        (getattr(vector, name), gym.make_vec(ID, 2, forecaster="exact")),
        (getattr(algorithms, name), HybridProblem()),
    ):
        with pytest.raises(ValueError, match=f"{name}.*state.*CostShield"):
            layer(target)


@pytest.mark.parametrize("seed", range(6))
def test_measurements_enter_the_bound_and_a_restored_shield_continues_alike(seed):
    rng, plant, loads, available, advice = random_case(seed, steps=40)
    problem = HybridProblem(plant)
    shield, twin = (
        algorithms.CostShield(problem, slack=0, allowance=200, max_unserved=0.2) for _ in range(2)
    )
    shield.reset()
    for load, row, action in zip(
        loads.tolist(), available.tolist(), np.nan_to_num(advice), strict=True
    ):
        problem.load, problem.available = load, row
        twin.restore(shield.state())
        applied = shield.step(action)
        assert np.array_equal(applied, twin.step(action))
        running = problem.describe(shield.applied.position) ^ (rng.random(plant.size) < 0.1)
        stored = plant.battery.energy * rng.random() if rng.random() < 0.2 else None
        real = problem.happened(shield.applied.previous, applied, running, stored)
        planned = problem.step(shield.applied.previous, applied)
        shed = (real.unserved - planned.unserved) * problem.step_hours
        shield.amend(real.state, real.hitting + real.switching - shield.applied.cost, shed)
        assert shield.guarantee().unserved <= shield.guarantee().unserved_bound + 1e-5
        assert shield.applied.total <= shield.guarantee().bound + ROUNDING
    assert shield.guarantee().added > 0


def test_a_pickled_shield_continues_alike():
    env = CostShield(make())
    env.reset(seed=0), env.step(-OFF)
    twin = pickle.loads(pickle.dumps(env))
    assert [env.step(OFF)[1] for _ in range(9)] == [twin.step(OFF)[1] for _ in range(9)]
