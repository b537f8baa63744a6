"""AOBD: steps that can be worked out by hand, and both bounds of Theorem 3.9."""

import math
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box

from soo_gym import InvalidAdviceWarning, agents, algorithms, theory, wrappers
from soo_gym.wrappers import AdaptiveOnlineBalancedDescent

SERVERS, SMOOTHED = "soo_gym:ServerScaling-v0", "soo_gym:SmoothedOptimization-v0"
SETTINGS = [
    {"delta": 0.1},
    {"delta": 0.5},
    {"delta": 2},
    {"beta_low": 0.5, "beta_high": 0.5},
    {"beta_low": 0.05, "beta_high": 0.3},  # outside the theorem's assumption
]


class Valley(NamedTuple):
    """A convex cost with a flat bottom from `left` to `right`, infinite beyond `low` and `high`."""

    low: float
    left: float
    right: float
    high: float
    down: float
    up: float
    floor: float = 0.0

    def __call__(self, x):
        if not self.low <= x <= self.high:
            return math.inf
        return self.floor + max(self.down * (self.left - x), self.up * (x - self.right), 0)


class Line:
    start, convex_line = 0.0, True

    def hitting_cost(self, x):
        return self.cost(x)

    def distance(self, x, y):
        return abs(x - y)

    def minimize(self, anchors):
        corners = [*self.cost[:4], *(point for _, point in anchors)]
        return min(corners, key=lambda x: self.cost(x) + sum(w * abs(x - y) for w, y in anchors))


def running(costs, path):
    hitting = [cost(x) for cost, x in zip(costs, path, strict=True)]
    return np.cumsum(hitting + np.abs(np.diff(path, prepend=0)))


def hindsight(costs):
    """The optimal total after each round, and the optimal path, which keeps to the corners."""
    points = np.unique([0, *(corner for cost in costs for corner in cost[:4])])
    moves = np.abs(points[:, None] - points)
    tables = [np.where(points == 0, 0, np.inf)]
    for cost in costs:
        tables.append((tables[-1] + moves).min(axis=1) + [cost(x) for x in points.tolist()])
    path = [tables[-1].argmin()]
    for table in tables[-2:0:-1]:
        path.append((table + moves[path[-1]]).argmin())
    return np.min(tables[1:], axis=1), points[path[::-1]]


def valley(rng):
    low, left, right, high = np.sort(rng.uniform(-4, 4, 4)).tolist()
    low, high = (low, high) if rng.random() < 0.25 else (-50.0, 50.0)
    down, up, floor = (10 ** rng.uniform(-2, 1, 3)).tolist()
    right = right if rng.random() < 0.3 else left
    return Valley(low, left, right, high, down, up, floor * (rng.random() < 0.2))


def start(settings):
    layer = algorithms.AdaptiveOnlineBalancedDescent(Line(), **settings)
    layer.reset()
    return layer


def play(layer, cost, advice):
    layer.problem.cost = cost
    return layer.step(advice, advice is not None)


def check_bounds(settings, costs, advice, path):
    """Assert both bounds from the decisions alone; return the share of each that is used."""
    paid, (best, optimum) = running(costs, path), hindsight(costs)
    consistent = theory.aobd_consistency(**settings) * running(costs, advice)
    robust = theory.aobd_robustness(**settings) * best
    assert (paid <= np.minimum(consistent, robust) + 1e-9).all()
    eta = theory.advice_eta(advice, optimum, lambda x, y: abs(x - y), best[-1])
    if eta < math.inf:
        assert paid[-1] <= theory.aobd_consistency(**settings, eta=eta) * best[-1] + 1e-9
    return paid[-1] / (consistent[-1] or 1), paid[-1] / (robust[-1] or 1)


@pytest.mark.parametrize(("advice", "expected"), [(-3, 2), (2.5, 2.5), (4, 4), (9, 4.5)])
def test_the_advice_is_held_between_two_balanced_steps(advice, expected):
    """With f = (6 − x)/2 from 0, x = β f(x) at 2 for β = 1 and at 4.5 for β = 6."""
    layer = start({"beta_low": 1, "beta_high": 6})
    assert play(layer, Valley(-50, 6, 6, 50, 0.5, 0.5), advice) == pytest.approx(expected)
    assert layer.baseline.position == pytest.approx(1.2)


@pytest.mark.parametrize("settings", SETTINGS)
def test_both_bounds_on_random_convex_instances(settings):
    rng = np.random.default_rng(0)
    for trial in range(90):
        costs = [valley(rng) for _ in range(rng.integers(1, 12))]
        noise = [0, 0.1, 5][trial % 3]
        advice = (hindsight(costs)[1] + noise * rng.normal(size=len(costs))).tolist()
        layer = start(settings)
        path = [play(layer, cost, x) for cost, x in zip(costs, advice, strict=True)]
        check_bounds(settings, costs, advice, path)
        assert layer.applied.total == pytest.approx(running(costs, path)[-1])
        assert layer.applied.total <= layer.guarantee().bound + 1e-12


@pytest.mark.parametrize("delta", [0.25, 0.5, 2])
def test_an_adversary_comes_near_the_consistency_bound(delta):
    """The advice stays at 0, and each small pull away from it is followed by a push back."""
    costs = [Valley(-50, 1, 1, 50, 0.01, 0.01), Valley(-50, 0, 0, 50, 1e6, 1e6)] * 5
    layer = start({"delta": delta})
    path = [play(layer, cost, 0.0) for cost in costs]
    used, _ = check_bounds({"delta": delta}, costs, [0.0] * 10, path)
    assert used > 0.99


@pytest.mark.parametrize("delta", [0.25, 0.5, 2])
def test_an_adversary_comes_near_the_robustness_bound(delta):
    """The advice lures the longest step out of 0, and then holds the way back to the shortest."""
    costs = [Valley(-50, 1, 1, 50, 0.01, 0.01)] + [Valley(-50, 0, 0, 50, 0.2, 0.2)] * 400
    layer = start({"delta": delta})
    path = [play(layer, cost, 1.0) for cost in costs]
    _, used = check_bounds({"delta": delta}, costs, [1.0] * len(costs), path)
    assert used > 0.95


@pytest.mark.parametrize("settings", SETTINGS)
def test_invalid_advice_keeps_both_bounds(settings):
    rng = np.random.default_rng(1)
    for _ in range(30):
        layer, costs, advice, path = start(settings), [valley(rng) for _ in range(10)], [], []
        for cost in costs:
            given = None if rng.random() < 0.4 else cost.left
            path.append(play(layer, cost, given))
            advice.append(layer.baseline.position if given is None else given)
        check_bounds(settings, costs, advice, path)


def test_a_step_stops_at_the_edge_of_an_infinite_cost():
    """Algorithm 3 as written moves to 100 here, for a ratio of 91."""
    env = gym.make(
        SMOOTHED,
        hitting_cost=lambda x, _: (100 - x[0]) / 1000 if x[0] >= 1 else math.inf,
        contexts=[0],
        decisions=Box(0, 100, (1,)),
        convex=True,
    )
    env = AdaptiveOnlineBalancedDescent(env, delta=1)
    env.reset()
    info = env.step([100])[-1]
    assert info["point"].tolist() == [1]
    assert info["total_cost"] == pytest.approx(1.099)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_curved_costs_on_an_interval(dtype):
    def cost(x, c):
        return np.where(np.abs(x - c[0]) <= c[2], c[1] * (x - c[0]) ** 2, np.inf)

    rng = np.random.default_rng(2)
    contexts = rng.uniform([-2, 0.1, 0.5], [2, 3, 5], (25, 3))
    box = Box(-3, 3, (1,), dtype)
    env = gym.make(
        SMOOTHED, hitting_cost=cost, contexts=contexts, decisions=box, weights=2, convex=True
    )
    env = AdaptiveOnlineBalancedDescent(env, delta=1)
    env.reset()
    grid = np.linspace(-3, 3, 301)
    work, paid, advised, here, advice = 2 * np.abs(grid), 0.0, 0.0, 0.0, 0.0
    for context in contexts:
        previous, advice = advice, float(dtype(context[0] + rng.uniform(-0.4, 0.4)))
        info = env.step([advice])[-1]
        assert info["applied_action"] in box
        x = info["point"][0]
        paid, here = paid + cost(x, context) + 2 * abs(x - here), x
        advised += cost(advice, context) + 2 * abs(advice - previous)
        work = (work + 2 * np.abs(grid[:, None] - grid)).min(axis=1) + cost(grid, context)
        assert info["total_cost"] == pytest.approx(paid)
        assert paid <= min(2 * advised, 6 * work.min(), env.guarantee().bound) < math.inf


def test_both_bounds_on_the_bundled_demand():
    base = gym.make(SERVERS, episode_steps=192).unwrapped
    demand = base.episode_loads()[3]
    plan = base.problem.optimum(demand)
    noise = np.random.default_rng(3).uniform(0, 12, 192)
    advice = np.array([plan.decisions, noise, np.zeros(192), 12 * (np.arange(192) % 2)]).T
    envs = wrappers.vector.AdaptiveOnlineBalancedDescent(gym.make_vec(SERVERS, 4), delta=0.25)
    envs.reset(options={"demand": demand})
    x = np.array([envs.step(row[:, None] / 6 - 1)[-1]["servers"] for row in advice])
    spare = x - demand[:, None]
    paid = (np.maximum(spare, -3 * spare) + 4 * np.abs(np.diff(x, axis=0, prepend=0))).sum(axis=0)
    guarantee = envs.guarantee()
    assert guarantee.total_cost == pytest.approx(paid, abs=1e-3)
    assert (paid <= guarantee.bound).all()
    assert guarantee.bound[0] == pytest.approx(1.25 * plan.cost, abs=0.01)
    assert (paid <= 45 * plan.cost).all()
    assert "1.25 × the filtered" in guarantee.statement
    assert "45 × the optimum" in guarantee.statement


def test_the_bound_allows_for_rounding():
    """Demand is one grid step away, so the shortest step that an action can name is all of it."""
    env = AdaptiveOnlineBalancedDescent(gym.make(SERVERS, capacity=2**24), delta=0.1)
    env.reset(options={"demand": [1, 0] * 10})
    for _ in range(20):
        info = env.step([-1])[-1]
        assert info["total_cost"] <= env.guarantee().bound
    assert (info["total_cost"], info["advice_cost"]) == (80, 30)


def test_invalid_advice_is_reported_and_replaced_by_the_baselines():
    env, twin = (AdaptiveOnlineBalancedDescent(gym.make(SERVERS, capacity=8)) for _ in range(2))
    env.reset(options={"demand": [5.5]})
    with pytest.warns(InvalidAdviceWarning):
        info = env.step([np.nan])[-1]
    assert (info["override_reason"], info["servers"]) == ("invalid_advice", 1.5)
    twin.reset(options={"demand": [5.5]})
    assert twin.step([1.5 / 4 - 1])[-1]["total_cost"] == info["total_cost"] == 18


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("soo_gym:MicrogridDispatch-v0", {}),
        (SMOOTHED, {}),
        (SMOOTHED, {"decisions": Box(-1, 1, (1,))}),
        (SMOOTHED, {"decisions": Box(-1, 1, (1,)), "hitting_cost": lambda x, c: x[0] ** 2}),
    ],
)
def test_it_refuses_a_problem_not_declared_convex_on_a_line(name, arguments):
    with pytest.raises(ValueError, match=r"one-dimensional.*convex"):
        AdaptiveOnlineBalancedDescent(gym.make(name, **arguments))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delta": 3}, "at most 2"),
        ({"delta": 0}, "delta must be"),
        ({"beta_low": 0.5}, "either delta, or both"),
        ({"delta": 1, "beta_low": 0.5, "beta_high": 1}, "either delta, or both"),
        ({"beta_low": 2, "beta_high": 1}, "beta_high must be a finite number >= 2"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveOnlineBalancedDescent(gym.make(SERVERS), **settings)


def test_the_obd_agent_acts_on_a_batch_as_on_each_of_its_rows():
    envs = gym.make_vec("soo_gym:ServerScaling-v0", 4)
    agent, observations = agents.BalancedDescent(), envs.reset(seed=0)[0]
    rows = [agent.predict(row)[0] for row in observations]
    assert np.array_equal(agent.predict(observations)[0], rows)
    assert len(np.unique(rows)) > 1
