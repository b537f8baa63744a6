import gymnasium as gym
import numpy as np
import pytest
from support import ID, distance, every_dispatch, hitting, make, random_fleet, random_loads, totals

from soo_gym import Fleet, agents, offline_optimum, wrappers
from soo_gym.problems.microgrid import single_period
from soo_gym.problems.microgrid.problem import dispatch_problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_fleet_from_toml(tmp_path, encoding):
    path = tmp_path / "fleet.toml"
    text = "# Süd\r\nfuel_costs = [1, 2.5]\r\ncapacities = [2, 4]\r\nswitching_costs = 3\r\n"
    path.write_bytes(text.encode(encoding))
    assert make(fleet=path).fleet == Fleet([1, 2.5], [2, 4], 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "sets none of"),
        (b"fuel = [1]", "unknown fleet setting 'fuel'"),
        (b"fuel_costs = [1,\n2;]", "line 2"),
        (b"fuel_costs = [1, 2]\ncapacities = [1]", "got 1 values, but fuel_costs has 2"),
        (b"\n# S\xfcd", "line 2: not UTF-8"),
    ],
)
def test_a_bad_fleet_file_is_named_with_its_cause(tmp_path, text, message):
    (tmp_path / "fleet.toml").write_bytes(text)
    with pytest.raises(ValueError, match=rf"fleet\.toml.*{message}"):
        Fleet.from_toml(tmp_path / "fleet.toml")


@pytest.mark.parametrize(("size", "uniform"), [(5, False), (15, True), (15, False)])
def test_minimize_is_exact(size, uniform):
    rng = np.random.default_rng(size)
    fleet = random_fleet(rng, size, uniform)
    problem, every = dispatch_problem(fleet), every_dispatch(fleet)
    for trial in range(12):
        problem.load = float(rng.uniform(-0.1, 1.1) * fleet.capacity)
        anchors = [(rng.uniform(0, 0.5), rng.integers(0, 2, size)) for _ in range(trial % 3)]
        found = problem.describe(problem.minimize([(w, problem.decode(a)) for w, a in anchors]))
        both = np.vstack([found, every])
        values = hitting(fleet, problem.load, both)
        values += sum(w * distance(fleet, both, a) for w, a in anchors)
        assert values[0] == pytest.approx(values.min())


def test_fuel_proportional_to_capacity_is_solved_to_within_the_stated_error():
    capacities = np.random.default_rng(0).uniform(0.3, 0.9, 17)
    fleet = Fleet(0.7 * capacities, capacities)
    assert len(single_period.frontier(fleet.fuel_costs, capacities)) <= 20_001 < 2**17
    problem, every = dispatch_problem(fleet), every_dispatch(fleet)
    for problem.load in np.linspace(0, 1.1 * fleet.capacity, 15).tolist():
        excess = (
            problem.hitting_cost(problem.minimize(())) - hitting(fleet, problem.load, every).min()
        )
        assert -1e-9 <= excess <= 3 * fleet.capacity * 17 / 20_000


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("layer", ["FollowThePrediction", "AdaptiveOnlineSwitching", "CostShield"])
def test_a_hundred_generators(layer, uniform):
    rng = np.random.default_rng(1)
    shape = None if uniform else 100
    fleet = Fleet(rng.uniform(1, 2, 100), rng.uniform(1, 3, shape), rng.uniform(0.2, 2, shape))
    loads, advice = random_loads(rng, fleet, 8), rng.integers(0, 2, (8, 100))
    env = getattr(wrappers, layer)(make(fleet=fleet))
    envs = getattr(wrappers.vector, layer)(gym.make_vec(ID, 2, fleet=fleet))
    env.reset(options={"net_load": loads})
    envs.reset(options={"net_load": loads})
    path = [env.step(action)[4]["dispatch"] for action in advice]
    batched = [envs.step([action, 1 - action])[4]["dispatch"][0] for action in advice]
    np.testing.assert_array_equal(path, batched)
    assert (path != advice).any()
    assert totals(fleet, loads, path)[-1] <= env.guarantee().bound + 1e-9


@pytest.mark.parametrize(("size", "uniform"), [(100, True), (16, False)])
def test_mpc_that_sees_a_whole_episode_is_optimal_on_a_large_fleet(size, uniform):
    rng = np.random.default_rng(2)
    fleet = random_fleet(rng, size, uniform)
    loads = np.r_[random_loads(rng, fleet, 3), np.zeros(3)]
    env = make(fleet=fleet, forecast_steps=5)
    observation, _ = env.reset(options={"net_load": loads})
    first = agents.MPC(env, gap=0).predict(observation)[0]
    assert (first == offline_optimum(loads, fleet=fleet).dispatch[0]).all()
    assert first.any()


def test_what_cannot_work_at_a_size_names_the_alternative():
    fleet = random_fleet(np.random.default_rng(0), 15, uniform=False)
    with pytest.raises(ValueError, match="use 'binary' or 'level'"):
        make(fleet=fleet, action_mode="index")
    with pytest.raises(ValueError, match="use 'merit_order', 'greedy'"):
        wrappers.CostShield(make(fleet=fleet), baseline="work_function")
    assert "merit_order" in wrappers.CostShield(make(fleet=fleet)).guarantee().statement
    by_level = wrappers.CostShield(make(fleet=fleet, action_mode="level"))
    assert "hysteresis" in by_level.guarantee().statement
