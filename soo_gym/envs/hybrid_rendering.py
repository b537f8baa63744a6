"""Text and pictures of the hybrid plant: who serves the load, the battery, and the generators."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym.envs.load_env import HISTORY
from soo_gym.envs.rendering import Canvas
from soo_gym.problems.hybrid.plant import Plant

TRACED = ("generation", "battery_flow", "unserved", "stored_energy")
_COLOURS = {
    "generators": "#e69f00",
    "battery out": "#0072b2",
    "battery in": "#8ecbf0",
    "unserved": "#d7191c",
    "spilled": "#c8c8c8",
}


def status_line(plant: Plant, steps: int, loads: Floats, rows: Floats) -> str:
    """The latest step as one line; # is a generator that runs."""
    if not len(loads):
        return f"step {steps:4d}  generators [{'.' * plant.size}]"
    generation, flow, unserved, stored = rows[-1, : len(TRACED)].round(2) + 0.0
    marks = "".join("#" if on else "." for on in rows[-1, len(TRACED) :])
    battery = f"battery {flow:+6.2f} MW, {stored:5.2f} MWh  " * plant.has_battery
    return (
        f"step {steps:4d}  generators [{marks}]  generation {generation:6.2f} MW  {battery}"
        f"net load {loads[-1]:6.2f} MW  unserved {unserved:5.2f} MW"
    )


class Chart:
    """Two panels on a figure: how the load is served, and the battery beside the generators."""

    def __init__(self, figure: Any, plant: Plant, unit: str) -> None:
        self.plant = plant
        self.power, self.units = figure.subplots(2, sharex=True, height_ratios=[3, 1.2])
        self._bands = [
            self.power.stairs([0], fill=True, color=colour, linewidth=0, label=label)
            for label, colour in _COLOURS.items()
            if plant.has_battery or "battery" not in label
        ]
        self._load = self.power.stairs(
            [0], baseline=None, color="0.1", linewidth=0.8, label="net load"
        )
        self.power.set_ylabel("MW")
        self.power.locator_params(axis="y", nbins=8, steps=[1, 2, 5, 10])  # whatever the layout
        self.power.legend(
            loc="lower right",
            bbox_to_anchor=(1.01, 0.97),
            ncols=6,
            frameon=False,
            fontsize="small",
            columnspacing=0.9,
            handlelength=1.2,
            handletextpad=0.4,
        )
        self._running = self.units.stairs([0], fill=True, color=_COLOURS["generators"], linewidth=0)
        self.units.set(xlabel=unit, ylabel="running", yticks=[0, plant.size])
        self.units.set_ylim(0, 1.05 * plant.size)
        if plant.has_battery:
            side, colour = self.units.twinx(), _COLOURS["battery out"]
            (self._stored,) = side.plot([], color=colour, linewidth=1.2)
            side.set(ylim=(0, 1.05 * plant.battery.energy), yticks=[0, plant.battery.energy])
            side.set_ylabel("MWh stored", color=colour)
            side.grid(False)

    def show(self, edges: Floats, loads: Floats, rows: Floats) -> None:
        """Draw the steps between `edges`. A row is `TRACED`, then whether each generator runs."""
        generation, flow, unserved, stored = rows[:, : len(TRACED)].T
        running = rows[:, len(TRACED) :].sum(axis=1)
        out, taken = np.maximum(flow, 0), np.maximum(-flow, 0)
        supply = generation + out + unserved
        # Supply is stacked upwards from zero. What of it exceeds the load is drawn above the load.
        bands = {
            "generators": (generation, 0 * loads),
            "battery out": (generation + out, generation),
            "battery in": (loads + taken, loads),
            "unserved": (supply, generation + out),
            "spilled": (np.maximum(supply, loads + taken), loads + taken),
        }
        for band in self._bands:
            top, bottom = bands[band.get_label()]
            band.set_data(top, edges, bottom)
        self._load.set_data(loads, edges)
        self._running.set_data(running, edges)
        if self.plant.has_battery:
            self._stored.set_data(edges[1:], stored)
        capacity = self.plant.total_capacity
        low, high = loads.min(initial=-0.1 * capacity), supply.max(initial=0.5 * capacity)
        self.power.set(ylim=(1.05 * low, 1.05 * high), xlim=(edges[0], edges[-1]))


class PlantPicture(Canvas):
    """The latest four days of an episode."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    def __reduce__(self) -> tuple[Any, ...]:
        return PlantPicture, (self.plant,)

    def _build(self, figure: Any) -> None:
        self._figure, self._chart = figure, Chart(figure, self.plant, "step")
        figure.subplots_adjust(left=0.09, right=0.92, top=0.92, bottom=0.14, hspace=0.08)

    def _update(self, steps: int, loads: Floats, dispatch: NDArray[Any]) -> None:
        first = steps - len(loads)
        if not len(loads):
            loads, dispatch = np.zeros(1), np.zeros((1, len(TRACED)))
        self._chart.show(first + np.arange(len(loads) + 1.0), loads, dispatch)
        self._chart.power.set_xlim(first, first + HISTORY)
        self._chart.power.set_title(f"step {steps}", loc="left", fontsize="medium")
