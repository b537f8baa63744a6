"""Text and pictures of a plant: what serves the load, the battery, the generators and prices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.units import DisplayUnit, display_unit
from soo_gym.envs.load_env import HISTORY
from soo_gym.envs.rendering import Canvas
from soo_gym.problems.hybrid.plant import Plant

TRACED = ("generation", "battery_flow", "unserved", "stored_energy")
_TRADED = ("imported", "exported", "import_price", "export_price")
_COLOURS = {
    "generators": "#e69f00",
    "bought": "#cc79a7",
    "battery out": "#0072b2",
    "battery in": "#8ecbf0",
    "sold": "#009e73",
    "unserved": "#d7191c",
    "spilled": "#c8c8c8",
}
_LEGEND = {"frameon": False, "fontsize": "small", "columnspacing": 0.9, "handlelength": 1.2}


def traced_names(plant: Plant) -> tuple[str, ...]:
    """The entries of `info` that begin a picture's row. Whether each generator runs follows."""
    return TRACED if plant.grid is None else TRACED + _TRADED


def status_line(plant: Plant, steps: int, loads: Floats, rows: Floats) -> str:
    """The latest step as one line; # is a generator that runs."""
    names, (power, energy, factor) = traced_names(plant), display_unit(plant.power_scale)
    running = rows[-1, len(names) :] if len(loads) else [0] * plant.size
    marks = "".join("#" if on else "." for on in running)
    parts = [f"step {steps:4d}", *[f"generators [{marks}]"] * bool(plant.size)]
    if not len(loads):
        return "  ".join(parts)
    generation, flow, unserved, stored = (rows[-1, : len(TRACED)] * factor).round(2) + 0.0
    parts += [f"generation {generation:6.2f} {power}"] * bool(plant.size)
    parts += [f"battery {flow:+6.2f} {power}, {stored:5.2f} {energy}"] * plant.has_battery
    if plant.grid is not None:
        bought, sold, *prices = rows[-1, len(TRACED) : len(names)]
        trade = f"{'  sold' if sold else 'bought'} {(bought + sold) * factor:6.2f} {power}"
        parts.append(f"{trade} at {prices[bool(sold)]:6.1f}/MWh")
    parts += [f"net load {loads[-1] * factor:6.2f} {power}", f"unserved {unserved:5.2f} {power}"]
    return "  ".join(parts)


class Chart:
    """Panels on a figure: any prices, how the load is served, and the battery and generators."""

    def __init__(self, figure: Any, plant: Plant, time: str, unit: DisplayUnit) -> None:
        self.plant, self.unit, trades = plant, unit, plant.grid is not None
        heights = [1.3] * trades + [3] + [1.2] * bool(plant.size or plant.has_battery)
        grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        self.top, self.power, bottom = grid[[0, int(trades), -1], 0]
        present = {"generators": plant.size, "bought": trades, "sold": trades}
        self._bands = [
            self.power.stairs([0], fill=True, color=colour, linewidth=0, label=label)
            for label, colour in _COLOURS.items()
            if present.get(label, plant.has_battery or "battery" not in label)
        ]
        self._load = self.power.stairs(
            [0], baseline=None, color="0.1", linewidth=0.8, label="net load"
        )
        self.power.set_ylabel(unit.power)
        self.power.locator_params(axis="y", nbins=8, steps=[1, 2, 5, 10])  # whatever the layout
        self.top.legend(
            handles=[*self._bands, self._load],
            loc="lower right",
            bbox_to_anchor=(1.01, 0.97),
            ncols=8,
            handletextpad=0.4,
            **_LEGEND,
        )
        self._prices = [
            self.top.stairs([0], baseline=None, color=_COLOURS[label], linewidth=1.2)
            for label in ("bought", "sold") * trades
        ]
        if trades:
            self.top.set_ylabel("per MWh")
            self.top.locator_params(axis="y", nbins=3)
        self.bottom = bottom
        bottom.set_xlabel(time)
        if plant.size:
            self._running = bottom.stairs([0], fill=True, color=_COLOURS["generators"], linewidth=0)
            bottom.set(ylabel="running", yticks=[0, plant.size], ylim=(0, 1.05 * plant.size))
        if plant.has_battery:
            side, colour = bottom.twinx() if plant.size else bottom, _COLOURS["battery out"]
            (self._stored,) = side.plot([], color=colour, linewidth=1.2)
            full = plant.battery.energy * unit.factor
            side.set(ylim=(0, 1.05 * full), yticks=[0, full])
            side.set_ylabel(f"{unit.energy} stored", color=colour)
            side.grid(False)

    def show(self, edges: Floats, loads: Floats, rows: Floats) -> None:
        """Draw the steps between `edges`; `traced_names` says what a row holds."""
        plant, factor, count = self.plant, self.unit.factor, len(traced_names(self.plant))
        loads, traded = loads * factor, rows[:, len(TRACED) : count].T
        generation, flow, unserved, stored = rows[:, : len(TRACED)].T * factor
        bought, sold = traded[:2] * factor if len(traded) else (0.0, 0.0)
        # Supply is stacked upwards from zero, and what takes it upwards from the load.
        supply = np.cumsum([0 * loads, generation, bought + 0 * loads, np.maximum(flow, 0)], axis=0)
        served, charged = supply[-1] + unserved, loads + np.maximum(-flow, 0)
        bands = {
            "generators": (supply[1], supply[0]),
            "bought": (supply[2], supply[1]),
            "battery out": (supply[3], supply[2]),
            "unserved": (served, supply[3]),
            "battery in": (charged, loads),
            "sold": (charged + sold, charged),
            "spilled": (np.maximum(served, charged + sold), charged + sold),
        }
        for band in self._bands:
            top, bottom = bands[band.get_label()]
            band.set_data(top, edges, bottom)
        self._load.set_data(loads, edges)
        if plant.size:
            self._running.set_data(rows[:, count:].sum(axis=1), edges)
        if plant.has_battery:
            self._stored.set_data(edges[1:], stored)
        for line, prices in zip(self._prices, traded[2:], strict=True):
            line.set_data(prices, edges)
        if self._prices:
            low, high = traded[2:].min(initial=0), traded[2:].max(initial=0)
            margin = 0.08 * (high - low) or 1.0
            self.top.set_ylim(low - margin, high + margin)
        scale = plant.power_scale * factor
        low, high = loads.min(initial=-0.1 * scale), served.max(initial=0.5 * scale)
        self.power.set(ylim=(1.05 * low, 1.05 * high), xlim=(edges[0], edges[-1]))


class PlantPicture(Canvas):
    """The latest steps of an episode."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def __reduce__(self) -> tuple[Any, ...]:
        return PlantPicture, (self.plant,)

    def _build(self, figure: Any) -> None:
        unit = display_unit(self.plant.power_scale)
        self._figure, self._chart = figure, Chart(figure, self.plant, "step", unit)
        figure.subplots_adjust(left=0.09, right=0.92, top=0.92, bottom=0.14, hspace=0.08)

    def _update(self, steps: int, loads: Floats, dispatch: NDArray[Any]) -> None:
        first = steps - len(loads)
        if not len(loads):
            loads, dispatch = np.zeros(1), np.zeros((1, len(traced_names(self.plant))))
        self._chart.show(first + np.arange(len(loads) + 1.0), loads, dispatch)
        self._chart.power.set_xlim(first, first + HISTORY)
        self._chart.bottom.set_xlabel(f"step ({steps} so far)")
