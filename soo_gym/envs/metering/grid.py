"""A plant on a grid, with the grid's state and market prices as they are published."""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soo_gym._support.checks import Floats, flag, integer, number, numbers
from soo_gym.algorithms import SafetyLayer
from soo_gym.data.site import Site
from soo_gym.data.splits import WEEKLY, split_steps
from soo_gym.data.steps import DAY_MINUTES
from soo_gym.envs.metering.base import LastStep
from soo_gym.envs.metering.plant import PlantMetering
from soo_gym.envs.metering.price_feed import DAYS_AHEAD, PriceFeed, check_time
from soo_gym.envs.metering.readings import Readings
from soo_gym.envs.plant_env import grid_forecast_steps
from soo_gym.loads import Observation
from soo_gym.problems.hybrid.prices import (
    PriceLevels,
    SitePrices,
    check_prices,
    shown_prices,
    shown_time,
    warn_if_per_kwh,
)
from soo_gym.problems.hybrid.problem import HybridProblem
from soo_gym.problems.hybrid.step_model import Inputs

_SERIES = ("price", "export_price")


class GridMetering(PlantMetering):
    """Between rounds, `feed` is at the next one. `unpriced` counts those without their price."""

    takes = (*PlantMetering.takes, *_SERIES, "grid_available")
    scheme = WEEKLY
    _timed = False  # until a round's time is known, `feed` is where the first prices begin

    def __init__(self, problem: HybridProblem) -> None:
        super().__init__(problem)
        grid, battery, minutes = problem.plant.grid, problem.plant.battery, problem.step_minutes
        assert grid is not None
        self._tariffs = grid.import_price, grid.export_price
        self.feed, self.forecast_steps = PriceFeed(minutes), grid_forecast_steps(minutes)
        # The shield's reserve reads the prices for as long as it takes to fill the battery.
        filling = battery.energy / (self.model.gain(battery.charge_limit, 0.0) or math.inf)
        self._filling = min(math.ceil(filling) + 1, DAYS_AHEAD * DAY_MINUTES // minutes)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"price_levels": list(self.problem.price_levels)}

    def expect_prices(self, levels: tuple[float, float] | None, history: Site | None) -> None:
        if levels is not None:
            if len(values := numbers("price_levels", levels)) != 2 or values.min() < 0:
                raise ValueError(f"price_levels must be two prices of at least 0, got {levels}")
            self.problem.price_levels = PriceLevels(*values.tolist())
        elif history is not None:
            training = split_steps(history.net_load, "train", history.step_minutes, self.scheme)
            with suppress(IndexError, ValueError):  # a history need not have times or prices
                table = SitePrices(self.problem.plant, history).along(training, 0)[1]
                self.problem.usual_prices = table[:, :2]

    def reset(self, layer: SafetyLayer) -> None:
        super().reset(layer)
        self.unpriced, self._grid = 0, (0.0, 0.0, True)

    def prime(self, site: Site, until: int | None) -> None:
        stop = len(site.net_load) if until is None else until
        if (now := site.time(stop)) is None:
            return
        self.feed, self._timed = self.feed.at(now), True
        for side, name in enumerate(_SERIES):
            if (prices := getattr(site, name)) is not None:
                past, minutes = prices[:stop], site.step_minutes
                self.feed = self.feed.adding(side, past, -stop * minutes, minutes)

    def add_prices(
        self,
        price: ArrayLike | None,
        export_price: ArrayLike | None,
        start: datetime | None,
        minutes: int | None,
    ) -> None:
        feed, first = self.feed, 0.0
        length = (
            feed.step_minutes if minutes is None else integer("minutes", minutes, 1, DAY_MINUTES)
        )
        if start is not None:
            start = check_time(start, "start")
            feed = feed if feed.now else feed.at(start)
            first = feed.minutes_to(start)
        elif not self._timed:
            raise ValueError("start must be given, as the time of the next round is not known yet")
        for side, given in enumerate((price, export_price)):
            if given is not None:
                feed = feed.adding(side, self._checked_prices(side, given), first, length)
        self.feed = feed

    def _checked_prices(self, side: int, given: Any) -> Floats:
        name, plant = _SERIES[side], self.problem.plant
        try:
            prices = np.atleast_1d(np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan))
        except (OverflowError, TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, got {reprlib.repr(given)}") from None
        numbers(name, np.where(np.isnan(prices), 0, prices))
        if (prices < -plant.value_of_lost_load).any():  # a feed's code for "no value"
            raise ValueError(f"{name} falls to {np.nanmin(prices):g}, below -value_of_lost_load")
        tariffs = [each for each in self._tariffs[side:] if each.market]
        if not tariffs:
            raise ValueError(f"{name} is of no use, as the plant's tariff does not follow a market")
        for tariff in tariffs:
            paid = tariff.market * prices + min(tariff.fees)
            check_prices(name, np.where(paid < 1, np.nan, paid), plant)
        if len(prices) > 1:  # a single price may well be near 0
            warn_if_per_kwh(name, np.nan_to_num(prices), plant)
        return prices

    def begin(self, layer: SafetyLayer, load: float, readings: Readings) -> None:
        super().begin(layer, load, readings)
        if (time := readings.get("time", check_time)) is not None:
            self.feed, self._timed = self.feed.at(time), True
            if time.tzinfo is UTC:
                readings.notes["clock"] = (
                    "time is in UTC, which is taken as the clock of the site and its tariff; give "
                    'it in the site\'s zone, or in ZoneInfo("Etc/UTC") if that is meant'
                )
        if not self._timed:
            raise ValueError("a plant on a grid needs time= in its first round, or a dated history")
        for side, name in enumerate(_SERIES):
            self.feed = readings.get(name, partial(self._with_prices, side)) or self.feed
        up = readings.get("grid_available", _up)
        if up is None:  # an outage lasts while its reading is missing
            up = self._grid[2] or "grid_available" not in readings.given
        table = self._price_table()
        self._grid = float(table[0, 0]), float(table[0, 1]), up
        self.problem.inputs = Inputs(load, self.problem.available, *self._grid, table, 0)

    def _with_prices(self, side: int, given: Any) -> PriceFeed:
        return self.feed.adding(side, self._checked_prices(side, given), 0, self.feed.step_minutes)

    def _price_table(self) -> Floats:
        """This round's and the next ones' prices, as the problem reads them."""
        count, minutes = 1 + max(self.forecast_steps, self._filling), self.feed.step_minutes
        table, published, times = np.zeros((count, 4)), count, self.feed.local_times(count)
        for side, tariff in enumerate(self._tariffs):
            table[:, side] = tariff.fees_at(times, minutes)
            if tariff.market:
                market, known = self.feed.ahead(side, count)
                table[:, side] += tariff.market * market
                published = min(published, known)
        table[0, 2:] = max(published - 1, 0), count - 1
        self._time = times[:1]
        self.missing = "" if published else f"no price has come for {self.feed.now:%Y-%m-%d %H:%M}"
        self.unpriced += not published
        return table

    def _last_inputs(self) -> Inputs:
        return Inputs(*super()._last_inputs()[:2], *self.last.grid)

    def observation(self, layer: SafetyLayer, forecasts: Floats) -> Observation:
        prices = self.problem.inputs.price_table[: 1 + len(forecasts), :2].T.ravel()
        context = shown_time(self._time)[0], shown_prices(prices, self.problem.plant)
        return np.concatenate([super().observation(layer, forecasts), *context], dtype=np.float32)

    def end(self, layer: SafetyLayer) -> dict[str, Any]:
        info = super().end(layer)
        self.last, self.feed = self.last._replace(grid=self._grid), self.feed.at(self.feed.time(1))
        return info | {"unpriced_rounds": self.unpriced}

    def orders(self, info: Mapping[str, Any]) -> Any:
        return np.append(info["dispatch"], info["battery_flow"])

    def caveats(self) -> list[str]:
        missing = (
            f"Rounds that had no price: {self.unpriced}. They are costed at the last price known "
            "for their time of day, so the bound covers the ledger at those prices, not the bill."
        )
        return super().caveats() + [missing] * bool(self.unpriced)

    def state(self) -> dict[str, Any]:
        saved = super().state()
        saved["readings"] |= {"prices": self.feed.state(), "timed": self._timed}
        saved["readings"]["unpriced"] = self.unpriced
        return saved

    def restore(self, layer: SafetyLayer, saved: Mapping[str, Any]) -> None:
        super().restore(layer, saved)
        self.feed = self.feed.restored(saved["readings"]["prices"])
        self._timed = flag("timed", saved["readings"]["timed"]) and self.feed.now is not None
        self.unpriced = integer("unpriced", saved["readings"]["unpriced"], 0)
        self._grid = self.last.grid or self._grid

    def _checked(self, saved: LastStep, layer: SafetyLayer) -> LastStep:
        last = super()._checked(saved, layer)
        if saved.load is None:
            return last
        bought, sold, up = saved.grid
        return last._replace(grid=(number("a price", bought), number("a price", sold), _up(up)))


def _up(reading: object) -> bool:
    if isinstance(reading, int | float | np.number) and reading in (0, 1):
        return bool(reading)
    return flag("grid_available", reading)
