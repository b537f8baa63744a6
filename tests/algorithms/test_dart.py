import gymnasium as gym
import numpy as np
import pytest
from support import (
    ID,
    baseline_path,
    distance,
    hitting,
    make,
    play,
    random_case,
    step_costs,
    totals,
)

from soo_gym.wrappers import DART, vector


def trust(fleet, loads, a, r, epsilon):
    """λ in each round, from its definition."""
    cost = step_costs(fleet, loads, a)
    good = totals(fleet, loads, r) >= epsilon / 4 * cost.cumsum()
    values = [0.0]
    for t, gap in enumerate(np.r_[0, distance(fleet, a, r)[:-1]]):
        loss = epsilon / 2 * cost[t] + (1 - values[-1]) * hitting(fleet, loads[t], a[t])
        values.append(1.0 if good[t] else max(values[-1] - loss / (2 * gap), 0) if gap else 0.0)
    return np.array(values[1:])


@pytest.mark.parametrize("seed", range(60))
def test_both_bounds_hold_in_expectation_at_every_step(seed):
    rng, fleet, loads, advice = random_case(seed, steps=60)
    epsilon = rng.choice([0.1, 0.5, 1, 2, 3])
    loads = loads - fleet.capacity * rng.choice([0, 1])  # calm spells make the baseline cheap
    r = baseline_path("greedy", fleet, loads)
    # The outcome is constant between neighbouring values of λ, so the expectation is a finite sum.
    edges = np.unique(np.r_[0, trust(fleet, loads, advice, r, epsilon), 1])
    envs = vector.DART(gym.make_vec(ID, len(edges) - 1, fleet=fleet), epsilon, "greedy")
    envs.reset(options={"net_load": loads})
    envs._guard.layer.draw = (edges[1:] + edges[:-1]) / 2
    paths = np.stack([envs.step([a] * envs.num_envs)[4]["dispatch"] for a in advice], axis=1)
    mean = np.diff(edges) @ [totals(fleet, loads, path) for path in paths]
    robust = (4 + 4 / epsilon) * totals(fleet, loads, r) + (4 / epsilon + 2) * fleet.diameter
    bound = np.minimum((1 + epsilon) * totals(fleet, loads, advice), robust)
    assert (mean <= bound + 1e-9).all()
    assert envs.guarantee().bound == pytest.approx(bound[-1])
    assert envs.guarantee().in_expectation


def test_draws_follow_lambda_and_are_coupled():
    fleet, loads = make().fleet, np.r_[np.full(3, 6.0), np.zeros(40)]
    advice = np.tile([1, 1, 1, 1, 1, 1], (43, 1))
    envs = vector.DART(gym.make_vec(ID, 4000), epsilon=1, baseline="greedy", seed=0)
    envs.reset(options={"net_load": loads})
    followed = np.array([~envs.step([a] * 4000)[4]["overridden"] for a in advice[:30]])
    expected = trust(fleet, loads, advice, baseline_path("greedy", fleet, loads), 1)[:30]
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 3
    np.testing.assert_allclose(followed.mean(axis=1), expected, atol=0.03)
    changed = (followed[1:] != followed[:-1]).mean(axis=1)
    np.testing.assert_allclose(changed, abs(np.diff(expected)), atol=0.03)


def test_a_seed_repeats_the_draws_and_episodes_differ():
    loads, advice = np.r_[np.full(3, 6.0), np.zeros(30)], np.ones((33, 6))

    def costs(env, seed=None):
        return [play(env, loads, advice, seed)["total_cost"][-1] for _ in range(6)]

    first, again, other = (costs(DART(make(), 1, "greedy", seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert len(set(first)) > 1
    assert len(set(costs(DART(make(), 1, "greedy"), seed=4))) == 1
