"""The clock of a running plant, and the market prices that have been published for its steps."""

import reprlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, integer, number
from soo_gym.data.steps import DAY_MINUTES

DAYS_AHEAD = 8  # for which prices are kept, so that the saved state stays small
_MINUTE = timedelta(minutes=1)


class PriceFeed(NamedTuple):
    """`known` has the market's prices, and those of exports, by steps from the one at `now`.

    Of the past, only the latest price for each time of day is kept.
    """

    step_minutes: int
    now: datetime | None = None
    known: tuple[Mapping[int, float], Mapping[int, float]] = ({}, {})

    def minutes_to(self, time: datetime) -> float:
        """From `now`. A time without a zone is on the other's clock."""
        assert self.now is not None
        if time.tzinfo is None or self.now.tzinfo is None:
            return (time.replace(tzinfo=None) - self.now.replace(tzinfo=None)) / _MINUTE
        return (time.astimezone(UTC) - self.now.astimezone(UTC)) / _MINUTE

    def time(self, step: int) -> datetime:
        """When a step begins, on the site's clock."""
        assert self.now is not None
        passed, zone = step * self.step_minutes * _MINUTE, self.now.tzinfo
        return (self.now.astimezone(UTC) + passed).astimezone(zone) if zone else self.now + passed

    def local_times(self, count: int) -> NDArray[np.datetime64]:
        first, last = (self.time(step) for step in (0, count - 1))
        if first.utcoffset() != last.utcoffset():  # the clocks change
            return np.array([self.time(k).replace(tzinfo=None) for k in range(count)], "M8[m]")
        return np.datetime64(first.replace(tzinfo=None), "m") + self.step_minutes * np.arange(count)

    def at(self, time: datetime) -> "PriceFeed":
        """The feed from the step that begins nearest to `time`."""
        if self.now is None:  # the clock's steps begin at midnight
            midnight = time.replace(hour=0, minute=0, second=0, microsecond=0)
            steps = round((time - midnight) / _MINUTE / self.step_minutes)
            late = time - midnight - steps * self.step_minutes * _MINUTE
            return self._replace(now=time - late if abs(late) < _MINUTE else time)
        steps, day = (
            round(self.minutes_to(time) / self.step_minutes),
            DAY_MINUTES // self.step_minutes,
        )
        now, known = self.time(steps), []
        if time.tzinfo is not None:
            now = now.astimezone(time.tzinfo) if now.tzinfo else now.replace(tzinfo=time.tzinfo)
        for prices in self.known:
            past = {step % day: step for step in sorted(prices) if step < steps}
            kept = [*past.values(), *(step for step in prices if step >= steps)]
            known.append({step - steps: prices[step] for step in kept})
        return self._replace(now=now, known=(known[0], known[1]))

    def adding(self, side: int, prices: Floats, first: float, minutes: int) -> "PriceFeed":
        """With prices that last `minutes` each, from `first` minutes after `now`.

        A step gets their mean over it, if they cover all of it.
        """
        size, lead = self.step_minutes, round(first)
        if lead + len(prices) * minutes > DAYS_AHEAD * DAY_MINUTES:
            raise ValueError(
                f"prices may reach {DAYS_AHEAD} days ahead, and these reach "
                f"{(lead + len(prices) * minutes) / DAY_MINUTES:.1f}; give the rest later"
            )
        stop = (lead + len(prices) * minutes) // size
        steps = np.arange(max(-(-lead // size), min(stop, 0) - DAY_MINUTES // size), stop)
        each = prices[(steps[:, None] * size - lead + np.arange(size)) // minutes]
        means = each[:, 0] + (each - each[:, :1]).mean(axis=1)
        new = {k: x for k, x in zip(steps.tolist(), means.tolist(), strict=True) if x == x}
        known = [*self.known]
        known[side] = {**known[side], **new}
        return self._replace(known=(known[0], known[1]))

    def ahead(self, side: int, count: int) -> tuple[Floats, int]:
        """The prices of `count` steps from `now`, and how many at their start are published.

        Another is the last known one for its time of day, or else the last known one, or else 0.
        Exports follow the market's price until they are given one of their own.
        """
        prices, day = self.known[side] or self.known[0], DAY_MINUTES // self.step_minutes
        latest = {step % day: prices[step] for step in sorted(prices) if step < 0}
        last, found = prices[max(prices)] if prices else 0.0, []
        for step in range(count):
            if step in prices:
                latest[step % day] = prices[step]
            found.append(latest.get(step % day, last))
        return np.array(found), next((k for k in range(count) if k not in prices), count)

    def state(self) -> dict[str, Any]:
        return {
            "now": self.now and self.now.isoformat(),
            "zone": self.now and getattr(self.now.tzinfo, "key", None),
            "known": [sorted(prices.items()) for prices in self.known],
        }

    def restored(self, saved: Mapping[str, Any]) -> "PriceFeed":
        now = None if saved["now"] is None else check_time(datetime.fromisoformat(saved["now"]))
        if now is not None and saved["zone"] is not None:
            now = now.astimezone(ZoneInfo(saved["zone"]))
        market, export = (
            {integer("a price's step", k, -(2**40), 2**40): number("a price", x) for k, x in pairs}
            for pairs in saved["known"]
        )
        return self._replace(now=now, known=(market, export))


def check_time(time: object, name: str = "time") -> datetime:
    """A plain datetime, also from pandas' kind."""
    if not isinstance(time, datetime) or not 1000 <= time.year <= 9000:
        raise ValueError(f"{name} must be a datetime, got {reprlib.repr(time)}")
    return datetime.combine(time.date(), time.timetz())
