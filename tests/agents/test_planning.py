import gymnasium as gym
import numpy as np
import pytest
from support import (
    baseline_path,
    distance,
    every_dispatch,
    hitting,
    make,
    random_case,
    random_fleet,
    split_cost,
)

from soo_gym import Fleet, agents

AGENTS = {
    "greedy": agents.Greedy,
    "work_function": agents.WorkFunction,
    "hysteresis": agents.Hysteresis,
}


@pytest.mark.parametrize(
    ("agent", "ratio"),
    [
        (agents.Greedy, 1.4154),
        (agents.WorkFunction, 1.265),
        (agents.Hysteresis, 1.104),
        (agents.MPC, 1.0076),
    ],
)
@pytest.mark.parametrize("mode", ["binary", "level"])
def test_cost_on_the_test_split(agent, ratio, mode):
    assert split_cost(agent, action_mode=mode) / 16276.33 == pytest.approx(ratio, abs=5e-4)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("seed", range(8))
def test_baselines_follow_their_definitions_in_each_new_episode(name, seed):
    _, fleet, loads, _ = random_case(seed, steps=40)
    env = make(fleet=fleet, action_mode="index")
    agent = AGENTS[name](env)
    for series in (loads, loads[::-1]):
        observation, _ = env.reset(options={"net_load": series})
        for t, expected in enumerate(baseline_path(name, fleet, series)):
            observation, *_, info = env.step(agent.predict(observation, episode_start=t == 0)[0])
            assert (info["dispatch"] == expected).all()


@pytest.mark.parametrize("seed", range(12))
def test_mpc_starts_the_best_plan_from_any_dispatch(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, size=3, uniform=seed % 2 == 0)
    env, every = make(fleet=fleet, forecast_steps=4), every_dispatch(fleet)
    loads = rng.uniform(0, fleet.capacity, 5)
    observations = np.hstack([every, np.tile(loads / fleet.capacity, (8, 1))])
    actions = agents.MPC(env, horizon=2).predict(observations)[0]
    matrix, values = distance(fleet, every[:, None], every), np.zeros(8)
    for load in loads[2::-1]:
        values = hitting(fleet, load, every) + (matrix + values).min(axis=1)
    chosen = (matrix + values)[np.arange(8), actions @ [4, 2, 1]]
    np.testing.assert_allclose(chosen, (matrix + values).min(axis=1), rtol=1e-6)


def test_mpc_plans_for_a_fleet_without_a_table_nearly_as_a_milp_does():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(0.5, 1.5, 15)
    fleet = Fleet(sizes * rng.uniform(0.5, 1, 15), sizes, sizes * rng.uniform(1, 3, 15))
    loads = fleet.capacity * (0.5 + 0.4 * np.sin(np.arange(8) / 2))
    envs, costs = gym.make_vec("MicrogridDispatch-v0", 2, fleet=fleet, forecast_steps=3), []
    for agent in (agents.MPC(envs), agents.MPC(envs, gap=0), agents.Greedy(envs)):
        observations, _ = envs.reset(options={"net_load": loads})
        costs.append(0.0)
        for _ in loads:
            observations, rewards, *_ = envs.step(agent.predict(observations)[0])
            costs[-1] -= rewards.sum()
    priced, exact, greedy = costs
    assert priced == pytest.approx(exact, rel=0.02) and priced < 0.95 * greedy


@pytest.mark.parametrize("size", [4, 20])
def test_merit_order_is_hysteresis_over_the_levels(size):
    arguments = {"fleet": random_fleet(np.random.default_rng(1), size, False), "episode_steps": 96}
    levels = split_cost(agents.Hysteresis, action_mode="level", **arguments)
    assert split_cost(agents.MeritOrder, **arguments) == pytest.approx(levels)


def test_an_observation_of_another_environment_is_refused():
    with pytest.raises(ValueError, match="must have 17 values"):
        agents.Greedy().predict(np.zeros(9))
