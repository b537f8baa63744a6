"""Which steps of a series are for training, validation and the test."""

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats

SPLITS = ("train", "validation", "test", "all")
BLOCK = 384  # four days
_VALIDATION_SHARE, _TEST_SHARE = 12 / 91, 22 / 91


def split_steps(loads: Floats, split: str) -> NDArray[np.intp]:
    """The positions in `loads` that belong to a split; gaps belong to none.

    They ignore the episode length, so that no setting moves test loads into training.
    """
    known = np.flatnonzero(~np.isnan(loads))
    count = len(known)
    unit = BLOCK if count >= 3 * BLOCK else 1
    units = count // unit
    test = max(units - max(1, round(units * _TEST_SHARE)), 0)
    validation = max(test - max(1, round(units * _VALIDATION_SHARE)), 0)
    first, stop = {
        "train": (0, validation * unit),
        "validation": (validation * unit, test * unit),
        "test": (test * unit, count),
        "all": (0, count),
    }[split]
    return known[first:stop]
