"""The regression targets of fitted value iteration: λ-returns over a table of states."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]  # of every state, in each of a batch of episodes


def lambda_returns(
    backup: Callable[[int], Callable[[Values], Values]],
    estimates: Sequence[Values] | Values,
    finish: Callable[[int, Values], Values],
    foresight: float,
    trace: float,
    last: Values | None = None,
) -> Values:
    """Costs to go for each step, worked out backwards from `last`, or else the last estimate.

    The hindsight optimum's values make waiting look cheap, since whoever waits is assumed to know
    the future. Here each later choice is made by estimates + foresight × (targets − estimates), and
    a difference quotient recovers what that choice really costs. So a `foresight` of 1 gives the
    optimum's values, and one near 0 those of the policy that acts on the estimates.

    Args:
        backup: For a step t, the Bellman operator that takes its values to those of step t − 1.
        finish: Completes a step's target, such as by adding its own cost or centring it.
        trace: λ, the weight of what really followed against the estimate of it.
    """
    targets = [estimates[-1] if last is None else last]
    for t in range(len(estimates) - 1, 0, -1):
        bellman = backup(t)
        expected = bellman(estimates[t])
        informed = bellman(estimates[t] + foresight * (targets[-1] - estimates[t]))
        targets.append(finish(t - 1, expected + (informed - expected) * (trace / foresight)))
    return np.stack(targets[::-1])
