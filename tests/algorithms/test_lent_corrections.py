"""A correction that is lent to CostShield's bounds cannot be spent by the advice."""

import numpy as np
import pytest

from soo_gym.algorithms import CostShield
from soo_gym.problems.hybrid.problem import HybridProblem


def leaking(lent):
    """Wasteful advice on a battery that loses 0.05 MWh a round. Returns the last guarantee."""
    problem = HybridProblem()
    shield = CostShield(problem, allowance=100, patience=1e9, max_unserved=0.2)
    shield.reset()
    for load in 1 + 4 * np.sin(np.arange(300) / 8):
        problem.load = load
        shield.step(np.float32([1] * 6 + [0]))
        *generators, stored = shield.applied.position
        shield.amend((*generators, max(stored - 0.05, 0.0)), lent=lent)
        found = shield.guarantee()
        reserve = problem.reserve(shield.applied.position, shield.baseline.position)
        assert found.total_cost + reserve <= found.bound * (1 + 1e-6)
        assert found.unserved <= found.unserved_bound + 1e-6
    return found, shield.baseline.total


def test_what_is_lent_is_paid_back():
    (given, baseline), (lent, _) = leaking(False), leaking(True)
    assert given.total_cost > 1.2 * baseline and given.unserved_bound > 5
    assert lent.total_cost < 1.12 * baseline and lent.unserved_bound < 2
    assert lent.bound == pytest.approx(1.05 * baseline + 100 + lent.added)
