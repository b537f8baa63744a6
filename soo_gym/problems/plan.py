"""The result of solving an episode in hindsight."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Plan:
    """The cheapest decisions in hindsight, one for each round, and their total cost."""

    cost: float
    decisions: NDArray[Any]
