"""Cutting a site's series into splits and episodes."""

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice, flag, integer
from soo_gym._support.random import Keys, uniform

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


def hold_last(loads: Floats, forecast_steps: int) -> Floats:
    """Repeat the last load along the last axis, far enough for the final observation."""
    return np.concatenate([loads, loads[..., -1:].repeat(forecast_steps + 1, axis=-1)], axis=-1)


class Episodes:
    """The episodes of one split, as starting points in `series`.

    `series` joins the split's stretches between gaps, each extended by `hold_last`. So forecasts
    look past an episode's end, but never across a gap or into another split.
    """

    def __init__(
        self, loads: Floats, split: str, steps: int, forecast_steps: int, random_starts: bool
    ) -> None:
        self.steps = integer("episode_steps", steps, 1)
        known = split_steps(loads, choice("split", split, SPLITS))
        stretches = np.split(loads[known], np.flatnonzero(np.diff(known) > 1) + 1)
        longest = max(map(len, stretches))
        if longest < steps:
            part = "the data" if split == "all" else f"the {split} split"
            shortest = min(len(split_steps(loads, name)) for name in SPLITS)
            raise ValueError(
                f"episode_steps={steps} does not fit {part}, whose longest stretch without a gap "
                f"has {longest} steps; the shortest split has {shortest} in all. Lower "
                "episode_steps (--episode-steps) or give more data; the default needs 12 days"
            )
        pieces, offsets, length = [], [], 0
        for stretch in stretches:
            if len(stretch) >= steps:
                pieces.append(hold_last(stretch, forecast_steps))
                offsets.append(length + np.arange(len(stretch) - steps + 1))
                length += len(pieces[-1])
        self.series = np.concatenate(pieces)
        self.starts = np.concatenate([offset[::steps] for offset in offsets])
        self._drawn = (
            np.concatenate(offsets) if flag("random_starts", random_starts) else self.starts
        )

    def __len__(self) -> int:
        return len(self.starts)

    def loads(self) -> Floats:
        """Every episode's loads in calendar order, shape (episodes, steps)."""
        return np.asarray(self.series[self.starts[:, None] + np.arange(self.steps)])

    def draw(self, keys: Keys) -> NDArray[np.intp]:
        """A random starting point for each key."""
        return np.asarray(self._drawn[(uniform(keys) * len(self._drawn)).astype(np.intp)])

    def start_of(self, episode: object) -> int:
        return int(self.starts[integer("options['episode']", episode, 0, len(self) - 1)])
