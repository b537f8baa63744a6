"""Saying so when a layer will hold up a batch."""

import warnings

from soo_gym.algorithms.machine import Machine

_MANY = 1024  # decisions; with fewer, a batch is slow only because it is large
_SLOW = 2**20  # decisions times environments, from which a step takes tens of milliseconds


class SlowLayerWarning(UserWarning):
    """A safety layer weighs so many decisions that it will hold up a batch."""


def warn_if_slow(machine: Machine, name: str, decisions: int) -> None:
    """Warn if `machine` weighs too many `decisions` in each round of each of its episodes."""
    count = machine.batch_size or 0
    if decisions >= _MANY and decisions * count >= _SLOW:
        message = (
            f"{name} weighs about {decisions:,} dispatches in each of {count:,} environments, "
            "which makes every step slow; CostShield with baseline='merit_order' is fast at any "
            "size, and so is action_mode='level'"
        )
        warnings.warn(message, SlowLayerWarning, stacklevel=2)
