"""Minimising over a box, approximately (Definition 2.2) or, if convex on a line, to rounding."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box

from soo_gym._support.checks import Floats, integer
from soo_gym._support.extras import require

Objective: TypeAlias = Callable[[Floats], float]
Solver: TypeAlias = Callable[[Objective, Box, Sequence[Floats]], Any]
"""Takes an objective, the box and some promising points in it, and returns a point."""

_PROBES = 160  # narrows an interval to well below a float64's spacing at its ends


class ScipySolver:
    """Nelder–Mead from the `starts` best of the guesses and of `samples` points of the box.

    It needs no gradient, steps around infinite values and never returns a worse point than a
    guess. The samples are the same at every call, so the result depends on the arguments alone.

    >>> solve = ScipySolver()
    >>> solve(lambda x: abs(x[0] - 0.25) + abs(x[1]), Box(-1, 1, (2,)), []).round(3) + 0
    array([0.25, 0.  ])
    """

    def __init__(self, samples: int = 64, starts: int = 2) -> None:
        require("continuous", "Minimising over a box without a solver of your own")
        self.samples, self.starts = integer("samples", samples, 1), integer("starts", starts, 1)

    def __call__(self, objective: Objective, box: Box, guesses: Sequence[Floats]) -> Floats:
        from scipy.optimize import minimize

        low, size = box.low.astype(np.float64), box.high.astype(np.float64) - box.low

        # The search runs in the unit cube, where one tolerance suits every coordinate.
        def scaled(unit: Floats) -> float:
            return objective(low + size * unit)

        drawn = low + size * np.random.default_rng(0).random((self.samples, len(low)))
        found = sorted(((objective(x), x) for x in [*guesses, *drawn]), key=lambda pair: pair[0])
        for value, point in found[: self.starts]:
            if value < math.inf:
                unit = np.clip((point - low) / size, 0, 1)
                simplex = [unit, *(unit + np.diag(np.where(unit < 0.5, 0.05, -0.05)))]
                options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": math.inf}
                bounds = [(0, 1)] * len(low)
                result = minimize(
                    scaled, unit, method="Nelder-Mead", bounds=bounds, options=options
                )
                found.append((result.fun, low + size * result.x))
        return np.asarray(min(found, key=lambda pair: pair[0])[1])


def convex_line_solver(objective: Objective, box: Box, guesses: Sequence[Floats]) -> Floats:
    """Minimise a convex objective on an interval. One of the guesses must have a finite value.

    A probe that is no better than the best point rules out everything beyond it, even if both
    of the interval's ends are infinite.
    """
    rounded = box.low.dtype.type
    low, high = float(box.low[0]), float(box.high[0])
    tried = [*(float(guess[0]) for guess in guesses), low, high]
    values = [objective(np.array([x])) for x in tried]
    least, best = min(values), tried[int(np.argmin(values))]
    for _ in range(_PROBES):
        halves = (float(rounded(best + (end - best) / 2)) for end in (low, high))
        probes = [x for x in halves if x not in (low, best, high)]
        if not probes:
            break
        probe = probes[0] if best - low > high - best else probes[-1]
        value = objective(np.array([probe]))
        if value < least:
            least, best, probe = value, probe, best
        low, high = (probe, high) if probe < best else (low, probe)
    return np.array([best])
