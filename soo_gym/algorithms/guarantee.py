"""What a safety layer reports of its bound."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

from soo_gym.problem import Cost

Amount = TypeVar("Amount", default=Cost)  # a float or, in a batch, an array of them


@dataclass(frozen=True, eq=False)
class Guarantee(Generic[Amount]):
    """The bound in force on this episode's cost so far. In a batch the numbers are arrays.

    Attributes:
        statement: What is promised, and what is not, in words.
        bound: The most that `total_cost` can be after the steps taken.
        total_cost: What the applied decisions have cost.
        robust: Whether the layer is proved to limit the damage of any advice on this problem.
        in_expectation: Whether `bound` limits only the mean over the layer's random draws.
        added: The part of `bound` that is there because the plant did not do as it was told or,
            on a grid, because of negative prices and unforeseen outages.
        allowance_needed: For CostShield, the least allowance at which the advice, as it is, was
            affordable at every step so far. None for the other layers.
        invalid_steps: The steps in which the baseline acted because the advice was invalid.
        covers_rewards: False once a step's cost, as the problem describes it, has differed from
            minus the environment's reward. `bound` then says nothing of what was really paid.
        max_unserved: CostShield's argument. If it is None, so are the next two.
        unserved: The MWh of load that the applied decisions have left unserved.
        unserved_bound: The most that this can be: the baseline's, plus `max_unserved`.
    """

    statement: str
    bound: Amount
    total_cost: Amount
    robust: bool
    in_expectation: bool = False
    added: Amount = 0.0  # type: ignore[assignment]
    allowance_needed: Amount | None = None
    invalid_steps: int | NDArray[np.int64] = 0
    covers_rewards: bool = True
    max_unserved: float | None = None
    unserved: Amount | None = None
    unserved_bound: Amount | None = None

    @property
    def used(self) -> Amount:
        """`total_cost` as a share of `bound`; NaN if revenue has made either negative."""
        bound, total = np.asarray(self.bound), np.asarray(self.total_cost)
        measurable = (bound > 0) & np.isfinite(bound)
        share = np.where(measurable, total, 0) / np.where(measurable, bound, 1)
        share = np.where((total < 0) | (bound < 0), np.nan, share)
        return cast(Amount, share if share.ndim else float(share))

    def __str__(self: Guarantee) -> str:
        total, bound, used = self.total_cost, self.bound, np.max(self.used)
        if np.all(np.isposinf(bound)):
            so_far = f"{np.max(total):.1f}, with no bound"
        elif np.ndim(bound) and np.isnan(used):
            so_far = f"at least {np.min(bound - total):.1f} below the bound"
        elif np.ndim(bound):
            so_far = f"at most {used:.1%} of the bound"
        elif np.isnan(used):
            so_far = f"{total:.1f}, with a bound of {bound:.1f}"
        else:
            so_far = f"{total:.1f} of {bound:.1f} ({used:.1%})"
        if self.unserved is not None and not np.ndim(bound):
            so_far += f"; {self.unserved:.3g} of {self.unserved_bound:.3g} MWh unserved"
        if invalid := np.sum(self.invalid_steps):
            so_far += f"; the advice was invalid in {invalid} of the steps"
        return f"{self.statement}\nSo far: {so_far}."
