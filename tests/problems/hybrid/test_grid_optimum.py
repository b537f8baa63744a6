"""The optimum on a grid, from any state and at any step, against other ways of finding it."""

import itertools
import math

import numpy as np
import pytest
from grid_support import grid_env, random_grid_plant, random_series

from soo_gym import Plant, hybrid_optimum
from soo_gym._support.clock import Clock
from soo_gym.problems.hybrid.solvers import battery_dispatch
from soo_gym.problems.hybrid.solvers.lagrangian_bound import lagrangian_bound
from soo_gym.problems.hybrid.solvers.schedules import Episode
from soo_gym.problems.hybrid.solvers.unit_commitment_milp import solve_relaxed
from soo_gym.problems.hybrid.starting import starting_state
from soo_gym.problems.hybrid.step_model import Inputs, Model

pytestmark = pytest.mark.filterwarnings("ignore::soo_gym.envs.hybrid.PlantSizeWarning")

# Kazarlis, Bakirtzis and Petridis (1996), without the quadratic terms, cold starts and the reserve.
KEYS = "capacity min_output no_load_cost marginal_cost start_cost min_up_hours".split()  # noqa: SIM905
TEN_UNITS = [
    (455, 150, 1000, 16.19, 4500, 8),
    (455, 150, 970, 17.26, 5000, 8),
    (130, 20, 700, 16.60, 550, 5),
    (130, 20, 680, 16.50, 560, 5),
    (162, 25, 450, 19.70, 900, 6),
    (80, 20, 370, 22.26, 170, 3),
    (85, 25, 480, 27.74, 260, 3),
    (55, 10, 660, 25.92, 30, 1),
    (55, 10, 665, 27.27, 30, 1),
    (55, 10, 670, 27.79, 30, 1),
]
DAY = [700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500]
DAY += [1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800]


def test_the_ten_unit_system_has_its_known_optimum():
    units = [dict(zip(KEYS, row, strict=True), min_down_hours=row[-1]) for row in TEN_UNITS]
    state = {"running": [1, 1] + [0] * 8}
    best = hybrid_optimum(DAY, {"generator": units}, step_minutes=60, state=state)
    assert best.cost == pytest.approx(543_383.71, abs=0.01) and best.optimal


def whole_case(rng, counts, steps):
    """Whole MW in hourly steps and a lossless battery: some best plan has whole requests."""
    kinds = [
        {
            "count": count,
            "capacity": (capacity := rng.integers(1, 4)),
            "min_output": rng.integers(capacity + 1),
            "no_load_cost": rng.uniform(0, 200),
            "marginal_cost": rng.uniform(100, 400),
            "start_cost": rng.uniform(0, 200),
            "stop_cost": rng.choice([0, 60]),
            "min_up_hours": rng.integers(1, 4),
            "min_down_hours": rng.integers(1, 4),
        }
        for count in counts
    ]
    battery = {"energy": 3, "power": 2, "charge_power": 1, "wear_cost": rng.uniform(0, 50)}
    grid = {"import_limit": rng.choice([2, math.inf]), "export_limit": rng.integers(4)}
    plant = Plant(kinds, battery | {"final_value": rng.choice([0, 150])}, 2000, grid)
    running = rng.integers(2, size=plant.size)
    held = rng.integers(np.where(running, plant.min_up_hours, plant.min_down_hours))
    case = random_series(rng, steps, ordinary=rng.random() < 0.3)
    case |= {"net_load": case["net_load"].round(), "plant": plant, "step_minutes": 60}
    case["state"] = {"stored_energy": rng.integers(4), "running": running, "held": held}
    return case | {"available": rng.random((steps, plant.size)) > 0.1}


def episode_of(case):
    model = Model(case["plant"], None, case["step_minutes"])
    names = "net_load", "available", "import_price", "export_price", "grid_available"
    return Episode(model, Inputs(*map(case.get, names)), starting_state(model, case["state"]))


def brute_force(episode):
    model, reached = episode.model, {episode.start: 0.0}
    actions = list(itertools.product(*[(-1, 1)] * model.size, (-1, 0, 0.5, 1)))
    for inputs in episode.inputs:
        before, reached = reached, {}
        for (state, spent), action in itertools.product(before.items(), actions):
            after, switching, hitting, *_ = model.step(state, action, inputs)
            reached[after] = min(spent + hitting + switching, reached.get(after, math.inf))
    return min(x - model.plant.battery.final_value * state[-1] for state, x in reached.items())


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_equals_brute_force_at_any_prices_and_no_bound_exceeds_it(seed):
    counts = [(), (1,), (2,), (1, 1)][seed % 4]
    case = whole_case(np.random.default_rng(seed), counts, 6 if counts else 60)
    exact, best = brute_force(episode := episode_of(case)), hybrid_optimum(**case)
    assert best.optimal
    assert (best.cost, best.lower_bound) == pytest.approx((exact, exact), rel=1e-6, abs=0.01)
    if counts:
        assert solve_relaxed(episode, Clock())[0] <= exact + 1e-6
        assert episode.bound_without_commitment() <= exact + 1e-6
        assert lagrangian_bound(episode, exact + 1, 30, Clock()).bound[0] <= exact + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_with_losses_the_environment_charges_the_plan_and_nothing_beats_the_bound(seed):
    rng, generators = np.random.default_rng(seed), seed < 3
    plant, steps = random_grid_plant(rng, generators), 8 if generators else 60
    envs = grid_env(plant, 300, step_minutes=30)
    envs.reset(options=random_series(rng, steps))
    best = hybrid_optimum(**envs.unwrapped.episode_conditions()[0])
    assert best.optimal
    if generators and plant.has_battery:
        case = envs.unwrapped.episode_conditions()[0]
        assert episode_of(case).bound_without_commitment() <= best.cost + 1e-6
    actions = np.repeat(best.actions[:, None], 300, axis=1)
    actions[rng.integers(steps, size=299), np.arange(1, 300), -1] += rng.normal(0, 0.3, 299)
    results = [envs.step(row) for row in actions.clip(-1, 1)]
    paid = -sum(x[1] for x in results) - plant.battery.final_value * results[-1][4]["stored_energy"]
    assert paid[0] == pytest.approx(best.cost, rel=1e-12)
    assert best.lower_bound <= paid.min() + 1e-6


def test_a_coarse_value_function_still_gives_a_true_bound(monkeypatch):
    rng = np.random.default_rng(3)
    battery = {"energy": 9, "power": 1.3, "charge_efficiency": 0.9}
    case = random_series(rng, 80) | {"plant": Plant([], battery, 2000, {"export_limit": 9})}
    exact = hybrid_optimum(**case)
    monkeypatch.setattr(battery_dispatch, "_MOST_CORNERS", 4)
    coarse = hybrid_optimum(**case)
    assert exact.optimal and not coarse.optimal
    assert coarse.lower_bound < exact.cost - 1 and exact.lower_bound <= coarse.cost


def test_a_battery_cannot_buy_and_sell_at_once_or_burn_energy_for_pay():
    plant = Plant([], {"energy": 1, "power": 1, "charge_efficiency": 0.5}, grid={"export_limit": 9})

    def cost(steps, **prices):
        return hybrid_optimum([0.0] * steps, plant, step_minutes=60, **prices).cost

    assert cost(1, import_price=10, export_price=500) == 0
    assert cost(5, import_price=-100, export_price=0) == pytest.approx(-200)  # it fills once


def test_prices_that_vary_must_be_given_and_fixed_ones_need_not():
    with pytest.raises(ValueError, match="import_price varies, so give import_price="):
        hybrid_optimum([1.0], Plant([], grid={}))
    with pytest.raises(ValueError, match=r"needs a plant with a \[grid\]"):
        hybrid_optimum([1.0], import_price=[50])
    assert hybrid_optimum([1.0, -1.0], Plant([], grid={"import_price": "0.2/kWh"})).cost == 50


def test_a_description_never_means_another_plant_than_in_the_environment():
    with pytest.raises(ValueError, match="must name its generators"):
        hybrid_optimum([1.0], {"grid": {"import_price": 50}})
    plant = {"generator": [], "grid": {"import_price": 50, "import_limit": 3}}
    env = grid_env(plant)
    env.reset(options={"net_load": [4.0]})
    assert hybrid_optimum([4.0], plant).cost == -env.step([0])[1] == (3 * 50 + 2000) / 4


def test_a_very_long_series_needs_a_time_limit_to_match():
    with pytest.raises(ValueError, match=r"over 110,000 steps .* at least 100"):
        hybrid_optimum(np.ones(200_000), time_limit=2)
