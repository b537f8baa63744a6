"""Discrete actions on the hybrid plant."""

import gymnasium as gym
import numpy as np
import pytest
from hybrid_support import STORE, UNIT, awkward_plant, on_loads, wavy

from soo_gym import InvalidAdviceWarning, Plant, agents, wrappers

LOADS = np.full(8, 3.0)


@pytest.mark.parametrize("seed", range(8))
def test_an_action_is_masked_exactly_if_its_count_cannot_be_had(seed):
    rng = np.random.default_rng(seed)
    plant = awkward_plant(rng)
    loads = wavy(rng, plant, 60)
    env = wrappers.DiscreteDispatch(on_loads(plant, loads))
    envs = wrappers.vector.DiscreteDispatch(on_loads(plant, loads, 2))
    env.reset(seed=seed), envs.reset(seed=seed)
    for action in rng.integers(env.action_space.n, size=60):
        masks, counts = (
            env.action_masks(),
            np.arange(env.action_space.n) // len(env.choices.battery),
        )
        assert (envs.action_masks()[0] == masks).all()
        _, reward, _, _, info = env.step(action)
        assert info["dispatch"].sum() == counts[action].clip(
            counts[masks].min(), counts[masks].max()
        )
        assert (info["dispatch"].sum() == counts[action]) == masks[action]
        assert envs.step([action, 0])[1][0] == reward


def test_running_generators_come_before_cheaper_ones():
    env = wrappers.DiscreteDispatch(on_loads(Plant([UNIT | {"marginal_cost": 300}, UNIT]), LOADS))
    env.reset(options={"available": [[1, 0]] + [[1, 1]] * 7})
    seen = [env.step(count)[4]["dispatch"].tolist() for count in (1, 1, 2, 1)]
    assert seen == [[1, 0], [1, 0], [1, 1], [0, 1]]


def test_the_battery_settings_are_shares_of_its_power():
    plant = Plant(UNIT | {"count": 3}, STORE)
    env = wrappers.DiscreteDispatch(on_loads(plant, LOADS), battery=(-0.5, 0.25))
    env.reset()
    assert [env.step(3 * 2 + j)[4]["battery_flow"] for j in (0, 1)] == [-1, 0.5]
    assert gym.make(env.spec).action_space == gym.spaces.Discrete(8)


@pytest.mark.parametrize(
    ("module", "count", "bad"), [(wrappers, None, 21), (wrappers.vector, 2, [0, 21])]
)
def test_an_invalid_action_is_refused_or_left_to_the_shield(module, count, bad):
    env = module.DiscreteDispatch(on_loads(None, LOADS, count))
    with pytest.raises(gym.error.ResetNeeded):
        env.action_masks()
    env.reset()
    with pytest.raises(ValueError, match="from 0 to 20"):
        env.step(bad)
    env = module.DiscreteDispatch(
        module.CostShield(on_loads(None, LOADS, count), observe_budget=True)
    )
    env.reset()
    with pytest.warns(InvalidAdviceWarning):
        assert np.ravel(env.step(bad)[4]["unserved"])[-1] == 0


def test_what_it_cannot_read_is_refused():
    with pytest.raises(ValueError, match="needs HybridMicrogrid-v0"):
        wrappers.DiscreteDispatch(gym.make("MicrogridDispatch-v0"))
    with pytest.raises(ValueError, match="NormalizeObservation changes"):
        wrappers.DiscreteDispatch(gym.wrappers.NormalizeObservation(on_loads(None, LOADS)))
    with pytest.raises(ValueError, match="shares from -1 to 1"):
        wrappers.DiscreteDispatch(on_loads(None, LOADS), battery=[0, 4])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_above_a_shield_the_applied_index_repeats_what_the_plant_did(mode):
    rng, found = np.random.default_rng(0), []
    loads = 5 + 4 * np.sin(np.arange(60) / 5)
    envs = gym.make_vec("HybridMicrogrid-v0", 1, forecaster="exact", autoreset_mode=mode)
    envs = wrappers.vector.DiscreteDispatch(
        wrappers.vector.CostShield(envs, allowance=2000, observe="applied"), battery=(-1, 0, 0.5)
    )
    envs.reset(options={"net_load": loads})
    shield = wrappers.CostShield(on_loads(None, loads), allowance=2000, observe="applied")
    env = wrappers.DiscreteDispatch(shield, battery=(-1, 0, 0.5))
    seen, _ = env.reset(options={"net_load": loads})
    for action in rng.integers(21, size=60):
        every = env.choices.actions(np.tile(seen, (21, 1)), np.arange(21))
        seen, _, _, _, info = env.step(action)
        same = ((every[:, :-1] > 0) == info["dispatch"]).all(axis=1)
        same &= np.isclose(every[:, -1], info["applied_action"][-1])
        index, batch = info["applied_index"], envs.step([action])[4]
        assert same[index] if index >= 0 else not same.any()
        assert index == action or info["overridden"]
        assert batch.get("final_info", batch)["applied_index"].tolist() == [index]
        found += [index] * bool(info["overridden"])
    assert min(found) == -1 < max(found)


@pytest.mark.parametrize(
    "generator", [[], [{"capacity": 0.05, "min_output": 0.01, "marginal_cost": 1}]]
)
def test_on_a_grid_one_choice_covers_just_the_sites_own_load(generator):
    plant = {"generator": generator, "battery": {"energy": 1, "power": 0.05, "charge_power": 0.02}}
    env = gym.make("GridMicrogrid-v0", plant=plant, forecaster="exact")
    env = wrappers.DiscreteDispatch(wrappers.RegretReward(env))
    assert env.action_space.n == 4 * (len(generator) + 1) and env.choices.requests[3] == "load"
    env.reset(options={"net_load": [-0.015, 0.03, 0.02, -0.03], "state": {"stored_energy": 0.5}})
    choices = [3, 3, env.action_space.n - 1, 3]
    infos = [env.step(choice)[4] for choice in choices]
    flows = [-0.015, 0.03, 0.02 - 0.01 * len(generator), -0.02]
    assert [info["battery_flow"] for info in infos] == pytest.approx(flows)
    assert [info["imported"] for info in infos] == pytest.approx([0] * 4, abs=1e-8)
    assert gym.make(env.spec).choices.requests == [-1, 0, 1, "load"]


def test_that_choice_is_self_consumption_and_a_shield_reports_it():
    envs = gym.make_vec("GridMicrogrid-v0", 2, episode_steps=96, forecaster="exact")
    rule = agents.SelfConsumption(envs)
    envs = wrappers.vector.DiscreteDispatch(wrappers.vector.CostShield(envs, observe="applied"))
    seen, _ = envs.reset(seed=0)
    for _ in range(96):
        assert envs.choices.actions(seen, [3, 3]) == pytest.approx(rule.predict(seen)[0], abs=1e-6)
        seen, _, _, _, info = envs.step([3, 3])
        assert info["applied_index"].tolist() == [3, 3]


def test_a_lone_battery_on_an_island_has_only_its_requests():
    env = wrappers.RegretReward(on_loads({"generator": [], "battery": STORE}, LOADS))
    env = wrappers.DiscreteDispatch(env, battery=[1, "load"])
    env.reset(options={"net_load": [-1.0, 0.5, 0.0]})
    assert env.action_masks().tolist() == [True, True]
    assert [env.step(1)[4]["battery_flow"] for _ in range(2)] == pytest.approx([-1, 0.5])


def test_a_hold_is_seen_to_its_last_minute():
    env = gym.make(
        "HybridMicrogrid-v0",
        data=np.full(400, 3.0),
        split="all",
        step_minutes=1,
        episode_steps=70,
        forecaster="exact",
    )
    env = wrappers.DiscreteDispatch(env)
    env.reset()
    free = [(env.step(2 * 3 + 1), env.action_masks()[0])[1] for _ in range(61)]
    assert free.index(True) == 59
