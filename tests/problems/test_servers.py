"""ServerScaling-v0: its costs, its exact actions, its optimum and its batch form."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import linprog

from soo_gym import wrappers
from soo_gym.agents import Greedy
from soo_gym.agents.descent import BalancedDescent
from soo_gym.algorithms.balance import balancer
from soo_gym.data import Site, load_site
from soo_gym.problems.servers import ServerProblem

ID = "soo_gym:ServerScaling-v0"


def run(env, agent, **options):
    observation, _ = env.reset(options=options)
    infos, truncated = [], False
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    return infos


def test_gymnasium_checker():
    check_env(gym.make(ID).unwrapped)


def test_stable_baselines_checker():
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(ID))


def test_costs_observations_and_rendering():
    env = gym.make(ID, capacity=8, forecast_steps=1, render_mode="ansi")
    observation, _ = env.reset(options={"demand": [5, 1, 10, -3]})
    assert observation.tolist() == [0, 5 / 8, 1 / 8]
    steps = [env.step([action]) for action in (0, -0.5, 1, -1)]
    assert [step[4]["servers"] for step in steps] == [4, 2, 8, 0]
    assert [step[4]["hitting_cost"] for step in steps] == [3, 1, 6, 0]
    assert [step[1] for step in steps] == [-19, -9, -30, -32]
    assert [step[3] for step in steps] == [False, False, False, True]
    assert steps[0][0].tolist() == [0.5, 1 / 8, 10 / 8]
    assert env.render() == "step 4: 0.00 MW of servers on for a demand of -3.00 MW"


def test_the_series_is_demand_or_else_net_load():
    def played(data):
        return gym.make(ID, data=data, split="all", episode_steps=2).unwrapped

    assert played(None).episode_loads()[0].tolist() == load_site().demand[:2].tolist()
    both = Site(net_load=np.array([1.0, 2.0]), demand=np.array([3.0, 5.0]))
    assert played(both).episode_loads().tolist() == [[3, 5]]
    assert played([1, 2]).episode_loads().tolist() == [[1, 2]]
    assert [played(data).problem.capacity for data in (None, both, [1, 2])] == [12, 5, 2]


def test_seeded_trajectory():
    env = gym.make(ID, forecast_steps=2, forecast_noise=0.5)
    env.reset(seed=7)
    steps = [env.step([action]) for action in (-0.5, 0.25, 0)]
    assert [step[1] for step in steps] == pytest.approx(
        [-12.006766, -22.602159, -9.038564], abs=1e-5
    )
    assert steps[-1][0].tolist() == pytest.approx([0.5, 0.219322, 0.265792, 0.229994], abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"capacity": 0}, "capacity must be a finite number > 0"),
        ({"idle_cost": -1}, "idle_cost"),
        ({"shortfall_penalty": np.inf}, "shortfall_penalty"),
        ({"switching_cost": np.nan}, "switching_cost"),
        ({"data": [-1.0, 0.0]}, "no positive demand"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **arguments)


@pytest.mark.parametrize("action", [[1.5], [np.nan], 0.0, [0, 0], None])
def test_a_bad_action_changes_nothing(action):
    env = gym.make(ID, capacity=8)
    env.reset(options={"demand": [5]})
    with pytest.raises(ValueError, match="action must be"):
        env.step(action)
    assert env.step([0])[1] == -19


@pytest.mark.parametrize("capacity", [12, 0.1, 7.3e5])
def test_every_decision_has_an_exact_action(capacity):
    rng = np.random.default_rng(0)
    problem = ServerProblem(capacity, 1, 3, 4, batch_size=5000)
    problem.load = rng.uniform(-0.1, 1.1, 5000) * capacity
    actions = rng.uniform(-1, 1, (5000, 1)) ** rng.choice([1, 9], (5000, 1))
    origin = problem.decide(actions.astype(np.float32))
    stepped = problem.balance(origin, 0.7)[0]
    for x in (origin, stepped, problem.minimize(()), problem.minimize([(0.4, origin)])):
        action = problem.encode(x)
        assert action.dtype == np.float32
        assert np.abs(action).max() <= 1
        assert np.array_equal(problem.decide(action), x)


def test_minimize_against_a_grid():
    rng = np.random.default_rng(1)
    problem = ServerProblem(8, 1, 3, 4)
    for _ in range(100):
        problem.load = demand = int(rng.integers(0, 10))
        anchors = [(rng.random(), float(rng.integers(0, 9))) for _ in range(rng.integers(3))]
        x = np.array([problem.minimize(anchors), *np.linspace(0, 8, 65)])
        values = np.maximum(x - demand, 3 * (demand - x))
        values += sum(4 * weight * np.abs(x - point) for weight, point in anchors)
        assert values[0] == pytest.approx(values.min())


@pytest.mark.parametrize("beta", [0.05, 0.5, 10])
def test_the_closed_form_step_is_the_bisection(beta):
    class Searched(ServerProblem):
        balance = property()  # reads as missing

    rng = np.random.default_rng(2)
    closed, searched = (kind(12, 1, 3, 4, batch_size=500) for kind in (ServerProblem, Searched))
    closed.load = searched.load = rng.uniform(-1, 14, 500)
    origin = closed.snap(rng.uniform(0, 12, 500))
    (x, error), (y, _) = (balancer(p, p.ops, "OBD")(origin, beta) for p in (closed, searched))
    assert np.abs(x - y).max() <= 1.01 * closed.resolution  # an exact balance may round either way
    assert error.max() <= 4 * closed.resolution
    short = x != closed.minimize(())
    assert 4 * np.abs(x - origin)[short] == pytest.approx(
        beta * closed.hitting_cost(x)[short], abs=1e-4
    )


def test_optimum_against_every_path():
    rng = np.random.default_rng(3)
    paths = np.array(list(itertools.product(range(5), repeat=5)))
    moved = np.abs(np.diff(paths, prepend=0)).sum(axis=1)
    for _ in range(200):
        idle, penalty, switching = rng.choice([0.1, 0.5, 1, 2, 3], 3)
        demand = rng.integers(0, 6, 5)
        hitting = np.maximum(idle * (paths - demand), penalty * (demand - paths)).sum(axis=1)
        plan = ServerProblem(4, idle, penalty, switching).optimum(demand)
        assert plan.cost == pytest.approx((hitting + switching * moved).min())


def test_optimum_against_a_linear_program_and_the_environment():
    env = gym.make(ID, episode_steps=96).unwrapped
    demand = env.episode_loads()[5]
    one, zero = np.eye(96), np.zeros((96, 96))
    change = one - np.eye(96, k=-1)
    # The variables are the servers, the hitting costs and the switching costs.
    rows = np.block(
        [[one, -one, zero], [-3 * one, -one, zero], *([s * change, zero, -one] for s in (4, -4))]
    )
    limits = np.concatenate([demand, -3 * demand, np.zeros(192)])
    plan = env.problem.optimum(demand)
    assert plan.cost == pytest.approx(linprog(np.repeat([0, 1, 1], 96), rows, limits).fun, abs=1e-3)
    env.reset(options={"episode": 5})
    rewards = [env.step(env.problem.encode(x))[1] for x in plan.decisions]
    assert -sum(rewards) == pytest.approx(plan.cost)


def test_agents():
    env = gym.make(ID, capacity=8)
    assert [info["servers"] for info in run(env, Greedy(env), demand=[3, 9, -1])] == [3, 8, 0]
    # 4x = 4 · 3 (4 − x) on the way up, and 4 (3 − x) = 4 (x − 1) on the way down.
    infos = run(env, BalancedDescent(env, beta=4), demand=[4, 1])
    assert [info["servers"] for info in infos] == [3, 2]
    with pytest.raises(ValueError, match="one-dimensional"):
        BalancedDescent(gym.make("soo_gym:MicrogridDispatch-v0"))


def test_the_obd_agent_is_the_baseline_and_within_three_times_the_optimum():
    env = wrappers.AdaptiveOnlineBalancedDescent(gym.make(ID))
    last = run(env, BalancedDescent(), episode=0)[-1]
    best = env.unwrapped.problem.optimum(env.unwrapped.episode_loads()[0]).cost
    assert last["advice_cost"] == pytest.approx(last["baseline_cost"], abs=1e-3)
    assert best < last["baseline_cost"] < 3 * best


@pytest.mark.filterwarnings("ignore::soo_gym.InvalidAdviceWarning")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("AdaptiveOnlineBalancedDescent", {}),
        ("AdaptiveOnlineBalancedDescent", {"beta_low": 0.3, "beta_high": 7}),
        ("AdaptiveOnlineSwitching", {}),
        ("CostShield", {"baseline": "obd"}),
        ("DART", {"seed": 1}),
        ("FollowThePrediction", {}),
    ],
)
def test_single_and_vector_wrappers_agree_exactly(name, settings):
    arguments = {"episode_steps": 25, "forecast_noise": 0.3, "switching_cost": 1.1}
    envs = getattr(wrappers.vector, name)(gym.make_vec(ID, 3, **arguments), **settings)
    singles = [getattr(wrappers, name)(gym.make(ID, **arguments), **settings) for _ in range(3)]
    envs.reset(seed=4)
    for i, env in enumerate(singles):
        env.reset(seed=4 + i)
    rng = np.random.default_rng(4)
    for step in range(51):
        actions = rng.uniform(-1.1, 1.1, (3, 1))  # some are invalid
        observations, rewards, _, _, infos = envs.step(actions)
        for i, env in enumerate(singles):
            if step == 25:
                assert np.array_equal(env.reset()[0], observations[i])
                continue
            observation, reward, _, _, info = env.step(actions[i])
            assert np.array_equal(observation, observations[i])
            assert reward == rewards[i]
            assert info["applied_action"] in env.action_space
            for key in ("servers", "total_cost", "advice_cost", "override_reason"):
                assert info[key] == infos[key][i]
            assert env.guarantee().bound == envs.guarantee().bound[i]
