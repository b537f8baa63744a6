"""Seeded random fleets of unequal generators, sized for the bundled year."""

import numpy as np

from soo_gym import Fleet


def random_fleet(size: int, seed: int = 0) -> Fleet:
    """12 MW in all, with fuel and switching costs per MW around those of the paper's fleet."""
    rng = np.random.default_rng([size, seed])
    shares = rng.uniform(1, 3, size)
    capacities = (12 * shares / shares.sum()).round(3)
    fuel, switching = capacities * rng.uniform(0.5, 1, size), capacities * rng.uniform(2, 6, size)
    return Fleet(fuel.round(3), capacities, switching.round(3))


FLEETS = {size: random_fleet(size) for size in (8, 12, 20, 30, 40)}
