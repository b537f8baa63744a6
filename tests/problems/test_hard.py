"""The adversaries of the two lower bounds."""

import math
from functools import partial

import pytest

from soo_gym import theory
from soo_gym.algorithms import (
    AdaptiveOnlineBalancedDescent,
    AdaptiveOnlineSwitching,
    CostShield,
    FollowThePrediction,
)
from soo_gym.problems import ExponentialAdversary, LineAdversary


class Scripted:
    """Follows the advice, except in the rounds that `moves` names."""

    def __init__(self, problem, moves):
        self.moves, self.round = moves, 0

    def step(self, advice):
        self.round += 1
        return self.moves.get(self.round, advice)


@pytest.mark.parametrize(
    ("alpha", "delta", "t"),
    [(0.5, 0.5, 3), (0.5, 0.5, math.inf), (0.25, 0.8, math.inf), (0.2, 0.3, 20)],
)
def test_aos_pays_about_l(alpha, delta, t):
    """At equal δ every test of AOS is a tie, so the adversary takes a slightly larger one."""
    adversary = ExponentialAdversary(alpha, delta + 1e-6, t)
    outcome = adversary.play(partial(AdaptiveOnlineSwitching, delta=delta))
    assert outcome.optimal_cost == 1
    assert outcome.advice_factor == 1
    assert outcome.ratio == pytest.approx(theory.lower_bound_lp(alpha, delta, t), rel=1e-3)
    assert outcome.ratio <= theory.aos_robustness(alpha, delta, delta)


@pytest.mark.parametrize("leaving", range(1, 7))
def test_leaving_the_advice_costs_one_plus_delta_times_its_total(leaving):
    adversary = ExponentialAdversary(0.5, 0.5)
    outcome = adversary.play(partial(Scripted, moves={leaving: -1}))
    assert len(outcome.decisions) == leaving + 1
    assert 1.5 - 1e-12 <= outcome.advice_factor < math.inf


def test_totals_of_an_algorithm_that_leaves_at_once():
    outcome = ExponentialAdversary(0.5, 0.5, 3).play(partial(CostShield, slack=0, allowance=0))
    assert outcome.decisions == (-1, 1)
    assert (outcome.total_cost, outcome.advice_cost, outcome.optimal_cost) == (3, 2, 2)


def test_any_third_point_costs_infinity():
    assert ExponentialAdversary(0.5, 0.5).play(partial(Scripted, moves={2: 0.5})).ratio == math.inf


@pytest.mark.parametrize("first", [-1, 0, 0.49, 0.5, 1, 2])
def test_no_first_move_escapes_the_line_adversary(first):
    outcome = LineAdversary(0.1).play(partial(Scripted, moves={1: first}))
    if first >= 0.5:
        assert outcome.optimal_cost == pytest.approx(0.2)
        assert outcome.ratio >= theory.one_dimensional_lower_bound(0.1)
    else:
        assert outcome.advice_cost == outcome.optimal_cost == 1
        assert outcome.ratio > 1.1


@pytest.mark.parametrize("delta", [0.05, 0.2, 0.45])
def test_aobd_lies_between_the_two_bounds(delta):
    adversary = LineAdversary(delta)
    outcome = adversary.play(partial(AdaptiveOnlineBalancedDescent, delta=delta))
    assert outcome.decisions[0] == pytest.approx(2 / 3)  # x = 2δ (1 − x) / δ
    assert theory.one_dimensional_lower_bound(delta) <= outcome.ratio
    assert outcome.ratio <= theory.aobd_robustness(delta)
    assert adversary.play(FollowThePrediction).ratio == pytest.approx(1 / delta)


def test_bad_input():
    with pytest.raises(ValueError, match=r"below 0\.5"):
        LineAdversary(0.5)
    with pytest.raises(ValueError, match="t must be finite"):
        ExponentialAdversary(0.1, 0.1)
    with pytest.raises(ValueError, match="overflows"):
        ExponentialAdversary(0.1, 0.1, 1000)
    with pytest.raises(ValueError, match="the algorithm's decision"):
        LineAdversary(0.1).play(partial(Scripted, moves={1: math.nan}))
    with pytest.raises(ValueError, match=r"one-dimensional.*convex"):
        ExponentialAdversary(0.5, 0.5).play(AdaptiveOnlineBalancedDescent)
