"""λ-returns on two steps, worked out by hand."""

import numpy as np
import pytest

from soo_gym.training.fitting.targets import lambda_returns


@pytest.mark.parametrize(
    ("foresight", "trace", "expected"),
    [(1, 1, 2), (0.01, 1, 9), (0.01, 0.5, 5)],
    ids=["the optimum takes the 2", "the policy takes the 9", "halfway from its estimate"],
)
def test_a_target_is_what_the_choice_goes_on_to_cost(foresight, trace, expected):
    estimates, truth = np.array([[0.0, 0], [1, 3]]), np.array([9.0, 2])

    def cheapest(values):
        return np.full(2, values.min())

    targets = lambda_returns(lambda t: cheapest, estimates, lambda t, x: x, foresight, trace, truth)
    assert targets == pytest.approx(np.array([[expected] * 2, truth]))
