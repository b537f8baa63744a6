"""Cutting a split of a site's series into episodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support import limits
from soo_gym._support.checks import Floats, choice, flag, integer
from soo_gym._support.random import Keys, uniform
from soo_gym.data.site import Site
from soo_gym.data.splits import BLOCK, SPLITS, split_steps

__all__ = ["BLOCK", "SPLITS", "Episodes", "hold_last", "split_steps"]

Places = NDArray[np.intp]
UNNUMBERED = -1  # the index of an episode that is none of the split's numbered ones


def hold_last(values: NDArray[Any], forecast_steps: int, axis: int = -1) -> NDArray[Any]:
    """Repeat the last value along an axis, far enough for the final observation."""
    last = values.take([-1], axis).repeat(forecast_steps + 1, axis)
    return np.concatenate([values, last], axis)


class Episodes:
    """The episodes of one split, as starting points in `series`.

    `series` joins the split's stretches between gaps, each extended by `hold_last`. So exact
    forecasts look past an episode's end, but never across a gap or into another split.
    `positions` says where in the site's loads each value of `series` comes from.
    """

    def __init__(
        self,
        site: Site,
        scheme: str,
        split: str,
        steps: int,
        forecast_steps: int,
        random_starts: bool,
        in_order: bool = False,
    ) -> None:
        self.steps = integer("episode_steps", steps, 1)
        self.in_order = flag("in_order", in_order)
        if flag("random_starts", random_starts) and in_order:
            raise ValueError("in_order plays the numbered episodes, so random_starts must be False")
        self.split, loads = split, site.net_load
        known = split_steps(loads, choice("split", split, SPLITS), site.step_minutes, scheme)
        stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        longest = max(map(len, stretches))
        if longest < steps:
            part = "the data" if split == "all" else f"the {split} split"
            shortest = min(
                len(split_steps(loads, name, site.step_minutes, scheme)) for name in SPLITS
            )
            raise ValueError(
                f"episode_steps={steps} does not fit {part}, whose longest stretch without a gap "
                f"has {longest} steps; the shortest split has {shortest} in all. Lower "
                "episode_steps (--episode-steps), give more data"
                + (', or play all of it with split="all"' if split != "all" else "")
            )
        stretches = [stretch for stretch in stretches if len(stretch) >= steps]
        limits.check_size("stretches between gaps × forecast_steps", len(stretches), forecast_steps)
        pieces, offsets, length = [], [], 0
        for stretch in stretches:
            pieces.append(hold_last(stretch, forecast_steps))
            offsets.append(length + np.arange(len(stretch) - steps + 1))
            length += len(pieces[-1])
        self.positions = np.concatenate(pieces)
        self.series = loads[self.positions]
        self.starts = np.concatenate([offset[::steps] for offset in offsets])
        self._drawn = np.concatenate(offsets) if random_starts else self.starts

    def __len__(self) -> int:
        return len(self.starts)

    def places(self) -> Places:
        """Where in `series` every episode lies, in calendar order, shape (episodes, steps)."""
        return np.asarray(self.starts[:, None] + np.arange(self.steps))

    def loads(self) -> Floats:
        """Every episode's loads in calendar order, shape (episodes, steps)."""
        return np.asarray(self.series[self.places()])

    def draw(self, keys: Keys) -> Places:
        """A random starting point for each key."""
        return np.asarray(self._drawn[(uniform(keys) * len(self._drawn)).astype(np.intp)])

    def choose(self, keys: Keys, turns: Any) -> Places:
        """The starting points of episodes with these keys, whose turns count only if `in_order`."""
        return self.starts[np.atleast_1d(turns) % len(self)] if self.in_order else self.draw(keys)

    def first_turns(self, num_envs: int) -> Places:
        """Where each of a batch begins, so that between them they play every episode once.

        The last environments take one more if need be, as Stable-Baselines3's evaluation counts.
        """
        shares = np.maximum((len(self) + np.arange(num_envs)) // num_envs, 1)
        return np.asarray(np.cumsum(shares) - shares)

    def start_of(self, episode: object) -> int:
        return int(self.starts[integer("options['episode']", episode, 0, len(self) - 1)])

    def start_at(self, position: int, name: str) -> int:
        """Where the episode starts that begins with this step of the site."""
        place = int(self.positions.searchsorted(position))
        wanted = position + np.array([0, self.steps - 1])
        if not np.array_equal(
            self.positions.take([place, place + self.steps - 1], mode="clip"), wanted
        ):
            other = "" if self.split == "all" else '; split="all" has every step'
            raise ValueError(
                f"{name}: the {self.steps} steps from step {position} do not all lie in the "
                f"{self.split} split, or span a gap or the end of the data{other}"
            )
        return place

    def index_of(self, starts: Any) -> Places:
        """The numbers of the episodes that start here, or `UNNUMBERED`."""
        index = self.starts.searchsorted(starts)
        return np.where(self.starts.take(index, mode="clip") == starts, index, UNNUMBERED)
