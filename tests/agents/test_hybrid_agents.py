"""The hybrid plant's agents, and the operator's figures for them."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import HYBRID, STORE, UNIT, awkward_plant, diesels, on_loads, paid, play, wavy

from soo_gym import Plant, agents, hybrid_optimum
from soo_gym.training import evaluate

PLANNERS = agents.LoadFollowing, agents.CycleCharging, agents.Greedy, agents.MPC


def test_the_costs_on_the_test_split():
    envs = gym.make_vec(HYBRID, 22, split="test", in_order=True)
    following, charging, planning, shipped = (
        paid(play(envs, agent, seed=0))
        for agent in (
            *(kind(envs) for kind in PLANNERS[:2]),
            agents.MPC(envs),
            agents.load("hybrid"),
        )
    )
    assert following == pytest.approx(1_479_171, abs=1)
    assert charging == pytest.approx(1_440_311, abs=1)
    assert shipped < planning < 1.025 * 1_379_578


def test_load_following_uses_the_battery_and_then_the_fewest_generators():
    env = on_loads(None, np.array([-4, 2, 4, 8.0, 4, 4, 4, 4]))
    infos = play(env, agents.LoadFollowing(env))
    assert [info["dispatch"].sum() for info in infos] == [0, 0, 2, 4, 4, 4, 2, 2]
    assert max(info["unserved"] for info in infos) < 1e-5


def test_cycle_charging_runs_until_the_battery_is_nearly_full():
    env = on_loads(Plant(UNIT, STORE), np.ones(7))
    infos = play(env, agents.CycleCharging(env))
    assert [info["stored_energy"] for info in infos] == [0.25, 0.5, 0.75, 1, 0.75, 0.5, 0.25]


@pytest.mark.parametrize("seed", range(10))
def test_no_action_is_cheaper_than_greedys(seed):
    rng = np.random.default_rng(seed)
    plant = awkward_plant(rng)
    env = on_loads(plant, wavy(rng, plant, 8))
    observation, _ = env.reset(seed=seed)
    greedy, problem = agents.Greedy(env), env.unwrapped.problem
    every = list(product(*[(-1, 1)] * plant.size, (-1, 0, 0.3, 1)))
    for _ in range(8):
        state, action = env.unwrapped.decision, greedy.predict(observation)[0]
        least = min(problem.transition(state, each)[1] for each in every)
        assert problem.transition(state, action)[1] <= least + 0.01
        observation = env.step(rng.uniform(-1, 1, plant.size + 1))[0]


@pytest.mark.parametrize("seed", range(6))
def test_no_agent_beats_the_lower_bound(seed):
    rng = np.random.default_rng(seed)
    plant = awkward_plant(rng)
    loads = wavy(rng, plant, 16)
    env = on_loads(plant, loads)
    costs = [paid(play(env, kind(env), seed=seed)) for kind in PLANNERS]
    bound = hybrid_optimum(loads, plant, env.unwrapped.episode_availability()).lower_bound
    assert min(costs) >= bound * (1 - 1e-9) > 0


def test_mpc_charges_for_a_peak_that_it_sees_coming():
    env = on_loads(Plant(UNIT, STORE | {"wear_cost": 90}), np.array([1, 1, 1, 1, 4, 4.0]))
    short = [sum(x["unserved"] for x in play(env, agents.MPC(env, steps))) for steps in (0, 5)]
    assert short == pytest.approx([4, 0], abs=1e-5)


def test_mpc_values_the_energy_left_at_its_horizon():
    env = on_loads(None, np.full(12, 1.0))
    assert play(env, agents.MPC(env, 1))[0]["generation"] == 2


@pytest.mark.parametrize("kinds", [1, 40])
def test_mpc_runs_a_large_plant(kinds):
    small = vars(diesels().kinds[0]) | {"count": 80 // kinds, "capacity": 0.15, "min_output": 0.04}
    small |= {"no_load_cost": 12, "start_cost": 8, "outage_rate": 0.05}
    plant = Plant([small | {"marginal_cost": 230 + i} for i in range(kinds)], Plant().battery)
    env = on_loads(plant, 3 + 3 * np.sin(np.arange(48) / 3))
    planned, followed = (
        paid(play(env, x(env), seed=0)) for x in (agents.MPC, agents.LoadFollowing)
    )
    assert planned < 1.02 * followed


def test_agents_refuse_the_wrong_environment():
    with pytest.raises(ValueError, match=r"LoadFollowing.*HybridMicrogrid-v0"):
        agents.LoadFollowing(gym.make("MicrogridDispatch-v0"))
    with pytest.raises(ValueError, match="plant with state"):
        agents.Hysteresis(on_loads(None, np.ones(3)))
    with pytest.raises(ValueError, match="battery"):
        agents.load("hybrid", gym.make(HYBRID, plant={"battery": None}))


def test_the_operators_figures():
    unit = UNIT | {"no_load_cost": 40, "start_cost": 5}
    plant, loads = Plant(unit, STORE | {"wear_cost": 8}), np.array([-3, 1, 4, 0, 2.0])
    settings = {"data": loads, "split": "all", "episode_steps": 5, "forecaster": "exact"}
    row = evaluate("load_following", "none", env=HYBRID, plant=plant, **settings).iloc[0]
    expected = {"generated_mwh": 1, "starts": 2, "running_hours": 0.5, "battery_cycles": 0.5}
    expected |= {
        "spilled_mwh": 0.25,
        "unserved_mwh": 0.25,
        "fuel": 120,
        "switching": 10,
        "saving": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_an_agent_fits_its_plant_under_other_names():
    kind = vars(diesels().kinds[0])
    kinds = [kind | {"name": "north", "count": 2}, kind | {"name": "south", "count": 4}]
    env = gym.make(HYBRID, plant=Plant(kinds, Plant().battery))
    assert agents.load("hybrid", env).predict(env.reset(seed=0)[0])[0] in env.action_space


def test_another_plant_is_refused_with_the_keys_that_differ():
    kind, battery = vars(diesels().kinds[0]), vars(Plant().battery) | {"power": 3}
    with pytest.raises(ValueError, match=r"with battery\.power=4\.0, not 3\.0$"):
        agents.load("hybrid", gym.make(HYBRID, plant=Plant([kind], battery)))
    with pytest.raises(ValueError, match=r"with generator\[0\]\.start_cost=100\.0, not 5\.0$"):
        agents.load(
            "hybrid", gym.make(HYBRID, plant=Plant([kind | {"start_cost": 5}], Plant().battery))
        )
