"""The one inequality on which CostShield's guarantee rests, and the plants that cannot have it."""

import itertools

import numpy as np
import pytest
from shield_support import random_plant, step

from soo_gym.problems.hybrid import following
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import HybridProblem

PAIRS = 1500


def random_states(rng, plant):
    on = rng.random((PAIRS, plant.size)) < 0.5
    held = rng.integers(np.where(on, plant.min_up, plant.min_down)) * (rng.random(on.shape) < 0.6)
    return np.column_stack(
        [on, held, plant.battery.energy * rng.uniform(-0.3, 1.3, PAIRS).clip(0, 1)]
    )


def random_round(seed):
    """Pairs of states that differ in a few entries or in many, and what happens to each pair."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, odd_costs=seed % 2)
    problem = HybridProblem(plant, PAIRS)
    ours, theirs = random_states(rng, plant), random_states(rng, plant)
    shared = rng.random((PAIRS, plant.size + 1)) < rng.random((PAIRS, 1))
    ours = np.where(np.hstack([shared[:, :-1], shared]), theirs, ours)
    problem.load = rng.uniform(-0.5, 1.5, PAIRS) * plant.total_capacity
    problem.available = rng.random((PAIRS, plant.size)) > 0.1
    return problem, ours, theirs, rng.uniform(-1.5, 1.5, (PAIRS, plant.size + 1)).clip(-1, 1)


def excess(seed):
    """The most by which the inequality fails in one random round."""
    problem, ours, theirs, action = random_round(seed)
    conditions = problem.load, problem.available
    leader, paid = step(problem.plant, theirs, action, *conditions)
    follower, cost = step(problem.plant, ours, problem.follow(ours, leader), *conditions)
    return (cost + problem.reserve(follower, leader) - paid - problem.reserve(ours, theirs)).max()


def test_following_costs_no_more_than_the_leader_and_the_reserve():
    assert max(map(excess, range(150))) < 1e-3  # a float32 request is off by 1e-7 of the power


@pytest.mark.parametrize("price", following.ReserveRates._fields)
def test_a_smaller_price_in_the_reserve_is_caught(price, monkeypatch):
    def smaller(plant, true=following.reserve_rates):
        return true(plant)._replace(**{price: 0.9 * getattr(true(plant), price)})

    monkeypatch.setattr(following, "reserve_rates", smaller)
    assert any(excess(seed) > 0.1 for seed in range(150))


def test_the_reserve_on_the_default_plant():
    problem = HybridProblem()
    idle = (0,) * 4
    ours, leader = (1, 0, *idle, 3, 0, *idle, 1.0), (0, 1, *idle, 0, 2, *idle, 1.5)
    # Ours runs 3 steps for nothing; theirs we must start and keep 2 steps longer; half a MWh.
    assert problem.reserve(ours, leader) == 3 * 77.5 + (100 + 2 * 77.5) + 0.5 * 1900
    assert problem.reserve(ours, ours) == 0
    assert problem.allowance <= 5000


@pytest.mark.parametrize("seed", range(6))
def test_one_episode_and_a_batch_agree(seed):
    batch, ours, theirs, actions = random_round(seed)
    single, actions = HybridProblem(batch.plant), actions.astype(np.float32)
    reserves, follows, worths = (
        batch.reserve(ours, theirs),
        batch.follow(ours, theirs),
        batch.worth(ours),
    )
    rescues = batch.rescue(ours, actions, batch.transition(ours, actions)[0])
    for i in range(60):
        single.load, single.available = batch.load[i].item(), tuple(batch.available[i].tolist())
        state, leader = single.check_state(ours[i]), single.check_state(theirs[i])
        assert single.reserve(state, leader) == pytest.approx(reserves[i])
        assert single.worth(state) == pytest.approx(worths[i])
        assert np.array_equal(single.follow(state, leader), follows[i])
        rescue = single.rescue(state, actions[i], single.transition(state, actions[i])[0])
        assert np.array_equal(actions[i] if rescue is None else rescue, rescues[i])


@pytest.mark.parametrize("seed", range(6))
def test_a_rescue_serves_all_that_can_be_served_and_leaves_the_rest_alone(seed):
    problem, states, _, actions = random_round(seed)
    actions = actions.astype(np.float32)
    played = problem.step(states, actions)
    rescue = problem.rescue(states, actions, played.state)
    least = problem.step(states, np.ones_like(actions)).unserved
    assert problem.step(states, rescue).unserved == pytest.approx(least, abs=1e-4)
    assert np.array_equal((rescue != actions).any(axis=1), played.unserved > least + 1e-4)


def worst_loss(run, rest, rounds):
    """What the best of all followers can be made to lose, from running while the leader is off.

    A game on one generator: each round the adversary picks the load and the leader's action, and
    then the follower picks its own.
    """
    unit = {"capacity": 1, "min_output": 0.3, "marginal_cost": 250, "start_cost": 100}
    plant = Plant(unit | {"min_up_hours": run / 4, "min_down_hours": rest / 4})
    states = [(0, held) for held in range(rest)] + [(1, held) for held in range(run)]
    cases = np.array([(*x, 0, load, on) for x in states for load in (0, 1) for on in (-1, 1)])
    actions = cases[:, [4, 2]]
    after, costs = step(plant, cases[:, :3], actions, cases[:, 3], np.ones((1, 1), dtype=bool))
    after = np.reshape([states.index(tuple(x[:2])) for x in after], (-1, 2, 2))
    costs = costs.reshape(after.shape)
    ours, theirs = np.s_[:, None, :, None, :], np.s_[None, :, :, :, None]
    loss = np.zeros((len(states), len(states)))
    for _ in range(rounds):
        outcomes = costs[ours] - costs[theirs] + loss[after[ours], after[theirs]]
        loss = outcomes.min(axis=4).max(axis=(2, 3)).clip(0)
    return plant, loss[states.index((1, 0)), 0]


@pytest.mark.parametrize(("run", "rest"), list(itertools.product([1, 2, 4], repeat=2)))
def test_no_follower_has_a_reserve_if_a_generator_has_both_a_minimum_run_and_rest(run, rest):
    (plant, early), (_, late) = worst_loss(run, rest, 100), worst_loss(run, rest, 1000)
    problem = HybridProblem(plant)
    if min(run, rest) > 1:
        assert late > 9 * early > 0
        assert "minimum run and a minimum rest" in problem.no_reserve
    else:
        assert late == early <= problem.reserve((1, 0, 0.0), (0, 0, 0.0))
        assert problem.no_reserve is None
