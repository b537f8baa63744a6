"""The hybrid plant's plans and bounds, against brute force and against each other."""

import itertools
import math
import time

import gymnasium as gym
import numpy as np
import pytest

from soo_gym import Plant, hybrid_optimum
from soo_gym._support.clock import Clock
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.solvers import dynamic_programming
from soo_gym.problems.hybrid.solvers.lagrangian_bound import lagrangian_bound
from soo_gym.problems.hybrid.solvers.schedules import Episode
from soo_gym.problems.hybrid.solvers.unit_commitment_milp import solve_plant, solve_relaxed
from soo_gym.problems.hybrid.step_model import Inputs, Model

ID = "HybridMicrogrid-v0"


def random_case(rng, counts, steps, *, odd=False, whole=False):
    """A plant, loads and outages. `odd` costs may exceed the value of lost load. With `whole` MW
    and a lossless battery, some best plan has whole requests, which brute force can list."""

    def megawatts(low, high, size=None):
        drawn = rng.uniform(low, high, size)
        return np.round(drawn) if whole else drawn

    kinds = [
        {
            "count": count,
            "capacity": (capacity := megawatts(1, 3)),
            "min_output": megawatts(0, capacity),
            "no_load_cost": rng.uniform(0, 300),
            "marginal_cost": rng.uniform(100, 400),
            "start_cost": rng.uniform(0, 100),
            "stop_cost": rng.choice([0, 30]),
            "min_up_hours": rng.integers(4) / 4,
            "min_down_hours": rng.integers(4) / 4,
        }
        for count in counts
    ]
    battery = {
        "energy": (energy := megawatts(1, 4) / 4),
        "power": 2.0,
        "charge_efficiency": 1 if whole else rng.uniform(0.6, 1),
        "discharge_efficiency": 1 if whole else rng.uniform(0.6, 1),
        "wear_cost": rng.uniform(0, 600 if odd else 50),
        "initial_energy": energy * rng.integers(2),
    }
    lost = rng.uniform(150, 350) if odd else rng.uniform(500, 3000)
    plant = Plant(kinds, battery if rng.random() < 0.8 else None, lost)
    loads = megawatts(-2, plant.total_capacity + 1, steps)
    return plant, loads, rng.random((steps, plant.size)) > rng.choice([0, 0.2])


def episode_of(plant, loads, available):
    return Episode(Model(plant), Inputs(loads, available))


def total_cost(plant, loads, actions):
    return episode_of(plant, loads, np.ones((len(loads), plant.size), bool)).cost(actions)


def brute_force(plant, loads, available, requests):
    """The least cost over every sequence of actions, keeping the cheapest way to each state."""
    model = Model(plant)
    actions = list(itertools.product(*[(-1, 1)] * plant.size, requests))
    reached = {model.start: 0.0}
    for load, row in zip(loads.tolist(), available.tolist(), strict=True):
        before, reached = reached, {}
        for (state, spent), action in itertools.product(before.items(), actions):
            after, hitting, switching, *_ = model.step(state, action, Inputs(load, row))
            reached[after] = min(spent + hitting + switching, reached.get(after, math.inf))
    return min(reached.values())


def bounds(episode, cost):
    return solve_relaxed(episode, Clock())[0], lagrangian_bound(episode, cost, 40, Clock()).bound[0]


@pytest.mark.parametrize("seed", range(24))
def test_the_milp_equals_brute_force_and_no_bound_exceeds_it(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, [(2,), (1, 1), (2, 1)][seed % 3], 6, odd=seed % 4 == 0, whole=True)
    plant, loads, available = case
    exact = brute_force(*case, (-1, -0.5, 0, 0.5, 1))
    episode = episode_of(*case)
    found, bound = solve_plant(episode, episode.schedule(np.zeros(available.shape)), Clock())
    assert (found.cost, bound) == pytest.approx((exact, exact), rel=1e-6, abs=1e-3)
    assert max(bounds(episode, exact + 1)) <= exact + 1e-6
    best = hybrid_optimum(loads, plant, available)
    assert best.optimal
    assert best.cost == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_with_losses_the_optimum_is_proved_and_brute_force_does_not_beat_it(seed):
    case = random_case(np.random.default_rng(seed), (1, 1), 4, odd=seed % 3 == 0)
    plant, loads, available = case
    best = hybrid_optimum(loads, plant, available)
    assert (best.optimal, best.gap) == (True, 0)
    assert best.cost <= brute_force(*case, (-1, -0.3, 0, 0.3, 1)) + 1e-3
    assert max(bounds(episode_of(*case), best.cost + 1)) <= best.cost + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_environment_charges_the_cost_and_no_policy_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    counts = (
        (3, 2) if seed < 2 else [1] * 7
    )  # bounded by the linear program, and by Lagrangian relaxation
    plant, loads, available = random_case(rng, counts, 30, odd=seed == 0)
    best = hybrid_optimum(loads, plant, available, method="dp")
    # The plan itself, then copies with one action changed, then random actions.
    actions = np.repeat(best.actions[:, None], 200, axis=1)
    actions[rng.integers(30, size=149), np.arange(1, 150)] = rng.uniform(
        -1, 1, (149, plant.size + 1)
    )
    actions[:, 150:] = rng.uniform(-1, 1, actions[:, 150:].shape)
    envs = gym.make_vec(ID, 200, plant=plant, forecaster="exact")
    envs.reset(seed=0, options={"net_load": loads, "available": available})
    steps = [envs.step(row) for row in actions]
    paid = -sum(step[1] for step in steps)
    assert paid[0] == pytest.approx(best.cost, rel=1e-12)
    assert np.array_equal([step[4]["dispatch"][0] for step in steps], best.dispatch)
    assert 0.75 * best.cost < best.lower_bound <= paid.min()


@pytest.fixture(scope="module")
def loads():
    return gym.make(ID, split="validation", forecaster="exact").unwrapped.episode_loads()[7]


def test_a_whole_episode_has_a_small_gap_and_is_not_called_optimal(loads):
    best = hybrid_optimum(loads, time_limit=math.inf)
    assert (best.optimal, best.method) == (False, "dp")
    assert 0 < best.gap < 0.003
    assert best.cost == total_cost(Plant(), loads, best.actions)


def test_a_long_series_is_planned_in_blocks(loads, monkeypatch):
    episode = episode_of(Plant(), loads, np.ones((384, 6), bool))
    whole = episode.by_priority(np.arange(6)).cost
    monkeypatch.setattr(dynamic_programming, "_BLOCK", 100)
    monkeypatch.setattr(dynamic_programming, "_CHUNK_ENTRIES", 1000)
    assert episode.by_priority(np.arange(6)).cost == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_without_a_battery_a_group_of_all_generators_is_planned_exactly(seed):
    plant, loads, available = random_case(np.random.default_rng(seed), (1, 1), 12)
    case = Plant(**plant.arguments() | {"battery": None}), loads, available
    episode = episode_of(*case)
    found = episode.replanned(episode.schedule(np.zeros(available.shape)), np.arange(2))
    assert found.cost == pytest.approx(brute_force(*case, [0]))


def test_a_hard_search_ends_at_the_time_limit_with_a_plan_and_a_bound(loads):
    plant, _, _ = random_case(np.random.default_rng(0), [1] * 8, 1)
    begun = time.monotonic()
    best = hybrid_optimum(loads, plant, method="milp", time_limit=1.5)
    assert time.monotonic() - begun < 10  # generous, for a busy machine
    assert not best.optimal
    assert 0 < best.lower_bound < best.cost == total_cost(plant, loads, best.actions)


def test_a_search_that_has_stalled_does_not_use_its_time_limit(loads):
    plant, _, _ = random_case(np.random.default_rng(0), [1] * 8, 1)
    begun = time.monotonic()
    best = hybrid_optimum(loads[:150], plant, method="milp", time_limit=300, stall_time=0.01)
    assert time.monotonic() - begun < 60 and best.lower_bound < best.cost


@pytest.mark.parametrize(("money", "power"), [(1e-6, 1), (1e4, 1), (1, 1e-3), (1, 1e3)])
def test_the_optimum_is_right_in_any_units(money, power):
    loads = np.array([3.0, 0.5, -2, 5.2, 1, 0.3, 4])
    kind = {"capacity": 2 * power, "min_output": 0.6 * power, "count": 2, "min_up_hours": 1}
    costs = {"no_load_cost": 160, "marginal_cost": 250 / power, "start_cost": 100}
    battery = {"energy": 8 * power, "power": 4 * power, "wear_cost": 20 * money / power}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    kind |= {name: cost * money for name, cost in costs.items()}
    best = hybrid_optimum(loads * power, Plant([kind], battery, 2000 * money / power))
    assert best.optimal
    assert best.cost / money == pytest.approx(hybrid_optimum(loads).cost, rel=1e-6)


def test_a_cost_below_the_solvers_tolerance_does_not_raise_the_bound():
    kind = Plant().arguments()["generator"][0] | {"no_load_cost": 1e4}
    battery = Plant().arguments()["battery"] | {"energy": 1e-3, "initial_energy": 1e-5}
    assert hybrid_optimum([1.0, 2.0], Plant([kind], battery, 0)).lower_bound == 0


def test_no_load_costs_nothing():
    best = hybrid_optimum([-1.0, 0.0])
    assert (best.cost, best.lower_bound, best.optimal, best.gap) == (0, 0, True, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"net_load": [np.nan]}, "net_load must be finite"),
        ({"method": "lp"}, "method must be one of"),
        ({"available": [[1, 1]]}, "available must have a row for each step"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"gap": -1}, "gap must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        hybrid_optimum(**{"net_load": [1.0]} | arguments)


@pytest.mark.parametrize("method", ["dp", "auto"])
@pytest.mark.parametrize(("lost_load", "spare"), [(1e10, 300), (1e12, 300), (2000, 1e10)])
def test_a_prohibitive_price_is_no_proof(lost_load, spare, method):
    loads, kinds = np.random.default_rng(1).uniform(-2, 9, 12), Plant().arguments()
    kinds["generator"].append({"capacity": 0.01, "marginal_cost": spare, "start_cost": 1e3})
    best = hybrid_optimum(loads, kinds | {"value_of_lost_load": lost_load}, method=method)
    assert best.cost < 4600  # no load is shed for the rounding of a request
    assert not best.optimal or best.cost <= 1.00002 * best.lower_bound


def test_a_generator_is_not_stopped_for_longer_than_the_load_allows(loads):
    unit = {"count": 30, "capacity": 0.4, "marginal_cost": 200, "min_down_hours": 500}
    best = hybrid_optimum(loads, {"generator": unit}, method="dp")
    assert best.cost == pytest.approx(200 * loads.clip(0).sum() / 4)  # running idle is free


@pytest.mark.parametrize("seed", range(4))
def test_the_rules_plan_is_no_dearer_than_load_following(seed):
    plant, loads, available = random_case(np.random.default_rng(seed), (2, 1, 3), 40)
    problem, paid = HybridProblem(plant), 0.0
    state = problem.start
    for problem.load, problem.available in zip(loads.tolist(), available.tolist(), strict=True):
        state, cost = problem.transition(state, problem.load_following(state))
        paid += cost
    assert episode_of(plant, loads, available).by_rules().cost <= paid * (1 + 1e-6)
