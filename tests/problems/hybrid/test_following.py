"""The one inequality on which CostShield's guarantees rest, for money and for unserved energy."""

import itertools

import numpy as np
import pytest
from shield_support import minimum_times, outcome, random_plant, step

from soo_gym.problems.hybrid import following
from soo_gym.problems.hybrid.plant import Plant
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.reserve import ReserveRates

PAIRS, PLANTS = 1500, 150


def random_states(rng, plant, hours, longer=False):
    on = rng.random((PAIRS, plant.size)) < 0.5
    held = rng.integers(np.where(on, *minimum_times(plant, hours, longer)))
    stored = plant.battery.energy * rng.uniform(-0.3, 1.3, PAIRS).clip(0, 1)
    return np.column_stack([on, held * (rng.random(on.shape) < 0.6), stored])


def random_round(seed):
    """Pairs of states that differ in a few entries or in many, and what happens to each pair."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, odd_costs=seed % 2, both=seed % 3)
    problem = HybridProblem(plant, PAIRS, int(rng.choice([5, 15, 15, 20, 60])))
    ours, theirs = (random_states(rng, plant, problem.step_hours, x) for x in (False, True))
    shared = rng.random((PAIRS, plant.size + 1)) < rng.random((PAIRS, 1))
    theirs = np.where(np.hstack([shared[:, :-1], shared]), ours, theirs)
    problem.load = rng.uniform(-0.5, 1.5, PAIRS) * plant.total_capacity
    problem.available = rng.random((PAIRS, plant.size)) > 0.1
    return problem, ours, theirs, rng.uniform(-1.5, 1.5, (PAIRS, plant.size + 1)).clip(-1, 1)


def excess(seed, longer=True):
    """The most by which the inequality fails in one random round, in money and in MWh."""
    problem, ours, theirs, action = random_round(seed)
    conditions = problem.load, problem.available, problem.step_hours
    leader, *paid = outcome(problem.plant, theirs, action, *conditions, longer)
    follower, *cost = outcome(problem.plant, ours, problem.follow(ours, leader), *conditions)
    reserves = problem.reserve, problem.unserved_reserve
    rise = [reserve(follower, leader) - reserve(ours, theirs) for reserve in reserves]
    return (np.add(cost, rise) - paid).max(axis=1) - [problem.reserve_rounding, 1e-6]


def test_following_costs_and_sheds_no_more_than_the_leader_and_the_reserve():
    assert np.max([excess(seed) for seed in range(PLANTS)]) < 1e-9


@pytest.mark.parametrize(
    ("ledger", "rate"), [*((0, x) for x in ReserveRates._fields), (1, "deficit"), (1, "missing")]
)
def test_a_smaller_rate_in_the_reserve_is_caught(ledger, rate, monkeypatch):
    name = ("cost_rates", "unserved_rates")[ledger]
    true = getattr(following, name)

    def smaller(model):
        return true(model)._replace(**{rate: 0.9 * getattr(true(model), rate)})

    monkeypatch.setattr(following, name, smaller)
    assert any(excess(seed)[ledger] > 0.01 for seed in range(PLANTS))


def test_so_is_a_leader_that_does_not_run_longer():
    assert any(excess(seed, longer=False)[0] > 1 for seed in range(PLANTS))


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
    single, actions = (
        HybridProblem(batch.plant, None, batch.step_minutes),
        actions.astype(np.float32),
    )
    reserves, follows, worths = (
        batch.reserve(ours, theirs),
        batch.follow(ours, theirs),
        batch.worth(ours),
    )
    rescues = batch.rescue(ours, actions, batch.transition(ours, actions)[0])
    copy = single.baseline_copy or single
    led = (batch.baseline_copy or batch).transition(theirs, actions)[0]
    for i in range(60):
        single.load, single.available = batch.load[i].item(), tuple(batch.available[i].tolist())
        state, leader = single.check_state(ours[i]), copy.check_state(theirs[i])
        assert single.reserve(state, leader) == pytest.approx(reserves[i])
        assert copy.transition(leader, actions[i])[0] == pytest.approx(led[i])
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


def worst_losses(run, rest, rounds, longer):
    """What the best of all followers can be made to lose, from each pair of states.

    A game on one generator: each round the adversary picks the load and the leader's action, and
    then the follower picks its own.
    """
    unit = {"capacity": 1, "min_output": 0.3, "marginal_cost": 250, "start_cost": 100}
    plant, sides = Plant(unit | {"min_up_hours": run / 4, "min_down_hours": rest / 4}), []
    for lengthened in (False, longer):
        holds = minimum_times(plant, longer=lengthened)
        states = [(on, held, 0.0) for on in (0, 1) for held in range(holds[1 - on][0])]
        cases = np.array([(*x, load, on) for x in states for load in (0, 1) for on in (-1, 1)])
        conditions = cases[:, 3], np.ones((1, 1), dtype=bool)
        after, costs = step(plant, cases[:, :3], cases[:, [4, 2]], *conditions, longer=lengthened)
        after = np.reshape([states.index(tuple(x)) for x in after], (-1, 2, 2))
        axes = np.s_[None, :, :, :, None] if sides else np.s_[:, None, :, None, :]
        sides.append((states, after[axes], costs.reshape(after.shape)[axes]))
    (ours, follower, cost), (theirs, leader, paid) = sides
    loss = np.zeros((len(ours), len(theirs)))
    for _ in range(rounds):
        loss = (cost - paid + loss[follower, leader]).min(axis=4).max(axis=(2, 3)).clip(0)
    problem = HybridProblem(plant)
    return loss, np.array([[problem.reserve(x, y) for y in theirs] for x in ours])


@pytest.mark.parametrize(("run", "rest"), list(itertools.product([1, 2, 4], repeat=2)))
def test_value_iteration_stays_within_the_reserve_only_if_the_leader_runs_longer(run, rest):
    loss, reserve = worst_losses(run, rest, 300, longer=True)
    assert (loss <= reserve + 1e-9).all()
    assert loss.max() > 0.7 * reserve.max()
    if min(run, rest) > 1:
        early, late = (worst_losses(run, rest, n, longer=False)[0].max() for n in (100, 1000))
        assert late > 5 * early > 0
