"""CostShield on a grid, against the second implementation of the step."""

import gymnasium as gym
import numpy as np
import pytest
from grid_support import GRID, grid_env, random_series, served
from shield_support import outcome, random_plant

from soo_gym import Plant, algorithms, check_problem
from soo_gym.problems.hybrid import reserve
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.step_model import Inputs
from soo_gym.wrappers import CostShield, vector

AHEAD, PLANTS, PAIRS = 40, 48, 20
LONE = {"generator": [], "battery": {"energy": 1, "power": 1}, "value_of_lost_load": 1000}
LONE["grid"] = {"export_limit": 5, "import_price": 100, "export_price": 50}


def grid_plant(rng, seed):
    """A third have costs in any order, half a grid without an import limit."""
    arguments = random_plant(rng, odd_costs=seed % 3 == 0, both=True).arguments()
    if battery := arguments["battery"]:
        battery["charge_power"] = rng.uniform(0.5, 5)
    limits = {"export_limit": rng.choice([0, 1.5, 20]), "import_limit": [2, np.inf][seed % 2]}
    arguments["generator"] = arguments["generator"][: rng.integers(3)]
    arguments["value_of_lost_load"] = max(arguments["value_of_lost_load"], 10)
    return Plant(**arguments | {"grid": limits | {"import_price": 9, "export_price": 5}})


def step(plant, hours, state, action, load, buy, sell, up, longer=False):
    """The state after one step, its cost and its unserved MWh."""
    n, everyone = plant.size, np.ones((1, plant.size), dtype=bool)
    after = outcome(plant, np.array([state], float), [action], 0, everyone, hours, longer)[0][0]
    on, was = after[:n], np.array(state[:n])
    stored, cost, _ = served(plant, on, state[-1], float(action[-1]), load, buy, sell, up, hours)
    given = (state[-1] - stored) / hours * plant.battery.discharge_efficiency
    supply = on @ plant.capacity + plant.grid.import_limit * up + max(given, 0)
    cost += (on > was) @ plant.start_cost + (on < was) @ plant.stop_cost
    stored = min(max(stored, 0.0), plant.battery.energy)
    return (*after[:-1].tolist(), stored), cost, hours * max(load - supply, 0)


def excesses(seed, negative=False):
    """By how much each inequality fails beyond what is allowed for, on random pairs of states."""
    rng = np.random.default_rng(seed)
    plant = grid_plant(rng, seed)
    problem = HybridProblem(plant, None, int(rng.choice([5, 15, 60])))
    model, hours, lost = problem.model, problem.step_hours, plant.value_of_lost_load

    def random_state():
        on = rng.random(plant.size) < 0.5
        held = rng.integers(np.where(on, model.min_up, model.min_down))
        return (*on.tolist(), *held.tolist(), plant.battery.energy * rng.uniform(-0.3, 1.3))

    for _ in range(PAIRS):
        prices = lost * rng.uniform(0, 1, (AHEAD, 2)) ** rng.choice([0.1, 4, 30])
        prices[:, 1] -= rng.choice([0, 0.1]) * lost
        prices[1, 0] *= -1 if negative else 1
        known = np.maximum(rng.choice([0, 3, np.inf]) - np.arange(AHEAD), 0)
        table = np.column_stack([prices, known, np.arange(AHEAD)[::-1]])
        problem.grid_may_fail = rng.random() < 0.3
        up = not problem.grid_may_fail or rng.random() < 0.5
        ours, theirs = random_state(), random_state()
        ours, theirs = ((*x[:-1], min(max(x[-1], 0), plant.battery.energy)) for x in (ours, theirs))
        theirs = (*ours[:-1], theirs[-1]) if rng.random() < 0.6 else theirs
        reserves = problem.reserve, problem.unserved_reserve
        problem.inputs = Inputs(0.0, model.all_available, *prices[0], True, table, 0)
        before = [each(ours, theirs) for each in reserves]
        now = rng.uniform(-1, 1.5) * (plant.total_capacity + 3), *prices[1].tolist(), up
        problem.inputs = Inputs(now[0], model.all_available, *now[1:], table, 1)
        action = rng.uniform(-1.5, 1.5, plant.size + 1).clip(-1, 1)
        leader, *paid = step(plant, hours, theirs, action, *now, longer=True)
        decision = problem.follow(ours, tuple(map(int, leader[:-1])) + leader[-1:])
        follower, *cost = step(plant, hours, ours, decision, *now)
        after = [each(follower, leader) for each in reserves]
        assert problem.unserved(ours, decision, follower) == pytest.approx(cost[1], abs=1e-9)
        failed = np.add(cost, after) - paid - before - [problem.reserve_rounding + 1e-9, 1e-6]
        yield *failed, problem.reserve_shortfall


def test_following_costs_and_sheds_no_more_than_the_leader_and_the_reserve():
    assert np.max([row for seed in range(PLANTS) for row in excesses(seed)]) <= 0


def test_a_negative_import_price_makes_it_fail_by_no_more_than_is_stated():
    money, shed, stated = np.transpose([x for i in range(30) for x in excesses(i, negative=True)])
    assert (money <= stated).all()
    assert (money > 0.3 * stated).any()
    assert shed.max() <= 0


@pytest.mark.parametrize("fault", ["a lower price", "a shorter look ahead"])
def test_a_smaller_reserve_is_caught(fault, monkeypatch):
    def faulty(self, place, steps, true=reserve.HighestPrices.__call__):
        lower = fault == "a lower price"
        return 0.9 * true(self, place, steps) if lower else true(self, place, max(steps - 1, 1))

    monkeypatch.setattr(reserve.HighestPrices, "__call__", faulty)
    assert any(row[0] > 0 for seed in range(1, 4 * PLANTS, 2) for row in excesses(seed))


def episode(seed, steps=60):
    rng = np.random.default_rng(seed)
    plant, series = grid_plant(rng, 1 + seed % 2), random_series(rng, steps, seed % 4 < 2)
    if seed % 3:
        del series["grid_available"]
    series["state"] = {"stored_energy": plant.battery.energy * rng.random()}
    advice = np.repeat(rng.uniform(-1, 1, (steps, plant.size + 1)), 3, axis=0)[:steps]
    settings = {"slack": rng.choice([0, 0.05]), "allowance": rng.choice([0, 300]), "patience": 1e9}
    return plant, series, advice, settings | {"max_unserved": [None, 0.2][seed // 2 % 2]}


@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_hold_at_every_step_from_any_start_with_outages_given_to_reset(seed):
    plant, series, advice, settings = episode(seed)
    env = CostShield(grid_env(plant, step_minutes=[15, 60, 5][seed % 3]), **settings)
    env.reset(options=series)
    problem, names = env.unwrapped.problem, ("net_load", "import_price", "export_price")
    ours = theirs = (0,) * 2 * plant.size + (series["state"]["stored_energy"],)
    spare = np.array([settings["allowance"], settings["max_unserved"] or np.inf], dtype=float)
    for t, action in enumerate(advice):
        now = *(series[x][t] for x in names), series.get("grid_available", [True] * 60)[t]
        rule = problem.self_consumption(tuple(map(int, theirs[:-1])) + theirs[-1:])
        applied = env.step(action)[-1]["applied_action"]
        theirs, *trusted = step(plant, problem.step_hours, theirs, rule, *now, longer=True)
        ours, *paid = step(plant, problem.step_hours, ours, applied, *now)
        spare += np.subtract(trusted, paid)
        spare[0] += settings["slack"] * abs(trusted[0])
        guarantee = env.guarantee()
        assert guarantee.bound - guarantee.total_cost == pytest.approx(
            spare[0] + guarantee.added, abs=1e-3
        )
        assert spare[0] + guarantee.added >= -1e-2
        assert spare[1] >= -1e-5
    assert guarantee.robust
    assert guarantee.added == 0 or series["import_price"].min() < 0


@pytest.mark.parametrize("seed", range(8))
def test_a_batch_does_what_each_episode_does_alone(seed):
    plant, series, advice, settings = episode(seed, steps=30)
    up = np.stack([series.pop("grid_available", np.ones(30, bool)), np.ones(30, bool)])
    starts = [0.0, plant.battery.energy]
    envs = vector.CostShield(grid_env(plant, 2), **settings)
    envs.reset(options=series | {"grid_available": up, "state": {"stored_energy": starts}})
    rewards = np.array([envs.step(np.stack([x, -x]))[1] for x in advice])
    for i, sign in enumerate((1, -1)):
        env = CostShield(grid_env(plant), **settings)
        env.reset(options=series | {"grid_available": up[i], "state": {"stored_energy": starts[i]}})
        assert [env.step(sign * x)[1] for x in advice] == pytest.approx(rewards[:, i])
        for name in ("bound", "added", "allowance_needed"):
            batched = getattr(envs.guarantee(), name)[i]
            assert getattr(env.guarantee(), name) == pytest.approx(batched)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_copy_of_a_batch_starts_from_its_own_energy_after_every_reset(mode):
    settings = {"forecaster": "exact", "episode_steps": 3, "random_energy": True}
    envs = vector.CostShield(gym.make_vec(GRID, 3, autoreset_mode=mode, **settings))
    observations, starts = envs.reset(seed=0)[0], set()
    for t in range(12):
        if t == 5:
            observations = envs.reset(options={"reset_mask": np.array([True, False, False])})[0]
        starts |= set(observations[:, 0].tolist())
        actions = envs.unwrapped.problem.self_consumption(envs.unwrapped.decision)
        observations, _, _, _, info = envs.step(actions)
        assert info["total_cost"] == pytest.approx(info["baseline_cost"])
        assert not info["overridden"].any()
    assert len(starts) > 9


def test_the_reserve_buys_at_the_dearest_price_until_the_battery_would_be_full():
    env, prices = grid_env(Plant(**LONE)), [900, 100, 300, 200, 400, 800]
    env.reset(options={"net_load": [0] * 6, "import_price": prices})
    problem = env.unwrapped.problem
    reserves = [problem.reserve((stored,), (1.0,)) for stored in (0.75, 0.5, 0.25, 0.0)]
    assert reserves == [0.25 * 100, 0.5 * 300, 0.75 * 300, 400]
    env.reset(
        options={"net_load": [0] * 6, "import_price": prices, "grid_available": [1] * 5 + [0]}
    )
    assert problem.reserve((0.75,), (1.0,)) == 0.25 * 1000


def test_a_negative_price_adds_what_a_full_battery_cannot_earn():
    env = CostShield(grid_env(Plant(**LONE)), 0, 0, lambda seen: [1 if seen[2] > 0 else -1])
    series = {"net_load": [1, 0], "import_price": [0, -80], "export_price": [0, 0]}
    env.reset(options=series | {"state": {"stored_energy": 1}})
    env.step([0]), env.step([0])
    guarantee = env.guarantee()
    assert (guarantee.total_cost, guarantee.added, guarantee.bound) == (0, 20, 0)
    assert "negative import price" in guarantee.statement


def test_an_outage_that_nobody_foresaw_is_added_to_the_bound():
    problem, table = HybridProblem(Plant(**LONE)), np.array([[100, 50, np.inf, 0.0]])
    problem.start = (0.25,)
    shield = algorithms.CostShield(problem, 0, 20, "self_consumption")
    shield.reset()
    for load, up in ((0.0, True), (1.0, False)):
        problem.inputs = Inputs(load, (), 100.0, 50.0, up, table, 0)
        shield.step(np.float32([1]))
    guarantee = shield.guarantee()
    assert guarantee.total_cost == guarantee.bound == -12.5 + 250
    assert guarantee.added == 250 - 12.5 - 20


def test_the_defaults_come_from_the_plant_and_the_training_prices():
    env = CostShield(gym.make(GRID, forecaster="exact", split="test"))
    assert env.unwrapped.problem.price_levels == pytest.approx((81.41, 212.23), abs=0.01)
    assert env.guarantee().bound == pytest.approx(1.5 * 0.1 / 0.95 * 212.23, abs=0.01)
    assert "self_consumption" in env.guarantee().statement
    check_problem(env, episodes=1, steps=30)


def test_back_with_the_advice_it_does_not_buy_while_the_advice_sells():
    env = CostShield(grid_env(Plant(**LONE)), 0, 1000, patience=10)
    env.reset(
        options={
            "net_load": [0] * 5,
            "import_price": [300, 300, 300, 900, 900],
            "export_price": [0, 0, 0, 900, 900],
        }
    )
    infos = [env.step([share])[-1] for share in (-1, -1, -1, 1, 1)]
    assert [info["override_reason"] for info in infos] == ["following_baseline"] * 3 + [""] * 2
    assert infos[-1]["total_cost"] == 0 > infos[-1]["advice_cost"]
