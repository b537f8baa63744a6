"""SmoothedOptimization-v0 on its own: costs, norms, solvers, the optimum and bad input."""

import copy
import itertools
import math
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils.env_checker import check_env

from soo_gym import theory
from soo_gym._support import extras
from soo_gym.wrappers import CostShield

SQUARE, INTERVAL = Box(-1, 1, (2,)), Box(-1, 1, (1,))


def make(**arguments):
    return gym.make("soo_gym:SmoothedOptimization-v0", **arguments)


def cone(x, context):
    return np.abs(x - context).sum()


@pytest.mark.parametrize("decisions", [None, SQUARE])
def test_checker_and_copies(decisions):
    check_env(make(decisions=decisions).unwrapped)
    env = CostShield(make(decisions=decisions))
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    action = env.action_space.sample()
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    assert len({(twin.step(action)[-1]["total_cost"], *twin.reset()[0]) for twin in twins}) == 1


def test_the_default_needs_no_scipy():
    code = (
        "import sys, gymnasium; gymnasium.make('soo_gym:SmoothedOptimization-v0').reset(); "
        "sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_box_names_the_missing_extra(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="continuous extra"):
        make(decisions=SQUARE)
    assert make(decisions=SQUARE, solver=lambda f, box, guesses: box.low).action_space == SQUARE


def test_seeded_trajectory():
    env = make(forecast_steps=1)
    env.reset(seed=7)
    steps = [env.step(action) for action in (40, 3, 77)]
    assert [step[1] for step in steps] == pytest.approx([-0.441712, -1.864515, -2.924299], abs=1e-5)
    assert steps[-1][0].tolist() == pytest.approx(
        [1.0, 0.25, 0.789041, -0.624852, 0.876403, -0.436951], abs=1e-5
    )
    assert not np.array_equal(env.reset()[0], env.reset()[0])


def test_the_default_cost_is_polyhedral_and_has_local_minima():
    env = make().unwrapped
    env.reset(seed=0)
    problem = env.problem
    assert problem.diameter == pytest.approx(math.sqrt(8))
    assert problem.alpha == 0.5
    assert theory.instance_alpha(problem.costs, problem.states.matrix) == pytest.approx(0.5)
    env.reset(options={"contexts": [[-1, -1]]})
    diagonal = problem.state_costs()[::10]
    assert diagonal / math.sqrt(2) == pytest.approx(np.array([0, 3, 2, 5, 4, 7, 6, 9, 8]) / 8)


def test_an_episode():
    env = make(hitting_cost=cone, contexts=[3, 1], decisions=[1, 2, 5], start=5, forecast_steps=1)
    with pytest.raises(ResetNeeded):
        env.step(0)
    assert env.reset()[0].tolist() == [5, 3, 1]
    with pytest.raises(ValueError, match="one integer from 0 to 2"):
        env.step(3)
    observation, reward, _, truncated, info = env.step(1)
    assert (observation.tolist(), reward, truncated) == ([2, 1, 1], -4, False)
    assert (info["hitting_cost"], info["switching_cost"], info["point"].tolist()) == (1, 3, [2])
    assert env.step(0)[1:4] == (-1, False, True)
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"norm": "l1"}, 7),
        ({}, 5),
        ({"norm": "linf"}, 4),
        ({"norm": "l1", "weights": [2, 0.5]}, 8),
        ({"norm": "linf", "weights": [2, 0.5]}, 6),
        ({"weights": 3}, 15),
        ({"norm": lambda x, y: (x != y).sum()}, 2),
    ],
)
def test_norms(arguments, expected):
    for decisions, action in (([[0, 0], [3, 4]], 1), (Box(0, np.float32([3, 4])), [3, 4])):
        env = make(decisions=decisions, **arguments)
        env.reset(seed=0)
        assert env.step(action)[-1]["switching_cost"] == expected
        unknown = callable(arguments.get("norm")) and isinstance(decisions, Box)
        assert env.unwrapped.problem.diameter == (math.inf if unknown else expected)


def test_optimum_and_alpha_against_every_path():
    rng = np.random.default_rng(0)
    points = np.array([0.0, 1, 2, 3])
    for _ in range(20):
        table = np.where(rng.random((4, 4)) < 0.3, np.inf, rng.uniform(0, 5, (4, 4)))
        table[range(4), rng.integers(4, size=4)] = rng.random(4)
        env = make(
            hitting_cost=lambda x, c, table=table: table[int(c[0]), int(x[0])],
            contexts=range(4),
            decisions=points,
            start=2,
        ).unwrapped
        paths = np.array(list(itertools.product(range(4), repeat=4)))
        totals = table[range(4), paths].sum(axis=1) + np.abs(np.diff(paths, prepend=2)).sum(axis=1)
        assert env.problem.optimum(range(4)).cost == pytest.approx(totals.min())
        env.reset()
        rewards = [env.step(action)[1] for action in env.problem.optimum().decisions]
        assert -sum(rewards) == pytest.approx(totals.min())
        assert env.problem.alpha == theory.instance_alpha(table, np.abs(points[:, None] - points))
    with pytest.raises(ValueError, match="finite set"):
        make(decisions=SQUARE).unwrapped.problem.optimum()


def test_scipy_finds_the_deeper_of_two_wells_beside_a_wall():
    def wells(x, _):
        depth = min(1 + math.dist(x, (-0.5, 0)), 3 * math.dist(x, (0.6, 0.3)))
        return math.inf if x[1] > 0.2 else depth

    env = make(hitting_cost=wells, decisions=SQUARE).unwrapped
    env.reset(seed=0)
    best = env.problem.minimize(())
    assert best in SQUARE
    assert env.problem.hitting_cost(best) == pytest.approx(0.3, rel=0.02)
    anchor = np.float32([-0.5, -0.5])
    assert env.problem.minimize([(2.0, anchor)]).tolist() == [-0.5, -0.5]


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float32, 1e-7), (np.float64, 1e-14)])
def test_the_convex_search_is_exact_up_to_rounding(dtype, accuracy):
    def cost(x, c):
        return abs(x[0] - c[0]) if x[0] >= c[1] else math.inf

    env = make(hitting_cost=cost, contexts=[[0, 0]], decisions=Box(-1, 1, (1,), dtype), convex=True)
    for target, wall in np.random.default_rng(1).uniform(-1, 0.9, (15, 2)):
        env.reset(options={"contexts": [[target, wall]]})
        best = env.unwrapped.problem.minimize(())
        assert best[0] == pytest.approx(max(target, wall), abs=accuracy)
        assert env.step(best)[-1]["hitting_cost"] < math.inf


def test_a_narrow_domain_needs_a_minimizer():
    def needle(x, c):
        return 0 if abs(x[0] - c[0]) < 1e-4 else math.inf

    arguments = {"hitting_cost": needle, "contexts": [0.3], "decisions": INTERVAL, "convex": True}
    with pytest.raises(ValueError, match="give a minimizer"):
        make(**arguments).reset()
    env = make(**arguments, minimizer=lambda c: c)
    env.reset()
    assert env.unwrapped.problem.minimize([(1.0, np.float32([0]))])[0] == pytest.approx(0.2999)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hitting_cost": [1, 2]}, "hitting_cost must be a function"),
        ({"contexts": [[0, np.nan]]}, "contexts must be finite"),
        ({"contexts": [1, 2]}, r"shape \(rounds, 2\)"),
        ({"contexts": [[0, 0]], "episode_steps": 5}, "cannot be given with contexts"),
        ({"decisions": [1]}, "2 to 4096"),
        ({"decisions": [1, 2, 1]}, "twice"),
        ({"decisions": Box(0, np.inf, (1,))}, "bounded Box"),
        ({"decisions": Box(0, 3, (1,), np.int64)}, "Box of floats"),
        ({"norm": "l3"}, "norm must be 'l1'"),
        ({"weights": [1, 0]}, "positive"),
        ({"weights": [1, 1, 1]}, "or 2 of them"),
        ({"norm": cone, "weights": 2}, "named norm"),
        ({"norm": lambda x, y: ((x - y) ** 2).sum()}, "more than the detour"),
        ({"norm": lambda x, y: np.maximum(x - y, 0).sum()}, "the way back"),
        ({"norm": lambda x, y: 1}, "is not 0"),
        ({"norm": lambda x, y: math.inf}, "finite number"),
        ({"start": [0.1, 0]}, "one of the points"),
        ({"start": [2, 0], "decisions": SQUARE}, "start must lie in"),
        ({"alpha": 0}, "alpha must be"),
        ({"convex": True}, "only if decisions is a Box"),
        ({"convex": True, "decisions": INTERVAL}, "hitting_cost of your own"),
        ({"convex": True, "decisions": SQUARE, "hitting_cost": cone}, r"shape \(1,\)"),
        ({"solver": "scipy", "decisions": SQUARE}, "solver must be a function"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


@pytest.mark.parametrize(
    ("spoiled", "arguments", "message"),
    [
        (lambda x: math.nan, {}, r"from 0 to inf, got nan at \[-1.\] in round 1"),
        (lambda x: -1, {}, "got -1"),
        (lambda x: None, {}, "got None"),
        (lambda x: [1, 2], {}, "one number"),
        (lambda x: math.inf, {}, "infinite at every decision in round 1"),
        (lambda x: abs(x) / 2, {"alpha": 1}, r"only 0\.5-polyhedral"),
        (lambda x: 1 - x * x, {"decisions": INTERVAL, "convex": True}, "not convex in round 1"),
    ],
)
def test_a_refused_episode_changes_nothing(spoiled, arguments, message):
    def cost(x, c):
        return spoiled(x[0]) if c[0] == 9 else 2 * abs(x[0] - 1)

    env, twin = (make(hitting_cost=cost, **{"decisions": [-1, 0, 1]} | arguments) for _ in range(2))
    env.reset(seed=1)
    twin.reset(seed=1)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=2, options={"contexts": [0, 9]})
    action = env.unwrapped.problem.start
    assert np.array_equal(env.step(action)[0], twin.step(action)[0])
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("wrap", [lambda env: env, CostShield])
def test_a_bad_cost_on_a_box_changes_nothing(wrap):
    def cost(x, c):
        return math.nan if x[0] > 0.5 else 1 + cone(x, c)

    arguments = {"contexts": [0, 0], "decisions": INTERVAL, "minimizer": lambda c: c}
    env, twin = (wrap(make(hitting_cost=cost, **arguments)) for _ in range(2))
    env.reset()
    twin.reset()
    with pytest.raises(ValueError, match=r"got nan at \[1.\] in round 0"):
        env.step([1])
    np.testing.assert_equal(env.step([0.25]), twin.step([0.25]))


def test_a_solver_must_return_a_point():
    env = make(hitting_cost=cone, decisions=SQUARE, solver=lambda f, box, guesses: [np.nan, 0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match="the solver's result must be finite"):
        env.unwrapped.problem.minimize(())
