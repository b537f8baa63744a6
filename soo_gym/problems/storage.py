"""A ready-made problem for any battery, tank or stock."""

from __future__ import annotations

import math
import reprlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
from gymnasium import spaces

from soo_gym._support.checks import number, numbers
from soo_gym.actions import check_action

Action: TypeAlias = Any
"""An element of the environment's action space."""


class Storage:
    """Describes one store to CostShield: set it as an environment's `problem`.

    The state is the store's level. A round changes it by what the action asks for, as far as
    `max_in`, `max_out` and the capacity allow. Any units will do, if they agree.

    Args:
        capacity: The highest level. The lowest is 0.
        max_in, max_out: The most by which the level can rise, and fall, in a round.
        cost: A function that gives this round's whole cost, minus the reward, for a change in the
            level. It may be negative. It must not read the real level, nor change anything.
        prices: The least and the greatest slope that `cost` can ever have: what one more unit into
            the store can cost. The guarantee rests on them, and `soo_gym.check_problem` tests them.
        observe: A function of an observation and a level, which gives a new observation as it
            would be at that level. With it a policy runs on its own copy of the store, and can be
            the baseline.
        start: The level before the first round, or a function that gives it after each reset.
        to_change, to_action: Functions from an action to the change that it asks for, and back.
            Without them an action is a Box of one number, that change. The guarantee needs an
            action for each change between two levels that can occur, and ends with a warning
            if one is missing.
        baselines: Rules by name, each from a level to the change that it asks for. The first is
            the default. Without them the baseline leaves the level as it is.

    >>> store = Storage(8, 2, 2, cost=lambda change: 0.3 * change, prices=(-0.2, 1.1))
    >>> store.transition(1.0, [-2.0])  # it holds only 1 to sell
    (0.0, -0.3)
    >>> store.reserve(1.0, leader=3.0)  # 2 to buy, at 1.1 at most
    2.2
    """

    revenue = True
    no_reserve: str | None = None
    assumes = "that `cost` is all that the environment charges, with slopes within `prices`"

    def __init__(
        self,
        capacity: float,
        max_in: float,
        max_out: float,
        cost: Callable[[float], SupportsFloat],
        prices: tuple[float, float],
        observe: Callable[[Any, float], Any] | None = None,
        *,
        start: float | Callable[[], float] = 0.0,
        to_change: Callable[[Action], SupportsFloat] | None = None,
        to_action: Callable[[float], Action] | None = None,
        baselines: Mapping[str, Callable[[float], SupportsFloat]] | None = None,
    ) -> None:
        self.capacity = number("capacity", capacity, 0, above=True)
        self.max_in, self.max_out = number("max_in", max_in, 0), number("max_out", max_out, 0)
        slopes = numbers("prices", prices).tolist()
        if len(slopes) != 2 or slopes[0] > slopes[1]:
            raise ValueError(f"prices must be the least and the greatest slope, got {prices!r}")
        if (to_change is None) != (to_action is None):
            raise ValueError("to_change and to_action must be given together")
        rules = {"idle": _idle} if baselines is None else baselines
        if not isinstance(rules, Mapping) or not rules:
            raise ValueError(f"baselines must be a dict of functions, got {reprlib.repr(rules)}")
        given = {"observe": observe, "to_change": to_change, "to_action": to_action}
        functions = {name: each for name, each in given.items() if each is not None}
        for name, each in {"cost": cost, **functions, **rules}.items():
            if not callable(each):
                raise ValueError(f"{name} must be a function, got {reprlib.repr(each)}")
        self.cost, self.observe = cost, observe
        self.prices: tuple[float, float] = slopes[0], slopes[1]
        self.start = start
        self.baselines = {name: _Rule(self, rule) for name, rule in rules.items()}
        self._to_change, self._to_action = to_change, to_action
        self._space: Any = spaces.Box(-self.max_out, self.max_in, (1,), np.float64)
        self._deficit, self._surplus = max(slopes[1], 0.0), max(-slopes[0], 0.0)
        spread = self._deficit + self._surplus
        self.allowance = self.patience = self.capacity * spread  # the most that a filling ties up
        self.reserve_rounding = 2.0**-23 * max(self.max_in, self.max_out) * spread  # of a float32

    @property
    def start(self) -> float:
        """The level before the first round."""
        return self._level(self._start() if callable(self._start) else self._start)

    @start.setter
    def start(self, start: float | Callable[[], float]) -> None:
        self._start = start if callable(start) else self._level(start)

    def use_action_space(self, space: spaces.Space[Any]) -> None:
        """Make actions for `space` from now on. The wrappers and `check_problem` call this."""
        if self._to_action is None:
            box = isinstance(space, spaces.Box) and space.shape == (1,) and space.dtype.kind == "f"
            limits = np.array([[-self.max_out], [self.max_in]]) * (1 - 1e-6)
            if not box or not all(space.contains(x.astype(space.dtype)) for x in limits):
                raise ValueError(
                    f"Storage takes an action to be the change in level, a Box of one float from "
                    f"{-self.max_out:g} to {self.max_in:g}, but the action space is {space}; give "
                    "to_change and to_action"
                )
        self._space = space

    def transition(self, level: float, action: Action) -> tuple[float, float]:
        """The level after this round, and the round's cost."""
        after = self._after(level, action)
        return after, self.cost_of(after - level)

    def _after(self, level: float, action: Action) -> float:
        asked = float(action[0] if self._to_change is None else self._to_change(action))
        return min(max(level + self._within_rates(asked), 0.0), self.capacity)

    def cost_of(self, change: float) -> float:
        """What `cost` gives for `change`, checked."""
        cost = np.asarray(self.cost(change))
        if cost.size != 1 or cost.dtype.kind not in "iuf" or not math.isfinite(cost.item()):
            raise ValueError(f"cost({change:g}) must be one finite number, got {cost}")
        return float(cost.item())

    def follow(self, level: float, leader: float) -> Action:
        """The action that heads for the level `leader`."""
        action, wanted = self.action_for(leader - level), self._within_rates(leader - level)
        made = self._after(level, action) - level
        if abs(made - wanted) > 1e-5 * max(self.max_in, self.max_out) and not self.no_reserve:
            self.no_reserve = (
                f"following needs a change of {wanted:g} from the level {level:g}, and "
                f"to_action({wanted:g}) makes one of {made:g}"
            )
            warnings.warn(f"nothing is guaranteed any longer: {self.no_reserve}", stacklevel=2)
        return action

    def reserve(self, level: float, leader: float) -> float:
        """The most that it can cost to buy what `leader` has more, or be rid of what it lacks."""
        return float(max(self._deficit * (leader - level), self._surplus * (level - leader)))

    def state_value(self, level: float) -> float:
        """What is stored, at the middle of the prices."""
        return level * (self.prices[0] + self.prices[1]) / 2

    def action_for(self, change: float) -> Action:
        """The action that asks for `change`, or for as much of it as a round allows."""
        change, space = self._within_rates(change), self._space
        if self._to_action is None:
            return np.clip(np.array([change], space.dtype), space.low, space.high)
        try:
            return check_action(space, self._to_action(change))
        except ValueError as error:
            raise ValueError(f"to_action({change:g}): {error}") from None

    def _within_rates(self, change: float) -> float:
        if math.isnan(change):
            raise ValueError("to_change or a baseline asked for a change in level of NaN")
        return min(max(change, -self.max_out), self.max_in)

    def _level(self, start: object) -> float:
        if (level := number("start", start, 0)) > self.capacity:
            raise ValueError(f"start must be at most the capacity, {self.capacity:g}; got {start}")
        return level


def _idle(level: float) -> float:
    return 0.0


class _Rule:
    """A rule that asks for a change, as a baseline that gives an action."""

    def __init__(self, store: Storage, rule: Callable[[float], SupportsFloat]) -> None:
        self._store, self._rule = store, rule

    def __call__(self, level: float) -> Action:
        return self._store.action_for(float(self._rule(level)))
