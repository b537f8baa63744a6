"""HybridMicrogrid-v0: steps that a reader can work out, and what holds on any plant."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hybrid_support import HYBRID, STORE, UNIT, awkward_plant, diesels, on_loads, wavy
from shield_support import running_costs

from soo_gym import Plant
from soo_gym._support.random import seed_keys
from soo_gym.envs.hybrid_rendering import TRACED, PlantPicture
from soo_gym.problems.hybrid import outages
from soo_gym.problems.hybrid.step_model import Model

FLAKY = diesels(outage_rate=0.2, repair_hours=1)
LOADS = np.linspace(-2, 9, 12)


def steps(plant, loads, actions, **options):
    env = on_loads(plant, np.ones(3))
    env.reset(options={"net_load": loads, **options})
    infos = [env.step(action)[4] for action in actions]
    return {key: np.array([info[key] for info in infos]).tolist() for key in infos[0]}


def test_load_above_the_minimum_goes_to_the_cheapest():
    dear = UNIT | {"marginal_cost": 300, "min_output": 1, "no_load_cost": 40, "start_cost": 7}
    seen = steps(Plant([dear, UNIT]), [0.5, 2, 3.5, 5], [[1, 1, 0]] * 4)
    assert seen["hitting_cost"] == [340 / 4, 440 / 4, 690 / 4, (840 + 2000) / 4]
    assert seen["switching_cost"] == [7, 0, 0, 0]
    assert (seen["spilled"], seen["unserved"]) == ([0.5, 0, 0, 0], [0, 0, 0, 1])


def test_the_battery_balances_whatever_is_requested():
    battery = STORE | {"charge_efficiency": 0.5, "discharge_efficiency": 0.5, "wear_cost": 8}
    seen = steps(Plant(UNIT, battery), [-3, 1, 2.5, 1], [[0, 1], [1, -1], [1, -1], [0, -1]])
    assert seen["battery_flow"] == [-2, -1, 0.5, 0.25]
    assert seen["stored_energy"] == [0.25, 0.375, 0.125, 0]
    assert seen["hitting_cost"] == [0, 50, 51, 0.5 + 0.75 * 500]


def test_holds_count_the_step_of_the_switch_and_an_outage_clears_them():
    unit = UNIT | {"min_up_hours": 0.75, "min_down_hours": 0.5, "start_cost": 5, "stop_cost": 2}
    wanted, up = [1, 0, 0, 0, 1, 1, 1, 0, 1], [1, 1, 1, 1, 1, 1, 0, 1, 1]
    seen = steps(Plant(unit), [1] * 9, [[x, 0] for x in wanted], available=np.c_[up])
    assert np.ravel(seen["dispatch"]).tolist() == [1, 1, 1, 0, 0, 1, 0, 0, 1]
    assert seen["switching_cost"] == [5, 0, 0, 2, 0, 5, 0, 0, 5]


@pytest.mark.parametrize("seed", range(25))
def test_every_step_keeps_the_plants_laws(seed):
    rng = np.random.default_rng(seed)
    plant = awkward_plant(rng)
    battery, loads = plant.battery, wavy(rng, plant, 120)
    actions = rng.uniform(-1.3, 1.3, (120, plant.size + 1)).clip(-1, 1).astype(np.float32)
    env = on_loads(plant, loads)
    observation, _ = env.reset(seed=seed)
    available, stored = env.unwrapped.episode_availability(), battery.initial_energy
    was, since, costs = np.zeros(plant.size), np.full(plant.size, np.inf), []
    for load, action, up in zip(loads, actions, available, strict=True):
        seen = env.unwrapped.read_observation(observation)
        held = (np.where(was, plant.min_up, plant.min_down) - since).clip(0)
        assert observation in env.observation_space
        assert (seen.dispatch == was).all() and (seen.held == held).all()
        assert (seen.available == up).all() and seen.stored_energy == pytest.approx(stored)
        observation, reward, _, _, info = env.step(action)
        on, flow, made = info["dispatch"], info["battery_flow"], info["generation"]
        assert made + flow + info["unserved"] - info["spilled"] == pytest.approx(load)
        assert on @ plant.min_output - 1e-12 <= made <= on @ plant.capacity + 1e-12
        stored -= (
            flow / 4 * (1 / battery.discharge_efficiency if flow > 0 else battery.charge_efficiency)
        )
        assert info["stored_energy"] == pytest.approx(stored, abs=1e-9)
        assert 0 <= info["stored_energy"] <= battery.energy and abs(flow) <= battery.power
        assert (on == up * np.where(held > 0, was, action[:-1] > 0)).all()
        was, since = on, np.where(up, np.where(on == was, since + 1, 1), np.inf)
        costs.append(-reward)
    np.testing.assert_allclose(np.cumsum(costs), running_costs(plant, loads, actions, available))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_equals_single_environments_to_the_last_bit(seed, mode):
    rng = np.random.default_rng(seed)
    many = [
        UNIT | {"marginal_cost": x, "min_output": x / 99, "start_cost": x} for x in rng.random(30)
    ]
    plant, count = (awkward_plant(rng), 3) if seed else (Plant(many, STORE), 1)
    settings = {"episode_steps": 9, "forecast_noise": 0.3, "random_starts": True}
    loads = wavy(rng, plant, 60)
    batch = on_loads(plant, loads, count, autoreset_mode=mode, **settings)
    makers = [lambda: on_loads(plant, loads, **settings)] * count
    singles = gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    assert (batch.reset(seed=seed)[0] == singles.reset(seed=seed)[0]).all()
    for t in range(32):
        actions = rng.uniform(-1, 1, batch.action_space.shape)
        (*ours, info), (*theirs, expected) = batch.step(actions), singles.step(actions)
        np.testing.assert_equal(ours, theirs)
        for key in ("dispatch", "stored_energy", "unserved", "spilled", "battery_flow"):
            if key in expected:
                np.testing.assert_equal(
                    info[key][info["_" + key]], expected[key][expected["_" + key]]
                )
        if t == 3:
            options = {"reset_mask": np.arange(count) == 0}
            assert (batch.reset(options=options)[0] == singles.reset(options=options)[0]).all()


def test_given_outages_last_for_one_episode_of_the_copies_reset():
    envs = on_loads(None, LOADS[-3:], 2, autoreset_mode="SameStep")
    envs.reset()
    tables = np.zeros((2, 3, 6))
    tables[1, 1] = 1
    envs.reset(options={"available": tables, "reset_mask": np.array([False, True])})
    assert envs.episode_availability().sum(axis=2).tolist() == [[6, 6, 6], [0, 6, 0]]
    made = [envs.step(np.ones((2, 7)))[4] for _ in range(4)]
    assert [made[t]["dispatch"].sum(axis=1).tolist() for t in (0, 1, 3)] == [[6, 0], [6, 6], [6, 6]]


@pytest.mark.parametrize("table", [np.ones((11, 6)), np.ones((6, 12)), np.full((12, 6), 0.5), "on"])
@pytest.mark.parametrize("num_envs", [None, 2])
def test_wrong_outages_are_refused(table, num_envs):
    with pytest.raises(ValueError, match=r"options\['available'\]"):
        on_loads(None, LOADS, num_envs).reset(options={"available": table})


@pytest.mark.parametrize(("rate", "hours"), [(0.1, 2.0), (0.4, 0.3)])
def test_outages_have_their_rate_and_length(rate, hours):
    plant, keys = diesels(outage_rate=rate, repair_hours=hours), seed_keys(0, 400)
    up = outages.draw(Model(plant), keys, 200)
    assert (~up).mean() == pytest.approx(rate, rel=0.03)
    assert (~up[:, 0]).mean() == pytest.approx(rate, rel=0.15)
    repairs = (up[:, 1:] & ~up[:, :-1]).sum()
    assert (~up[:, :-1]).sum() / repairs / 4 == pytest.approx(hours, rel=0.03)
    for t in (1, 2, 150):
        assert (outages.advance(Model(plant), keys, t, up[:, t - 1]) == up[:, t]).all()


@pytest.mark.parametrize(
    "action", [np.full(7, np.nan, "f"), np.full(7, 2, "f"), np.ones(6, "f"), None]
)
def test_an_invalid_action_changes_nothing(action):
    env = on_loads(None, LOADS)
    env.reset()
    with pytest.raises(ValueError, match="action must be"):
        env.step(action)
    assert env.step(np.zeros(7))[4]["net_load"] == LOADS[0]


@pytest.mark.parametrize("plant", [None, FLAKY, {"battery": None}])
def test_both_checkers_are_silent(plant):
    env = gym.make(HYBRID, plant=plant, episode_steps=20)
    assert env.unwrapped.forecaster.name == "fitted"
    check_env(env.unwrapped, skip_render_check=plant is not None)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


@pytest.mark.parametrize("num_envs", [None, 2])
def test_a_copy_goes_on_alike(num_envs):
    env = on_loads(FLAKY, LOADS, num_envs, render_mode="ansi")
    env.reset(seed=1)
    action = np.ones(env.action_space.shape)
    env.step(action)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for _ in range(6):
        expected = env.step(action), env.render()
        for twin in copies:
            np.testing.assert_equal((twin.step(action), twin.render()), expected)


@pytest.mark.parametrize("seed", range(4))
def test_pictures_show_what_happened(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    plant = awkward_plant(rng)
    loads, drawn = wavy(rng, plant, 40), []
    monkeypatch.setattr(PlantPicture, "frame", lambda self, *shown: drawn.append(shown))
    for num_envs in None, 2:
        env = on_loads(plant, loads, num_envs, render_mode="rgb_array")
        env.reset(seed=seed)
        infos = [env.step(env.action_space.sample())[-1] for _ in range(40)]
        env.render()
        expected = [[np.ravel(info[name])[-1] for name in TRACED] for info in infos]
        steps, shown_loads, rows = drawn[-1]
        assert (steps, shown_loads.tolist()) == (40, loads.tolist())
        assert rows[:, : len(TRACED)].tolist() == expected


def test_unserved_load_is_drawn_in_red():
    def red(frame):
        return (frame[40:] == (0xD7, 0x19, 0x1C)).all(axis=-1).sum()  # below the legend

    env = on_loads(None, LOADS, render_mode="rgb_array")
    env.reset()
    assert red(env.render()) == 0
    for _ in LOADS:
        env.step(np.zeros(7))
    assert red(env.render()) > 100


def test_the_least_cost_leaves_out_the_battery_and_what_is_unavailable():
    envs = on_loads(None, LOADS, 4)
    available = np.arange(6) < np.array([6, 6, 6, 1])[:, None, None]
    envs.reset(options={"net_load": [[-1], [0.1], [3], [3]], "available": available})
    expected = [0, 200 / 4, (2 * 160 + 750) / 4, (160 + 500 + 2000) / 4]
    assert envs.problem.least_cost() == pytest.approx(expected)
