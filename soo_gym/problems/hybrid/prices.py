"""A grid's prices along a site's steps, and what is published of them at each.

A *price table* has a row for each step: the import price, the export price, how many later steps
have published prices, and how many later steps there are.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, numbers
from soo_gym.data.site import Site
from soo_gym.data.steps import DAY_MINUTES
from soo_gym.problems.hybrid import units
from soo_gym.problems.hybrid.plant import Plant, PlantSizeWarning

PRICES = ("import_price", "export_price")
PRICE_LIMIT = 50.0  # observed prices are divided by the value of lost load over this, and clipped
PUBLICATION_MINUTE = 13 * 60  # when tomorrow's day-ahead prices come out, on the local clock
_ROWS = 2**20  # bounds the steps × prices ahead that are worked on together
Positions = NDArray[np.intp]


def price_scale(plant: Plant) -> float:
    """The price per MWh that an observation shows as 1. It owes nothing to any data."""
    return plant.value_of_lost_load / PRICE_LIMIT or 1.0


def shown_prices(prices: Floats, plant: Plant) -> Floats:
    """Prices per MWh as an observation shows them."""
    return (prices / price_scale(plant)).clip(-PRICE_LIMIT, PRICE_LIMIT)


def shown_time(times: NDArray[np.datetime64]) -> Floats:
    """The sine and the cosine of the time of day, with a row for each of these local times."""
    minutes = times.astype("datetime64[m]").astype(np.int64)
    angle = minutes % DAY_MINUTES * (2 * np.pi / DAY_MINUTES)
    return np.column_stack([np.sin(angle), np.cos(angle)])


def check_prices(name: str, prices: Floats, plant: Plant) -> Floats:
    """Refuse a price above the value of lost load, and warn of prices that look typed per kWh."""
    known, lost = prices[~np.isnan(prices)], plant.value_of_lost_load
    if (highest := known.max(initial=-np.inf)) > lost:
        raise ValueError(
            f"{name} reaches {highest:,.6g} per MWh, above the value_of_lost_load of {lost:,.6g}, "
            "so shedding load would pay; raise value_of_lost_load"
        )
    warn_if_per_kwh(name, known, plant)
    return prices


def warn_if_per_kwh(name: str, prices: Any, plant: Plant) -> None:
    sizes = np.abs(prices)
    if sizes.any() and (mean := sizes[sizes > 0].mean()) < min(1, plant.value_of_lost_load / 1000):
        message = f"{name} is about {mean:.2g} per MWh, which looks like a price per kWh; "
        message += f'multiply by 1000, or in a plant write "{mean:.2g}/kWh"'
        warnings.warn(message, PlantSizeWarning, stacklevel=4)


def given_prices(
    name: str, given: Any, plant: Plant, steps: int, count: int | None = None
) -> Floats:
    """One price for all steps or one for each, checked; with `count`, also a row an episode."""
    if plant.grid is None:
        raise ValueError(f"{name} needs a plant with a [grid] table, and this one is an island")
    prices = numbers(name, units.convert(name, given, units.PRICE), ndim=range(64))
    if prices.shape not in [(), (steps,), (count, steps)]:
        each = f", or such a row for each of {count} environments" if count else ""
        raise ValueError(
            f"{name} must hold one price for each of {steps} steps{each}; got shape {prices.shape}"
        )
    return np.atleast_2d(check_prices(name, prices, plant) + np.zeros(steps))


class PriceLevels(NamedTuple):
    """What CostShield's defaults know of a grid's prices, per MWh. No guarantee rests on them."""

    usual: float = 0.0  # halfway between the mean import price and the mean export price
    high: float = 0.0  # what a hundredth of the steps pass


def price_levels(plant: Plant, prices: Floats | None) -> PriceLevels:
    """From import and export `prices`, (steps, 2), or else from the tariffs at a guessed market."""
    if (grid := plant.grid) is None:
        return PriceLevels()
    if prices is None:
        markets = price_scale(plant) * np.array([[0.0], [0.5], [1.0]])
        tariffs = grid.import_price, grid.export_price
        fees = [np.quantile(tariff.fees, [0, 0.5, 1]) for tariff in tariffs]
        prices = markets * [tariff.market for tariff in tariffs] + np.transpose(fees)
    paying = prices * [1, grid.export_limit > 0]
    high = np.quantile(np.abs(paying).max(axis=1), 0.99)
    return PriceLevels(max(float(paying.mean()), 0.0), float(high))


class HighestPrices:
    """The highest price, to import or export, over up to `most` steps ahead in a price table.

    It is a sparse table: row k has the maxima of 2ᵏ steps, so any stretch takes two look-ups.
    """

    def __init__(self, table: Floats, most: int) -> None:
        self.table, rows = table, [np.nan_to_num(table[:, :2].max(axis=1), nan=np.inf)]
        for k in range(min(most, len(table)).bit_length() - 1):
            rows.append(rows[-1].copy())
            np.maximum(rows[-2][: -(1 << k)], rows[-2][1 << k :], out=rows[-1][: -(1 << k)])
        self._maxima = np.array(rows)

    def __call__(self, place: Any, steps: Any) -> Any:
        """Over the `steps` ≥ 1 after `place`; infinite if any of them is not published there.

        After a series ends, its last prices hold.
        """
        table, maxima = self.table, self._maxima
        if not isinstance(steps, np.ndarray):
            if steps > table.item(place, 2):
                return np.inf
            left = int(table.item(place, 3))
            count = steps if steps < left else left
            k = (count or 1).bit_length() - 1
            first = maxima.item(k, place + (count > 0))
            last = maxima.item(k, place + count + 1 - (1 << k))
            return first if first > last else last
        count = np.minimum(steps, table[place, 3]).astype(np.intp)
        k = np.frexp(np.maximum(count, 1))[1] - 1
        row = k * np.intp(len(table)) + place
        highest = np.maximum(
            maxima.take(row + (count > 0)), maxima.take(row + count + 1 - (1 << k))
        )
        return np.where(steps > table[place, 2], np.inf, highest)


class SitePrices:
    """The tariffs of a plant's grid at a site. Steps are numbered as the site's, and go on."""

    def __init__(self, plant: Plant, site: Site) -> None:
        assert plant.grid is not None
        self.plant, self.grid, self.site = plant, plant.grid, site
        self.tariffs = self.grid.import_price, self.grid.export_price
        self._market = np.zeros((2, len(site.net_load)))
        daily = self.grid.prices_known == "day_ahead"
        for side, (name, tariff) in enumerate(zip(PRICES, self.tariffs, strict=True)):
            if tariff.market:
                column = "export_price" if side and site.export_price is not None else "price"
                try:
                    self._market[side] = tariff.market * site.checked_price(column)
                except ValueError as error:
                    raise ValueError(f"the grid's {name} follows the market, but {error}") from None
                warn_if_per_kwh(f"the site's {column}", np.nan_to_num(getattr(site, column)), plant)
            if site.start is None and (tariff.scheduled or (tariff.market and daily)):
                why = "has a schedule" if tariff.scheduled else 'has prices_known = "day_ahead"'
                other = "" if tariff.scheduled else ', or set prices_known to "now" or "always"'
                raise ValueError(
                    f"the grid's {name} {why}, which needs the time of day, but the data has no "
                    f"times; give it a time index or import it with --start{other}"
                )
            warn_if_per_kwh(f"the fee in the grid's {name}", tariff.fees, plant)
        self._first_times = (
            np.zeros(1, "datetime64[s]") if site.start is None else site.local_times()
        )
        times = self.times(np.arange(len(site.net_load)))
        for name, tariff, market in zip(PRICES, self.tariffs, self._market, strict=True):
            prices = market + tariff.fees_at(times, site.step_minutes)
            check_prices(f"the grid's {name}", np.where(prices < 1, np.nan, prices), plant)

    def times(self, positions: Positions) -> NDArray[np.datetime64]:
        """The local clock at these steps. Data without times is taken to begin at midnight."""
        known = np.minimum(positions, len(self._first_times) - 1)
        later = (positions - known) * np.timedelta64(self.site.step_minutes, "m")
        return np.asarray(self._first_times[known] + later)

    def _published(self, positions: Positions) -> Floats:
        """The last step whose market price is known at each of these."""
        if self.grid.prices_known != "day_ahead":
            return np.asarray(positions + (0.0 if self.grid.prices_known == "now" else np.inf))
        steps = np.arange(positions[0], positions[-1] + 3 * self.site.steps_per_day)
        minutes = self.times(steps).astype("datetime64[m]").astype(np.int64)
        now = minutes[positions - steps[0]]
        midnight = ((now - PUBLICATION_MINUTE) // DAY_MINUTES + 2) * DAY_MINUTES
        # A step that runs past midnight holds some of the next day's price.
        ends = np.maximum.accumulate(minutes) + self.site.step_minutes
        last = steps[ends.searchsorted(midnight, "right") - 1]
        return np.asarray(np.maximum(last, positions), dtype=float)

    def along(
        self, positions: Positions, ahead: int, given: Mapping[str, Floats] | None = None
    ) -> tuple[NDArray[np.float32], Floats]:
        """What observations show of time and prices at these steps, and their price table.

        `positions` are stretches of consecutive steps, each with its last one repeated. Beyond a
        stretch, market prices count as unpublished. `given` prices, for a single stretch, take the
        place of a tariff.
        """
        given, count, day = given or {}, len(positions), self.site.steps_per_day
        breaks = np.append(np.flatnonzero(np.diff(positions) != 1), count - 1)
        ends = positions[breaks[breaks.searchsorted(np.arange(count))]]
        sides = [i for i, x in enumerate(self.tariffs) if x.market and PRICES[i] not in given]
        for side in sides:
            market = self._market[side]
            if positions[-1] >= len(market) or np.isnan(market[positions]).any():
                raise ValueError(
                    f"the site has no market price for some of steps {positions[0]} to "
                    f"{positions[-1]}; give options[{PRICES[side]!r}], or another options['start']"
                )
        published = self._published(positions) if sides else np.full(count, np.inf)
        last = np.minimum(published, ends).astype(np.intp)[:, None]
        times = self.times(np.arange(positions[0], positions[-1] + ahead + 1))
        fees = [tariff.fees_at(times, self.site.step_minutes) for tariff in self.tariffs]

        shown, table = np.empty((count, 4 + 2 * ahead), np.float32), np.empty((count, 4))
        shown[:, :2] = shown_time(times[positions - positions[0]])
        table[:, 2], table[:, 3] = published - positions, ends - positions
        for rows in np.array_split(np.arange(count), min(count, 1 + count * ahead // _ROWS)):
            steps = positions[rows, None] + np.arange(1 + ahead)
            # An unpublished price is shown as the last known one for that time of day.
            known = steps + day * (np.minimum(last[rows] - steps, 0) // day)
            for side, name in enumerate(PRICES):
                prices = fees[side][steps - positions[0]]
                if name in given:
                    prices = given[name].take(steps - positions[0], mode="clip")
                elif side in sides:
                    market = self._market[side][np.maximum(known, 0)]
                    lacking = (known < 0) | np.isnan(market)
                    prices += np.where(lacking, self._market[side][last[rows]], market)
                table[rows, side], first = prices[:, 0], 2 + side * (1 + ahead)
                shown[rows, first : first + 1 + ahead] = shown_prices(prices, self.plant)
        return shown, table
