"""The largest sizes that are accepted, so that a slip is refused before it fills the memory."""

import math

FORECAST_STEPS = 35_040  # a year
NUM_ENVS = 2**20
DRAWN_STEPS = 10**6  # of an episode that is made up, and so not bounded by any data
VALUES = 50_000_000  # in one array: 400 MB, of which a few copies exist at a time


def check_size(what: str, *factors: int) -> None:
    """Refuse an array of this shape if it is too large; `what` names the factors."""
    if math.prod(factors) > VALUES:
        shape = " × ".join(f"{factor:,}" for factor in factors)
        raise ValueError(f"{what} must be at most {VALUES:,}, got {shape}")
