"""The largest sizes that are accepted, so that a slip is refused before it fills the memory."""

import math

FORECAST_STEPS = 10**6
NUM_ENVS = 10**7
DRAWN_STEPS = 2 * 10**6  # of an episode that is made up, and so not bounded by any data
CELLS = 10**5  # of a sweep, each of which trains an agent
VALUES = 50_000_000  # in one array: 400 MB, of which a few copies exist at a time
COSTS = 2 * VALUES  # in the table of an episode's hitting costs
OBSERVED = 4 * VALUES  # in a batch's observations, which have single precision
PLANT_BATCH = 32_000_000  # num_envs × (generators + 4), each of which takes about 120 bytes
FLEET_HORIZON, PLANT_HORIZON = 500_000, 100_000  # one decision of MPC then takes half a minute


def check_size(what: str, *factors: int, most: int = VALUES) -> None:
    """Refuse an array of this shape if it is too large; `what` names the factors."""
    if math.prod(factors) > most:
        shape = " × ".join(f"{factor:,}" for factor in factors)
        raise ValueError(f"{what} must be at most {most:,}, got {shape}")
