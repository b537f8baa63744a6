"""Small cases on which a statement of the paper fails, beside the statement that holds.

An instance is a table of hitting costs over points on a line, and starts at the first point.
"""

import itertools
import math

import numpy as np
import pytest

from soo_gym import theory

INF = math.inf


def total(costs, points, path):
    moves = np.abs(np.diff(np.asarray(points)[[0, *path]])).sum()
    return moves + sum(row[x] for row, x in zip(costs, path, strict=True))


def all_paths(costs):
    return itertools.product(*(np.flatnonzero(np.isfinite(row)) for row in costs))


def optimum(costs, points):
    return min((total(costs, points, path), path) for path in all_paths(costs))


def eta(costs, points, advice):
    cost, path = optimum(costs, points)
    return theory.advice_eta(advice, path, lambda x, y: abs(points[x] - points[y]), cost)


def random_instances(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        points = rng.normal(size=3)
        costs = rng.exponential(size=(3, 3)) * 10 ** rng.uniform(-1, 0.5)
        yield costs, points, np.abs(points[:, None] - points), rng.integers(3, size=3)


def test_ftp_needs_four_eta():
    costs, points, advice = np.array([[1, 2.99], [0, 9]]), np.array([0, 1]), [1, 0]
    filtered = (costs + 2 * np.abs(points - points[advice, None])).argmin(axis=1)
    ratio = total(costs, points, filtered) / optimum(costs, points)[0]
    assert eta(costs, points, advice) == 1
    assert 1 + 2 < ratio == pytest.approx(theory.ftp_ratio(1) - 0.01)


def test_three_term_filter_needs_two_eta():
    for costs, points, distances, advice in random_instances(200):
        path = [0]
        for row, advised in zip(costs, advice, strict=True):
            path.append((row + distances[path[-1]] + distances[advised]).argmin())
        bound = (1 + 2 * eta(costs, points, advice)) * optimum(costs, points)[0]
        assert total(costs, points, path[1:]) <= bound + 1e-12


def test_greedy_ratio_holds_at_the_measured_alpha():
    for costs, points, distances, _ in random_instances(200):
        bound = theory.greedy_ratio(theory.instance_alpha(costs, distances))
        assert total(costs, points, costs.argmin(axis=1)) <= bound * optimum(costs, points)[0]


def test_frugal_factor_is_not_max_of_one_and_kl():
    k, lipschitz, costs, points = 2, 0.5, [[0.5, 0], [0.5, 0]], [0, 1]
    factor = total(costs, points, [0, 1]) / total(costs, points, [1, 1])
    assert max(1, k * lipschitz) < factor == theory.frugal_factor(k, lipschitz)


@pytest.mark.parametrize(
    ("alpha", "delta", "closed_form", "supremum"),
    [(1, 1, 4 / 3, 2), (4 / 11, 0.5, 1454.205, 3092.092)],
)
def test_closed_form_can_be_below_the_program(alpha, delta, closed_form, supremum):
    assert (2 / (alpha * delta)).is_integer()  # As Proposition C.2 assumes.
    assert theory.upper_bound_closed_form(alpha, delta) == pytest.approx(closed_form)
    assert theory.upper_bound_lp(alpha, delta, INF, method="pulp") == pytest.approx(supremum)


def test_exponential_formula_can_exceed_the_program():
    rounds, delta = 400, 1.9
    alpha = 2 / (rounds * delta * (1 + delta) + 1 - delta**2)  # The exponent is then whole.
    growth = 2 / (alpha + delta * (1 + alpha))
    supremum = theory.lower_bound_lp(alpha, delta, INF)
    assert alpha * delta / 4 * growth**rounds > 100 * supremum
    assert theory.exponential_lower_bound(alpha, delta) == pytest.approx(supremum)
    # The moves from which Appendix D derives the formula are not a solution of the program.
    s = np.arange(1, rounds + 1)
    moves = (rounds - s) * alpha * delta * (1 + delta) / 2 * growth**s
    distance = 1 + moves.cumsum()
    cost = (moves + alpha * distance).cumsum()
    assert (delta * cost + alpha * distance > 1.01 * 2 * (distance - moves)).any()


def trust_while_possibly_optimal(costs, points, advice):
    """Follow the advice until reaching it through the minimisers would have been cheaper."""
    greedy = list(costs.argmin(axis=1))
    for t in range(1, len(costs) + 1):
        detour = total(costs[:t], points, greedy[:t])
        detour += abs(points[greedy[t - 1]] - points[advice[t - 1]])
        if total(costs[:t], points, advice[:t]) > detour + 1e-12:
            return [*advice[: t - 1], *greedy[t - 1 :]]
    return list(advice)


def test_consistency_on_perfect_advice_alone_forces_no_trade_off():
    """Theorem 3.4 needs consistency against the advice's total, not only CR(0) ≤ 1 + ε."""
    for costs, points, distances, advice in random_instances(200):
        best, perfect = optimum(costs, points)
        assert trust_while_possibly_optimal(costs, points, perfect) == list(perfect)
        alpha = theory.instance_alpha(costs, distances)
        cost = total(costs, points, trust_while_possibly_optimal(costs, points, advice))
        assert cost <= (1 + 4 / alpha) * theory.greedy_ratio(alpha) * best

    # Appendix D's instance for an infeasible pair, on which the optimum pays 1.
    alpha, delta, rounds = 0.2, 0.5, 10
    points = np.array([0, -1, *theory.lower_bound_moves(alpha, delta, rounds).cumsum()])
    advice = np.arange(rounds) + 2
    costs = np.full((rounds, rounds + 2), INF)
    costs[:, 1], costs[np.arange(rounds), advice] = 0, alpha * (points[advice] + 1)
    assert optimum(costs, points)[0] == 1
    assert total(costs, points, advice) == pytest.approx(
        theory.lower_bound_lp(alpha, delta, rounds)
    )
    assert total(costs, points, advice) > 1000
    assert total(costs, points, trust_while_possibly_optimal(costs, points, advice)) < 1 + 4 / alpha


def test_aobd_as_written_needs_finite_costs():
    """With f = |x − 100|/1000 on [1, 100] and infinite elsewhere, no step from 0 balances."""
    x = np.linspace(1, 100, 100)
    hitting = (100 - x) / 1000
    assert (x > hitting).all()  # So it is for every β ≤ 1, and Algorithm 3 moves to 100.
    assert 100 / (x + hitting).min() > 15 * theory.aobd_robustness(delta=1)
