"""The baseline for fleets whose dispatches are too many to list."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import ID, make, play, random_fleet, random_loads, totals

from soo_gym import Dispatcher, Fleet
from soo_gym.algorithms import SlowLayerWarning
from soo_gym.wrappers import CostShield, vector


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize(
    ("size", "mode"), [(5, "index"), (5, "level"), (14, "binary"), (40, "binary")]
)
def test_it_is_hysteresis_over_the_levels_in_every_action_mode(size, mode, uniform):
    rng = np.random.default_rng(size)
    fleet = random_fleet(rng, size, uniform)
    loads = random_loads(rng, fleet, 60)
    by_level = CostShield(make(fleet=fleet, action_mode="level"), baseline="hysteresis")
    expected = play(by_level, loads, [0] * 60)["baseline_cost"]

    env = CostShield(make(fleet=fleet, action_mode=mode), baseline="merit_order")
    env.action_space.seed(0)
    advice = [env.action_space.sample() for _ in loads]
    played = play(env, loads, advice)
    assert played["baseline_cost"] == pytest.approx(expected)
    assert (
        totals(fleet, loads, played["dispatch"]) <= 1.05 * expected + fleet.diameter + 1e-9
    ).all()

    envs = vector.CostShield(
        gym.make_vec(ID, 2, fleet=fleet, action_mode=mode), baseline="merit_order"
    )
    envs.reset(options={"net_load": loads})
    batched = [envs.step([action] * 2)[-1]["total_cost"][1] for action in advice]
    assert batched == pytest.approx(played["total_cost"])


def test_it_is_the_default_above_14_unequal_generators_but_a_saved_run_keeps_its_own():
    rng = np.random.default_rng(0)
    small, large = random_fleet(rng, 14, False), random_fleet(rng, 15, False)
    assert "hysteresis baseline" in CostShield(make(fleet=small)).guarantee().statement

    def policy(observation):
        return np.zeros(15)

    for baseline, name in ((None, "merit_order"), ("greedy", "greedy")):
        first = Dispatcher(policy, fleet=large, forecast_steps=0, baseline=baseline)
        first.dispatch(20.0)
        assert json.loads(first.to_json())["arguments"]["baseline"] == name
        second = Dispatcher.from_json(first.to_json(), policy)
        assert np.array_equal(first.dispatch(25.0), second.dispatch(25.0))
        assert str(first.guarantee()) == str(second.guarantee())
    with pytest.raises(ValueError, match="use 'merit_order'"):
        CostShield(make(fleet=large), baseline="hysteresis")


@pytest.mark.parametrize(
    ("layer", "size", "switching", "culprit"),
    [
        (vector.CostShield, 14, 8.0, "the hysteresis baseline"),
        (vector.DART, 14, 8.0, "the hysteresis baseline"),
        (vector.FollowThePrediction, 14, 0.1, "FollowThePrediction's filter"),
        (vector.AdaptiveOnlineSwitching, 40, 0.1, "AdaptiveOnlineSwitching's filter"),
    ],
)
def test_a_slow_batch_says_so_and_names_the_remedy(layer, size, switching, culprit):
    fleet = Fleet(np.linspace(1, 2, size), np.linspace(1, 2, size), switching)
    with pytest.warns(SlowLayerWarning, match=f"{culprit}.*baseline='merit_order'"):
        layer(gym.make_vec(ID, 256, fleet=fleet))
    vector.CostShield(gym.make_vec(ID, 256, fleet=fleet), baseline="merit_order")
    layer(gym.make_vec(ID, 256, fleet=fleet, action_mode="level"))
