"""Problems whose every round is a load to serve, and the observations that describe them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from soo_gym._support.checks import Floats
from soo_gym._support.ops import ops_for
from soo_gym.actions import check_action
from soo_gym.data.steps import STEP_MINUTES as STEP_MINUTES
from soo_gym.problem import Cost, Decision, Problem

Observation = NDArray[np.float32]
Played = tuple[Decision, float, dict[str, Any], bytes | None]
LOAD_LIMIT = 10.0  # observed loads are clipped to this many times `load_scale`, for finite bounds


class LoadObservation(NamedTuple):
    """An observation read back: the previous decision, and the loads in MW."""

    dispatch: NDArray[np.float32]
    net_load: Floats
    forecasts: Floats


class LoadProblem(ABC):
    """A problem whose costs depend on the round through `load`.

    A subclass adds the methods of a `Problem`, or has state and overrides `play`.

    An observation is `width` features of the previous decision, each in [0, 1], then this
    round's load and the forecasts, divided by `load_scale`.
    """

    decision_key: str  # the names that `info` gives to the decision and the load
    load_key: str
    action_space: spaces.Space[Any]
    start: Decision
    width: int
    load_scale: float
    step_minutes: int = STEP_MINUTES
    inputs_key = "load"  # the attribute that holds all that the world gives in a round

    def __init__(self, batch_size: int | None) -> None:
        self.batch_size = batch_size
        self.ops = ops_for(batch_size)
        self.load: Any = self.ops.fill(0.0)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @abstractmethod
    def batched(self, batch_size: int) -> "LoadProblem":
        """The same problem for a batch of episodes."""

    @abstractmethod
    def decide(self, action: Any) -> Decision:
        """The decision that a checked action, or a batch of them, stands for."""

    @abstractmethod
    def encode(self, decision: Decision) -> Any:
        """A new action that stands for `decision`."""

    @abstractmethod
    def features(self, decision: Decision) -> Any:
        """How an observation shows `decision`. The result may be shared: do not change it."""

    @abstractmethod
    def describe(self, decision: Decision) -> Any:
        """How `info` shows `decision`, as a new value."""

    def decode(self, action: Any) -> Decision:
        """Check one action and return its decision."""
        return self.decide(check_action(self.action_space, action))

    def play(self, previous: Decision, action: Any) -> Played:
        """One episode's round: the decision, its cost, `info`, and perhaps it `packed`."""
        decision = self.decode(action)
        info = self._info(previous, decision)
        return decision, info["hitting_cost"] + info["switching_cost"], info, None

    def play_batch(self, previous: Decision, actions: Any) -> tuple[Decision, dict[str, Any]]:
        """A batch's round under checked actions: the decisions, and `info`."""
        decision = self.decide(actions)
        return decision, self._info(previous, decision)

    def _info(self, previous: Decision, decision: Decision) -> dict[str, Any]:
        problem = cast(Problem, self)
        return {
            "hitting_cost": problem.hitting_cost(decision),
            "switching_cost": problem.distance(previous, decision),
            self.decision_key: self.describe(decision),
            self.load_key: self.load,
        }

    def packed(self, decision: Decision) -> bytes:
        """The bytes with which one observation shows `decision`."""
        return np.asarray(self.features(decision), dtype=np.float32).tobytes()

    def observation_space(self, forecast_steps: int) -> spaces.Box:
        counts = [self.width, 1 + forecast_steps]
        low, high = np.repeat(np.array([[0, -LOAD_LIMIT], [1, LOAD_LIMIT]], np.float32), counts, 1)
        return spaces.Box(low, high)

    def scale(self, loads: Floats) -> Observation:
        """Loads in MW as an observation shows them."""
        return np.clip(loads / self.load_scale, -LOAD_LIMIT, LOAD_LIMIT).astype(np.float32)

    def observe(self, observation: Observation, decision: Decision) -> Observation:
        """A copy of `observation` with `decision` as the previous one."""
        shown = observation.copy()
        shown[..., : self.width] = self.features(decision)
        return shown

    def read(self, observation: Any) -> LoadObservation:
        """Read an observation, or a batch of them, back in MW."""
        values = np.asarray(observation, dtype=np.float32)
        loads = values[..., self.width :].astype(np.float64) * self.load_scale
        return LoadObservation(values[..., : self.width].copy(), loads[..., 0][()], loads[..., 1:])


Reading = LoadObservation  # its earlier name


class FewActions(LoadProblem):
    """For speed alone: an action that has passed the full check once is only looked up."""

    hitting_cost: Callable[[Decision], Cost]
    distance: Callable[[Decision, Decision], Cost]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._keys = self.decision_key, self.load_key
        self._seen: dict[Any, tuple[Any, ...]] = {}
        self._latest: tuple[Decision, Any] = None, None

    def decide(self, action: Any) -> Decision:
        decision = super().decide(action)  # type: ignore[safe-super]
        if decision is not action:  # binary actions are their decisions' features
            self._latest = decision, action
        return decision

    def features(self, decision: Decision) -> Any:
        latest, action = self._latest
        return action if decision is latest else super().features(decision)  # type: ignore[safe-super]

    def decode(self, action: Any) -> Decision:
        row = self._seen.get(action.tobytes()) if type(action) is np.ndarray else None
        if row is not None:
            decision, _, _, dtype, ndim = row
            if dtype is action.dtype and ndim == action.ndim:
                return decision
        return self.play(self.start, action)[0]

    def play(self, previous: Decision, action: Any) -> Played:
        try:
            plain = type(action) is int
            decision, shown, packed, dtype, ndim = self._seen[action if plain else action.tobytes()]
            known = plain or (dtype is action.dtype and ndim == action.ndim)
        except Exception:  # a new action, or no array at all
            known = False
        if not known:
            decision = super().decode(action)
            row = decision, shown, packed = decision, self.describe(decision), self.packed(decision)
            if type(action) is int:
                self._seen[action] = *row, None, None
            elif type(action) is np.ndarray or isinstance(action, np.generic):
                self._seen[action.tobytes()] = *row, action.dtype, action.ndim
        switching = 0.0 if decision == previous else self.distance(previous, decision)
        info = {
            "hitting_cost": (hitting := self.hitting_cost(decision)),
            "switching_cost": switching,
            self._keys[0]: shown.copy(),
            self._keys[1]: self.load,
        }
        return decision, hitting + switching, info, packed
