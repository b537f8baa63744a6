"""What can go wrong with a feed of forecasts, whichever forecaster makes them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import flag, integer, number
from soo_gym._support.random import DRIFT_STREAM, Keys, derive, normal
from soo_gym.data.steps import STEP_MINUTES

ARGUMENTS = ("forecast_noise", "forecast_bias", "forecast_drift", "forecast_freeze", "fault_start")
"""The environments' names for the fields of a `Fault`."""

_KNOT = 150  # minutes between independent draws of the drift; an hour apart, they correlate by 0.8
_ANGLES = np.arange(_KNOT) * (np.pi / 2 / _KNOT)
_FADE_OUT, _FADE_IN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)


class Fault(NamedTuple):
    """What is wrong with the forecasts. The load of the present round is always true.

    Attributes:
        noise: The deviation in MW of Gaussian noise, fresh for each forecast at each step.
        bias: MW added to every forecast.
        drift: The deviation in MW, one hour ahead, of an error that grows with the square root
            of the lead and lasts for hours.
        freeze: The feed keeps repeating the numbers that it gave at step `start`.
        start: The step of each episode at which all of these begin.

    >>> fault = Fault.parse("bias=-4,start=96")
    >>> str(fault), fault.arguments()
    ('bias -4 MW from step 96', {'forecast_noise': 0.0, 'forecast_bias': -4.0, 'fault_start': 96})
    """

    noise: float = 0.0
    bias: float = 0.0
    drift: float = 0.0
    freeze: bool = False
    start: int = 0

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """Read "none" (or "exact"), or parts such as "noise=1,bias=2" and "freeze,start=96"."""
        if text in ("none", "exact"):
            return cls()
        try:
            fields = [_field(part) for part in text.split(",")]
            fault = cls(**dict(fields))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ValueError(
                "a fault must be none, noise=MW, bias=MW, drift=MW or freeze, or several of these "
                f"with commas and perhaps start=STEP, as in noise=1,bias=2,start=96; got {text!r}"
            ) from None
        if dict(fields).keys() == {"start"}:
            raise ValueError(f"a fault must say what starts, as in freeze,{text}; got {text!r}")
        return fault.checked()

    def checked(
        self, names: tuple[str, ...] = ("noise", "bias", "drift", "freeze", "start")
    ) -> "Fault":
        """The same fault in plain numbers; an error calls the fields by `names`."""
        return Fault(
            number(names[0], self.noise, 0),
            number(names[1], self.bias),
            number(names[2], self.drift, 0),
            flag(names[3], self.freeze),
            integer(names[4], self.start, 0, 2**31),
        )

    def arguments(self) -> dict[str, Any]:
        """The arguments that give an environment this fault; noise and bias are always there."""
        pairs = list(zip(ARGUMENTS, self, strict=True))
        return dict(pairs[:2] + [(name, value) for name, value in pairs[2:] if value])

    @property
    def text(self) -> str:
        """What `parse` reads as this fault."""
        sizes = zip(self._fields[:3], self[:3], strict=True)
        parts = [f"{name}={float(size)!r}".removesuffix(".0") for name, size in sizes if size]
        parts += ["freeze"] * bool(self.freeze)
        return ",".join(parts + [f"start={self.start}"] * bool(self.start)) if parts else "none"

    @property
    def label(self) -> str:
        """A name for a table that also names the forecaster."""
        parts = [f"noise {self.noise:g} MW"] * bool(self.noise)
        parts += [f"bias {self.bias:+g} MW"] * bool(self.bias)
        parts += [f"drift {self.drift:g} MW"] * bool(self.drift)
        parts += ["frozen"] * bool(self.freeze)
        when = f" from step {self.start}" * bool(self.start)
        return ", ".join(parts) + when if parts else "no fault"

    def __str__(self) -> str:
        return self.label if any(self[:4]) else "exact"


def _field(part: str) -> tuple[str, Any]:
    name, equals, value = (piece.strip() for piece in part.partition("="))
    if name == "freeze":
        return name, {"1": True, "true": True, "0": False, "false": False}[
            value.lower()
        ] if equals else True
    return name, int(value) if name == "start" else float(value)


def drift_errors(
    episode_keys: Keys, steps: Any, leads: int, step_minutes: int = STEP_MINUTES
) -> NDArray[np.float32]:
    """The errors of a drift of 1 MW in the forecasts made at these steps, shape (steps, leads).

    Each time in an episode has one standard normal number, blended from the two nearest draws.
    Every forecast of that time is off by it, times the square root of its lead in hours.
    """
    keys, steps = np.broadcast_arrays(derive(episode_keys, DRIFT_STREAM), steps)
    now, lead = (
        steps[:, None].astype(np.int64) * step_minutes,
        np.arange(1, leads + 1) * step_minutes,
    )
    first = (now + step_minutes) // _KNOT
    knots = derive(keys[:, None], first + np.arange(leads * step_minutes // _KNOT + 3))
    draws = normal(knots.ravel(), 1).reshape(knots.shape)
    knot, offset = np.divmod(now + lead - first * _KNOT, _KNOT)
    errors = _FADE_OUT[offset] * np.take_along_axis(draws, knot, axis=1)
    errors += _FADE_IN[offset] * np.take_along_axis(draws, knot + 1, axis=1)
    return np.asarray(errors * np.sqrt(lead / 60, dtype=np.float32))
