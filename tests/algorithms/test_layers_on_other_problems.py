"""The general safety layers on problems that are not microgrids. Costs are recomputed here."""

import math
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box

from soo_gym import theory
from soo_gym.wrappers import DART, AdaptiveOnlineSwitching, CostShield, FollowThePrediction, Frugal

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_problem.py"
FEASIBLE = [(0.5, 0.5, 0.5), (0.25, 0.8, 0.1), (1.0, 0.2, 2.0), (1.5, 1.0, 1.0), (3.0, 0.1, 0.1)]


def make(**arguments):
    return gym.make("soo_gym:SmoothedOptimization-v0", **arguments)


class Instance:
    """Points in the plane under L1, starting at the first, with a table of hitting costs."""

    def __init__(self, points, table):
        self.points, self.table = np.asarray(points, dtype=float), np.asarray(table)
        self.moves = np.abs(self.points[:, None] - self.points).sum(axis=2)
        self.greedy = self.table.argmin(axis=1)

    @classmethod
    def random(cls, rng, alpha, rounds=30, size=7):
        """α-polyhedral: half the costs lie on the cone, and some of the others are infinite."""
        points = rng.normal(size=(size, 2)) * 10 ** rng.uniform(-1, 1, (size, 1))
        centres = rng.integers(size, size=rounds)[np.maximum.accumulate(changes(rng, rounds))]
        extra = rng.choice([0, 0, 0, 0.3, 5, math.inf], (rounds, size))
        extra[range(rounds), centres] = 0
        cones = alpha * np.abs(points[centres, None] - points).sum(axis=2)
        return cls(points, cones + extra + rng.choice([0, 0.1]))

    def env(self):
        rows = {tuple(point): i for i, point in enumerate(self.points)}
        return make(
            hitting_cost=lambda x, c: self.table[int(c[0]), rows[tuple(x)]],
            contexts=range(len(self.table)),
            decisions=self.points,
            norm="l1",
            start=self.points[0],
        )

    def running(self, path):
        return np.cumsum(self.table[range(len(path)), path] + self.moves[[0, *path[:-1]], path])

    def optimal(self):
        work, totals = self.moves[0], []
        for row in self.table:
            work = (work + row + self.moves).min(axis=1)
            totals.append(work.min())
        return np.array(totals)

    def filtered(self, advice):
        return (self.table + 2 * self.moves[advice]).argmin(axis=1)

    def play(self, env, advice, seed=None):
        """The running cost of the decisions that `env` applies."""
        env.reset(seed=seed)
        infos = [env.step(action)[-1] for action in advice]
        paid = self.running([info["applied_action"] for info in infos])
        assert [info["total_cost"] for info in infos] == pytest.approx(paid)
        return paid


def changes(rng, rounds):
    return np.arange(rounds) * (rng.random(rounds) < 0.3)


def bad_advice(rng, instance):
    rounds, size = instance.table.shape
    scattered = rng.integers(size, size=rounds)
    yield scattered
    yield scattered[np.maximum.accumulate(changes(rng, rounds))]
    yield np.where(np.isfinite(instance.table), instance.table, 0).argmax(axis=1)


def check_aos(instance, advice, alpha, delta, gamma):
    """Assert Propositions C.1 and C.2 and Theorem 3.2 after every round; return the totals."""
    env = AdaptiveOnlineSwitching(instance.env(), delta, gamma)
    paid = instance.play(env, advice)
    limits = [
        (1 + delta + gamma) * instance.running(instance.filtered(advice)),
        theory.aos_baseline_factor(alpha, delta, gamma) * instance.running(instance.greedy),
        theory.aos_robustness(alpha, delta, gamma) * instance.optimal(),
    ]
    assert (paid <= np.min(limits, axis=0) * (1 + 1e-12)).all()
    assert env.guarantee().robust
    return paid


@pytest.mark.parametrize(("alpha", "delta", "gamma"), FEASIBLE)
def test_aos_on_random_polyhedral_instances(alpha, delta, gamma):
    assert theory.is_feasible(alpha, delta)
    rng = np.random.default_rng(0)
    for _ in range(15):
        instance = Instance.random(rng, alpha)
        for advice in bad_advice(rng, instance):
            check_aos(instance, advice, alpha, delta, gamma)


@pytest.mark.parametrize(("alpha", "delta", "gamma"), FEASIBLE[:3])
def test_aos_on_advice_that_lures_it_away_again_and_again(alpha, delta, gamma):
    """The advice runs off as fast as AOS will follow, comes back, and waits for it to return."""
    away = 1 + np.cumsum(theory.lower_bound_moves(alpha, delta + 1e-6, math.inf))
    # Each time the minimiser steps to its other place, and the advice runs from there.
    places = np.concatenate([[0, 1], 1 - away, away])
    points = np.unique(places, return_index=True)[1]
    line = places[np.sort(points)]
    minimisers, advised = [], []
    for centre, run in [(1, 1 - away), (0, away)] * 3:
        advised += [*run, *[run[-1]] * 10, centre]
        minimisers += [centre] * (len(run) + 11)
    table = alpha * np.abs(line - np.array(minimisers)[:, None])
    instance = Instance(np.column_stack([line, 0 * line]), table)
    advice = [line.tolist().index(x) for x in advised]
    paid = check_aos(instance, advice, alpha, delta, gamma)
    assert (paid / instance.optimal()).max() >= 0.99 * theory.lower_bound_lp(alpha, delta, math.inf)


def test_ftp_filters_out_infinite_costs_and_meets_its_ratio():
    rng = np.random.default_rng(1)
    for _ in range(15):
        instance = Instance.random(rng, 0.7)
        env = FollowThePrediction(instance.env())
        plan = env.unwrapped.problem.optimum(range(30))
        assert plan.cost == pytest.approx(instance.optimal()[-1])
        advice = np.where(rng.random(30) < 0.1, rng.integers(7, size=30), plan.decisions)
        paid = instance.play(env, advice)
        assert paid == pytest.approx(instance.running(instance.filtered(advice)))
        error = instance.moves[advice, plan.decisions].sum()
        assert paid[-1] <= plan.cost + 4 * error + 1e-9


@pytest.mark.parametrize("baseline", ["greedy", "work_function", "hysteresis"])
def test_cost_shield_with_infinite_costs(baseline):
    rng = np.random.default_rng(2)
    for _ in range(5):
        instance = Instance.random(rng, 0.1)
        # Invalid advice is the baseline's own, so this plays the baseline alone.
        with pytest.warns(UserWarning, match="invalid advice"):
            trusted = instance.play(CostShield(instance.env(), baseline=baseline), [None] * 30)
        assert trusted[-1] < math.inf
        for advice in bad_advice(rng, instance):
            paid = instance.play(CostShield(instance.env(), 0.1, 1, baseline), advice)
            assert (paid <= 1.1 * trusted + 1 + 1e-9).all()


def test_dart_in_expectation_and_with_infinite_costs():
    rng = np.random.default_rng(3)
    instance = Instance.random(rng, 0.3)
    env = DART(instance.env(), epsilon=1, baseline="greedy")
    factor, extra = theory.dart_robustness(1, instance.moves.max())
    for advice in bad_advice(rng, instance):
        mean = np.mean([instance.play(env, advice, seed)[-1] for seed in range(20)])
        assert mean <= 2 * instance.running(advice)[-1]
        assert mean <= factor * instance.running(instance.greedy)[-1] + extra


def test_frugal_holds_the_advice_while_the_shield_avoids_infinite_costs():
    instance = Instance([[0, 0], [1, 0]], [[2, 0], [2, math.inf], [1, 0], [0, 3]])
    bare, shielded = Frugal(instance.env(), k=3), Frugal(CostShield(instance.env()), k=3)
    for env in (bare, shielded):
        env.reset()
    assert bare.step(1)[1] == -math.inf
    _, reward, _, truncated, info = shielded.step(1)
    assert (reward, truncated, info["rounds"], info["overridden"]) == (-5, False, 3, True)
    assert shielded.step(0)[1:4] == (-1, False, True)


def walled(x, context):
    """Rippled, and infinite in a strip."""
    radius = math.dist(x, context)
    return math.inf if 0.3 < x[0] < 0.5 else radius + math.sin(6 * radius) ** 2


def play_on_a_box(env, rng, rounds):
    """The running costs of the applied points and of the advice, and the contexts."""
    contexts = rng.uniform(-1, 1, (rounds, 2))
    advice = np.float32(rng.uniform(-1, 1, (rounds, 2)))
    env.reset(seed=0, options={"contexts": contexts})
    infos = [env.step(action)[-1] for action in advice]
    assert all(info["applied_action"] in env.action_space for info in infos)
    return on_a_box([info["point"] for info in infos], contexts), advice, contexts, infos


def on_a_box(path, contexts):
    moves = np.linalg.norm(np.diff(np.float64(path), axis=0, prepend=0), axis=1)
    return np.cumsum(moves + [walled(x, c) for x, c in zip(path, contexts, strict=True)])


def test_cost_shield_holds_with_a_solver_that_ignores_the_objective():
    rng, answers = np.random.default_rng(4), []

    def poor(objective, box, guesses):
        answers.append(np.float32(rng.uniform([-1, -1], [0.3, 1])))
        return answers[-1]

    env = CostShield(make(hitting_cost=walled, decisions=Box(-1, 1, (2,)), solver=poor), 0.02, 0.5)
    paid, advice, contexts, infos = play_on_a_box(env, rng, 200)
    assert (paid <= 1.02 * on_a_box(answers, contexts) + 0.5 + 1e-9).all()
    assert on_a_box(advice, contexts)[-1] == math.inf
    assert 0 < sum(info["overridden"] for info in infos) < 200


@pytest.mark.parametrize("layer", [FollowThePrediction, AdaptiveOnlineSwitching, DART, CostShield])
@pytest.mark.parametrize("answer", [None, [0.4, 0], [7, -7]], ids=["scipy", "walled", "outside"])
def test_every_layer_on_a_box(layer, answer):
    solver = None if answer is None else lambda objective, box, guesses: answer
    env = layer(make(hitting_cost=walled, decisions=Box(-1, 1, (2,)), solver=solver))
    paid, advice, contexts, infos = play_on_a_box(env, np.random.default_rng(5), 12)
    advised = on_a_box(advice, contexts)
    assert advised[-1] == math.inf
    assert [info["total_cost"] for info in infos] == pytest.approx(paid)
    assert paid[-1] <= env.guarantee().bound
    if answer is None:
        assert paid[-1] < math.inf
    if layer in (FollowThePrediction, AdaptiveOnlineSwitching):
        assert (paid <= (1 if layer is FollowThePrediction else 1.2) * advised + 1e-9).all()


def test_the_example_of_someone_elses_environment(capsys):
    assert len(EXAMPLE.read_text().splitlines()) < 50
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "The policy alone: 2784. Shielded: 88." in capsys.readouterr().out
    for layer in (FollowThePrediction, AdaptiveOnlineSwitching, CostShield):
        env = layer(example["Thermostat"]())
        env.reset(seed=1)
        paid = -sum(env.step(4 * (step % 2))[1] for step in range(50))
        assert paid == env.guarantee().total_cost <= env.guarantee().bound


def test_an_environment_without_the_protocol_is_told_what_to_add():
    with pytest.raises(TypeError, match=r"`problem` attribute with `start`.*CartPoleEnv has none"):
        CostShield(gym.make("CartPole-v1"))
