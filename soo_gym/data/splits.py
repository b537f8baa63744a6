"""Which steps of a series are for training, validation and the test.

The "chronological" scheme trains on the first part and tests on the last. The "weekly" scheme deals
out the weeks in turn, so that each split has every season: counting from 0, week w is for the test
if w mod 4 is 3, for validation if it is 2, and else for training.
"""

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice
from soo_gym.data.steps import DAY_MINUTES, STEP_MINUTES, check_step

SPLITS = ("train", "validation", "test", "all")
CHRONOLOGICAL, WEEKLY = "chronological", "weekly"
_DAYS = {CHRONOLOGICAL: 4, WEEKLY: 7}  # of the blocks that each scheme gives to a split
_WEEKS = {"train": (0, 1), "validation": (2,), "test": (3,), "all": (0, 1, 2, 3)}
_VALIDATION_SHARE, _TEST_SHARE = 12 / 91, 22 / 91


def episode_steps(step_minutes: int = STEP_MINUTES, scheme: str = CHRONOLOGICAL) -> int:
    """The length of a scheme's blocks, and so of a default episode: four days, or a week."""
    return _DAYS[choice("scheme", scheme, _DAYS)] * DAY_MINUTES // check_step(step_minutes)


BLOCK = episode_steps()


def split_steps(
    loads: Floats, split: str, step_minutes: int = STEP_MINUTES, scheme: str = CHRONOLOGICAL
) -> NDArray[np.intp]:
    """The positions in `loads` that belong to a split; gaps belong to none.

    They ignore the episode length, so that no setting moves test loads into training.
    """
    known, block = np.flatnonzero(~np.isnan(loads)), episode_steps(step_minutes, scheme)
    if scheme == WEEKLY:
        return known[np.isin(known // block % 4, _WEEKS[split])]
    count = len(known)
    unit = block if count >= 3 * block else 1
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
