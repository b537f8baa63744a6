"""The bounds, α and η on inputs small enough to work out on paper."""

import doctest
import importlib
import math
import pkgutil

import numpy as np
import pytest

from soo_gym import theory

INF = math.inf
LINE = [[0, 2, 4], [2, 0, 2], [4, 2, 0]]


def gap(x, y):
    return abs(x - y)


@pytest.mark.parametrize("name", [m.name for m in pkgutil.iter_modules(theory.__path__)])
def test_docstring_examples(name):
    assert doctest.testmod(importlib.import_module(f"soo_gym.theory.{name}")).failed == 0


def test_consistency_and_greedy():
    assert theory.ftp_ratio(2, solver_error=0.5) == 1.5 + 5 * 2
    assert theory.ftp_ratio(INF) == INF
    assert theory.aos_consistency(0.25, 0.75, eta=2, solver_error=0.5) == 23
    assert [theory.greedy_ratio(a) for a in (0, 1, 4, INF)] == [INF, 2, 1, 1]
    assert theory.greedy_ratio(1, solver_error=0.5) == 5


def test_aos_robustness():
    # At α = δ = 1, U(∞) = 2; with γ = 1/2 the factor is (8 + 4 + 2)/γ + 4 + 3.
    assert theory.aos_baseline_factor(1, 1, 0.5) == 35
    assert theory.aos_robustness(1, 1, 0.5) == theory.aos_robustness(INF, 1, 0.5) * 2 == 70
    # With ε = 1, ‖v − r‖ is at most half the baseline's cost and is charged 4U.
    assert theory.aos_baseline_factor(1, 1, 0.5, solver_error=1) == 35 + 4
    assert theory.aos_robustness(1, 1, 0.5, solver_error=1) == 39 * 4 * 2


@pytest.mark.parametrize(("alpha", "delta"), [(0, 3), (0.0125, 0.1), (0.0125, 1.58), (0.2, 0.5)])
@pytest.mark.parametrize("error", [0, 0.1])
def test_aos_has_no_bound_on_infeasible_pairs(alpha, delta, error):
    assert theory.aos_robustness(alpha, delta, 0.1, error) == INF
    assert theory.aos_baseline_factor(alpha, delta, 0.1, error) == INF


def test_aos_bound_with_millions_of_rising_rounds():
    # At δ = 2 the distance is a sine wave of amplitude 1/sqrt(α), to first order in α.
    u = theory.upper_bound_lp(1e-16, 2, INF)
    assert u == pytest.approx(1e8, rel=1e-6)
    assert theory.aos_baseline_factor(1e-16, 2, 1) == pytest.approx(6 * u + 11)


@pytest.mark.parametrize("delta", [0.01, 0.3, 1, 2])
def test_aobd_by_delta_and_by_betas(delta):
    betas = {"beta_low": delta / (2 + delta), "beta_high": 1 / delta}
    for arguments in ({"delta": delta}, betas):
        assert theory.aobd_consistency(**arguments, eta=1) == pytest.approx(3 * (1 + delta))
        assert theory.aobd_robustness(**arguments) == pytest.approx(1 + 3 / delta + 2 / delta**2)
    assert theory.one_dimensional_lower_bound(delta) < theory.aobd_robustness(delta)


def test_aobd_outside_the_papers_assumption():
    assert theory.aobd_consistency(beta_low=0.1, beta_high=0.25) == 5
    assert theory.aobd_robustness(beta_low=0.1, beta_high=0.25) == 11


def test_frugal_and_dart():
    assert [theory.frugal_factor(k, 3) for k in (1, 4)] == [1, 10]
    assert theory.frugal_factor(1, INF) == 1
    assert theory.dart_consistency(0.25) == 1.25
    assert theory.dart_robustness(2, diameter=3) == (6, 12)


def test_closed_form_is_continuous_where_it_is_zero_over_zero():
    assert theory.upper_bound_closed_form(0.5, 1) == 3
    for delta in (math.nextafter(1, 0), 1 + 1e-9):
        assert theory.upper_bound_closed_form(0.5, delta) == pytest.approx(3)
    assert theory.upper_bound_closed_form(0.2, 0.5) == INF


def test_lower_bounds():
    assert theory.exponential_lower_bound(0.25, 0.7) == pytest.approx(
        0.175 / 4 * (2 / 1.125) ** (1.8725 / 0.2975)
    )
    assert theory.exponential_lower_bound(3, 3) == theory.exponential_lower_bound(0.5, 0.5) == 1
    assert theory.memoryless_lower_bound(1e-20) == pytest.approx(1 / math.sqrt(8e-20))
    assert theory.one_dimensional_lower_bound(0.75) == 1
    assert theory.squared_distance_lower_bound(0.5, beta=3) == 1.5


@pytest.mark.parametrize("alpha", [1e-4, 0.01, 0.1, 0.24])
def test_memoryless_bound_is_the_best_reply_in_its_proof(alpha):
    """Appendix F's long-run ratio, minimised over the algorithm's first decision x."""
    x = np.linspace(-3, alpha, 100_001)
    reach = math.sqrt(1 - 2 * alpha)
    cost = np.sqrt(x**2 + 2 * alpha) + alpha * np.abs(x + 1 - alpha / 2)
    optimum = np.maximum(1 - (reach - x), 0) + alpha * (1 + alpha / 2 + reach)
    assert theory.memoryless_lower_bound(alpha) == pytest.approx(max(1, (cost / optimum).min()))


@pytest.mark.parametrize(
    ("costs", "alpha"),
    [
        ([[1, 4, 5], [9, 5, 0]], 1),
        ([[0, INF, 1]], 0.25),
        ([[0, 5, 9], [2, 7, 2]], 0),
        ([[INF, 3, INF], [0, INF, INF]], INF),
    ],
)
def test_instance_alpha(costs, alpha):
    assert theory.instance_alpha(costs, LINE) == alpha
    assert theory.instance_alpha(np.array(costs), np.zeros((3, 3))) == (INF if alpha else 0)


def test_advice_eta():
    advice, optimum = np.array([[1, 1], [0, 1]]), np.array([[0, 0], [0, 1]])
    assert theory.advice_eta(advice, optimum, lambda x, y: 8 * gap(x, y).sum(), 32) == 0.5
    assert theory.advice_eta([1], [1], gap, 0) == 0
    assert theory.advice_eta([2], [1], gap, 0) == INF


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.ftp_ratio(-1), "eta"),
        (lambda: theory.greedy_ratio(True), "alpha"),
        (lambda: theory.aos_consistency(0, 1), "delta"),
        (lambda: theory.aos_robustness(0, 1, 0), "gamma"),
        (lambda: theory.aos_robustness(1, 1, 1, -0.1), "solver_error"),
        (lambda: theory.aobd_robustness(), "either delta"),
        (lambda: theory.aobd_robustness(1, beta_low=1, beta_high=2), "either delta"),
        (lambda: theory.aobd_robustness(3), "delta must be at most 2"),
        (lambda: theory.aobd_consistency(beta_low=2, beta_high=1), "beta_high"),
        (lambda: theory.frugal_factor(0, 1), "k must"),
        (lambda: theory.dart_robustness(1, -1), "diameter"),
        (lambda: theory.memoryless_lower_bound(0.25), "alpha"),
        (lambda: theory.squared_distance_lower_bound(2, 1), "beta"),
        (lambda: theory.instance_alpha([0, 1, 2], LINE), "hitting_costs"),
        (lambda: theory.instance_alpha([[0, 1], [2]], LINE), "hitting_costs"),
        (lambda: theory.instance_alpha([["a", "b", "c"]], LINE), "hitting_costs"),
        (lambda: theory.instance_alpha([[0, math.nan, 2]], LINE), "hitting_costs"),
        (lambda: theory.instance_alpha([[0, -1, 2]], LINE), "hitting_costs"),
        (lambda: theory.instance_alpha([[0, 1, 2], [INF] * 3], LINE), "row 1 has none"),
        (lambda: theory.instance_alpha([[0, 1]], LINE), "distances"),
        (lambda: theory.instance_alpha([[0, 1]], [[0, -1], [-1, 0]]), "distances"),
        (lambda: theory.advice_eta([1], [1, 2], gap, 1), "same length"),
        (lambda: theory.advice_eta([1], [2], lambda x, y: x - y, 1), "distance"),
        (lambda: theory.advice_eta([1], [2], gap, -1), "optimal_cost"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
