"""A site's series, with one value a step, and the forecasts that came with them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, choice, integer, numbers
from soo_gym.data.options import PRICES, ROLES, DataWarning
from soo_gym.data.steps import DAY_MINUTES, STEP_MINUTES, StepChange, repeat_length
from soo_gym.data.steps import Ints as Ints
from soo_gym.data.steps import check_step as check_step

SIGNS = {"demand": 1.0, "wind": -1.0, "solar": -1.0}  # in net load


@dataclass(frozen=True, eq=False)
class Forecast:
    """Forecasts of one series: `values[i]` MW for step `target[i]`, known from step `issued[i]`.

    Steps count from the site's first, so a forecast issued before that has a negative one.
    """

    issued: Ints
    target: Ints
    values: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", numbers("a forecast's values", self.values))
        for name in ("issued", "target"):
            steps = np.asarray(getattr(self, name))
            if steps.dtype.kind not in "iu" or steps.shape != self.values.shape:
                raise ValueError(f"a forecast's {name} must hold one whole step for each value")
            object.__setattr__(self, name, steps.astype(np.int64))

    def known(self, length: int, steps: int) -> Floats:
        """Row t: the latest values issued by step t for the `steps` after it; NaN for none."""
        order = np.lexsort((self.issued, self.target))
        issued, target, values = self.issued[order], self.target[order], self.values[order]
        replaced = np.where(np.r_[target[1:] == target[:-1], False], np.roll(issued, -1), length)
        first, stop = np.maximum(issued, 0), np.minimum(replaced, length)
        table = np.full((length, steps), np.nan)
        for lead in range(1, steps + 1):
            now = target - lead
            current = (first <= now) & (now < stop)
            table[now[current], lead - 1] = values[current]
        return table


@dataclass(frozen=True, eq=False)
class Site:
    """A site's series, with one value a step. NaN marks a long gap, which no episode spans.

    Args:
        net_load: demand less wind and solar, in MW.
        demand, wind, solar: its parts in MW, where they are known.
        start: when the first step starts. Its zone is the site's local clock, and a time without a
            zone is on that clock.
        notes: how the series were read.
        forecasts: those that came with the data, by the name of their series.
        price: the market's price per MWh, or that of importing.
        export_price: the price per MWh of exporting, if it has its own.
        step_minutes: the length of a step: a divisor of a day, from 1 to 60.
        source_minutes: the length of the rows that power came from, if longer than a step.
    """

    net_load: Floats
    demand: Floats | None = None
    wind: Floats | None = None
    solar: Floats | None = None
    start: datetime | None = None
    notes: tuple[str, ...] = ()
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)
    _: KW_ONLY
    price: Floats | None = None
    export_price: Floats | None = None
    step_minutes: int = STEP_MINUTES
    source_minutes: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "step_minutes", check_step(self.step_minutes))
        for name in PRICES:
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, values := np.asarray(given, np.float64))
                if values.shape != np.shape(self.net_load):
                    raise ValueError(
                        f"{name} must hold one value for each of the {len(self.net_load):,} "
                        f"steps, got shape {values.shape}"
                    )
        for name in self.forecasts:
            if getattr(self, choice("a key of forecasts", name, ("net_load", *SIGNS))) is None:
                raise ValueError(f"the site has forecasts of {name}, but no {name}")

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return self.step_minutes / 60

    @property
    def steps_per_day(self) -> int:
        """The number of steps in 24 hours."""
        return DAY_MINUTES // self.step_minutes

    @property
    def repeated_minutes(self) -> int | None:
        """The length of the rows that demand, wind or solar repeat over several steps, or None.

        Such a site is easier to forecast than a real one. The values are examined too, as arrays
        and older files do not say where they came from.
        """
        parts = [each for name in SIGNS if (each := getattr(self, name)) is not None]
        steps = max(map(repeat_length, [self.net_load, *parts]))
        minutes = self.source_minutes or steps * self.step_minutes
        return minutes if minutes > self.step_minutes else None

    def series(self) -> dict[str, Floats]:
        """The powers and prices that the site has, by name."""
        return {name: x for name in (*ROLES, *PRICES) if (x := getattr(self, name)) is not None}

    def time(self, step: int) -> datetime | None:
        """When a step starts, on the site's clock; None for a site without times."""
        return self._after(int(step) * self.step_minutes)

    def _after(self, minutes: int) -> datetime | None:
        start, passed = self.start, timedelta(minutes=minutes)
        if start is None or start.tzinfo is None:
            return start and start + passed
        return (start.astimezone(UTC) + passed).astimezone(start.tzinfo)

    def local_times(self) -> NDArray[np.datetime64]:
        """What the site's clock shows at the start of each step, daylight saving included.

        Tariffs go by this clock, so it warns if only UTC is known.
        """
        if (start := self.start) is None:
            raise ValueError(
                "the site has no times, so its time of day is unknown; give the data a time index, "
                "or import it with --start"
            )
        if start.tzinfo is UTC:
            warnings.warn(
                "the site's times are in UTC, which is taken as its local clock; name its zone "
                "with `soo-gym data import --site-timezone` or a DataFrame's tz_convert (Etc/UTC "
                "for UTC itself)",
                DataWarning,
                stacklevel=2,
            )

        def shift(step: int) -> int:
            shown = (self.time(step) or start).replace(tzinfo=None) - start.replace(tzinfo=None)
            return shown // timedelta(seconds=1) - step * size

        length, day, size = len(self.net_load), self.steps_per_day, 60 * self.step_minutes
        daily = np.array([shift(step) for step in range(0, length + day, day)])
        shifts = np.repeat(daily, day)
        for first in np.flatnonzero(np.diff(daily)) * day:  # the clocks change within this day
            shifts[first : first + day] = [shift(step) for step in range(first, first + day)]
        seconds = np.arange(length) * size + shifts[:length]
        return np.asarray(np.datetime64(start.replace(tzinfo=None), "s") + seconds)

    def checked_price(self, name: str = "price") -> Floats:
        """Return `price` or `export_price`, if it is finite in every step that has a net load."""
        values: Floats | None = getattr(self, choice("name", name, PRICES))
        if values is None:
            causes = [note for note in self.notes if note.startswith(f"{name} was left out")]
            raise ValueError(
                f"the site has no {name}: {causes[0]}"
                if causes
                else f"the site has no {name}; give the data a column {name!r}, or import one "
                f"with `soo-gym data import --{name.replace('_', '-')} FILE`"
            )
        if len(bad := np.flatnonzero(~np.isfinite(values) & ~np.isnan(self.net_load))):
            when = "" if self.start is None else f" ({self.time(bad[0]):%Y-%m-%d %H:%M})"
            raise ValueError(
                f"{name} is missing or not finite in {len(bad):,} of the site's steps, first in "
                f"step {bad[0]:,}{when}; fill it in, or let `soo-gym data import` handle the gaps"
            )
        return values

    def resampled(self, step_minutes: int) -> Site:
        """The site at another step: a longer one averages values, and a shorter one repeats them.

        Steps line up with midnight in standard time, and only whole ones are kept.

        >>> Site(np.array([1.0, 4.0, 7.0]), step_minutes=20).resampled(30).net_load
        array([2., 6.])
        """
        old, new, skip = self.step_minutes, check_step(step_minutes), 0
        if new == old:
            return self
        if self.start is not None:
            clock = self.start - (self.start.dst() or timedelta(0))
            skip = -(60 * clock.hour + clock.minute) % new
        change = StepChange(old, new, 0 if skip % math.gcd(old, new) else skip)
        series = {name: change.series(values) for name, values in self.series().items()}
        if np.isnan(series["net_load"]).all():
            raise ValueError(f"the site does not cover one whole step of {new} minutes")
        moved = {
            name: change.forecasts(each.issued, each.target, each.values)
            for name, each in self.forecasts.items()
        }
        source = self.repeated_minutes or old
        return replace(
            self,
            **series,  # type: ignore[arg-type]
            start=self._after(change.skip),
            forecasts={name: Forecast(*rows) for name, rows in moved.items() if len(rows[0])},
            step_minutes=new,
            source_minutes=source if source > new else None,
        )

    def read_only(self) -> Site:
        """Lock the series, so that environments can share them, and return the site."""
        for values in self.series().values():
            values.flags.writeable = False
        return self

    def supplied_forecasts(self, steps: int, series: str = "net_load") -> Floats:
        """Row t: what was forecast by step t for the `steps` after it, in MW.

        A part of net load without a forecast stays at its value of step t. NaN marks a step for
        which no part has one.

        >>> wind = Forecast(issued=[0, 1], target=[2, 2], values=[4.0, 3.0])
        >>> demand, calm = np.array([5.0, 6.0, 7.0]), np.zeros(3)
        >>> Site(demand, demand, calm, forecasts={"wind": wind}).supplied_forecasts(2)
        array([[nan,  1.],
               [ 3., nan],
               [nan, nan]])
        """
        length, steps = len(self.net_load), integer("steps", steps, 0)
        if choice("series", series, ("net_load", *SIGNS)) in self.forecasts:
            return self.forecasts[series].known(length, steps)
        if series != "net_load" or not self.forecasts:
            raise ValueError(
                f"the site has no forecasts of {series.replace('_', ' ')}; import them with "
                "`soo-gym data import`, as in --demand-forecast FILE or --demand-forecast-column"
            )
        change, covered = np.zeros((length, steps)), np.zeros((length, steps), dtype=bool)
        for name, forecast in self.forecasts.items():
            known = forecast.known(length, steps)
            given = ~np.isnan(known)
            change += SIGNS[name] * np.where(given, known - getattr(self, name)[:, None], 0.0)
            covered |= given
        return np.where(covered, self.net_load[:, None] + change, np.nan)
