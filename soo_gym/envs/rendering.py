"""Text and pictures of a dispatch: the load, the generation and the generators that run."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.units import display_unit
from soo_gym.envs.load_env import HISTORY, Frame
from soo_gym.problems.microgrid.fleet import Fleet

_SIZE, _DPI = (8, 4), 80  # 640 × 320 pixels: multiples of 16, as video encoders want


def status_line(fleet: Fleet, steps: int, loads: Floats, dispatch: NDArray[Any]) -> str:
    """The latest step as one line; # is a generator that runs."""
    if not len(loads):
        return f"step {steps:4d}  generators [{'.' * fleet.size}]"
    marks = "".join("#" if on else "." for on in dispatch[-1])
    power, _, factor = display_unit(fleet.capacity)
    generation, load = dispatch[-1] @ fleet.capacities * factor, loads[-1] * factor
    return (
        f"step {steps:4d}  generators [{marks}]  "
        f"generation {generation:6.2f} {power}  net load {load:6.2f} {power}"
    )


class Canvas(ABC):
    """A figure that is built at its first use, and that copies and pickles leave behind."""

    _figure: Any = None

    def render(
        self, env: Any, line: str, steps: int, loads: Floats, dispatch: NDArray[Any]
    ) -> Frame:
        """The picture or the `line` of text, as the environment's `render_mode` asks."""
        if env.render_mode == "rgb_array":
            return self.frame(steps, loads, dispatch)
        if env.render_mode == "ansi":
            return line
        if not self.show(steps, loads, dispatch, 1 / env.metadata["render_fps"]):
            print(line)
        return None

    def frame(self, steps: int, loads: Floats, dispatch: NDArray[Any]) -> NDArray[np.uint8]:
        """The picture as an RGB array."""
        if self._figure is None:
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            self._build(FigureCanvasAgg(Figure(_SIZE, _DPI)).figure)
        self._update(steps, loads, dispatch)
        self._figure.canvas.draw()
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def show(self, steps: int, loads: Floats, dispatch: NDArray[Any], seconds: float) -> bool:
        """Show the picture in a window for a moment; False if no window can be opened."""
        from matplotlib import pyplot

        if self._figure is None:
            self._build(pyplot.figure(figsize=_SIZE, dpi=_DPI))
        if self._figure.canvas.required_interactive_framework is None:
            return False
        self._update(steps, loads, dispatch)
        pyplot.pause(seconds)
        return True

    def close(self) -> None:
        if self._figure is not None and self._figure.canvas.manager is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    @abstractmethod
    def _build(self, figure: Any) -> None:
        """Lay out `figure`, and keep it as `_figure`."""

    @abstractmethod
    def _update(self, steps: int, loads: Floats, dispatch: NDArray[Any]) -> None:
        """Show the latest loads, and a row of `dispatch` for each."""


class Picture(Canvas):
    """The load, the generation and the generators that run."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet

    def __reduce__(self) -> tuple[Any, ...]:
        return Picture, (self.fleet,)

    def _build(self, figure: Any) -> None:
        self._figure = figure
        power, units = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        figure.subplots_adjust(left=0.09, right=0.97, top=0.92, bottom=0.12, hspace=0.08)
        (self._load,) = power.plot([], color="0.25", linewidth=1, label="net load")
        (self._output,) = power.plot(
            [], color="tab:blue", drawstyle="steps-mid", label="generation"
        )
        power.set_ylabel(display_unit(self.fleet.capacity).power)
        power.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
        self._running = units.imshow(
            [[0]],
            cmap="Blues",
            vmin=0,
            vmax=1.4,
            aspect="auto",
            origin="lower",
            interpolation="none",
        )
        units.set(xlabel="step", ylabel="generator", yticks=sorted({0, self.fleet.size - 1}))

    def _update(self, steps: int, loads: Floats, dispatch: NDArray[Any]) -> None:
        first, fleet = steps - len(loads), self.fleet
        factor = display_unit(fleet.capacity).factor
        self._load.set_data(np.arange(first, steps), loads * factor)
        self._output.set_data(np.arange(first, steps), dispatch @ fleet.capacities * factor)
        running = np.zeros((fleet.size, HISTORY))
        running[:, : len(loads)] = dispatch.T
        self._running.set_data(running)
        self._running.set_extent((first - 0.5, first + HISTORY - 0.5, -0.5, fleet.size - 0.5))
        low, high = loads.min(initial=-0.7 * fleet.capacity), loads.max(initial=fleet.capacity)
        self._load.axes.set_ylim(1.05 * low * factor, 1.05 * high * factor)
        self._load.axes.set_title(f"step {steps}", loc="left")
