"""Looking for what would void a safety layer's guarantee, by playing seeded episodes."""

from __future__ import annotations

import copy
import itertools
import math
import reprlib
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.core import ActType, ObsType
from gymnasium.vector import VectorEnv

from soo_gym._support.checks import integer
from soo_gym.actions import check_action
from soo_gym.problem import (
    Decision,
    HasBaselines,
    HasCaveats,
    HasConstants,
    HasConversions,
    Stateful,
    offered,
    optional,
    problem_of,
)
from soo_gym.problems.storage import Storage

_PROBES = 4  # decisions, or copies of the plant, that are costed at each step
_SLOPES = 16  # measured on each side of no change, in each round of a Storage
_TOLERANCE = 1e-6  # relative; a reward may have passed through float32


def check_problem(
    env: gym.Env[ObsType, ActType], *, episodes: int = 4, steps: int = 100, seed: int = 0
) -> None:
    """Raise ValueError if a safety layer's guarantee would not hold on this environment.

    The error names each fault that it met: costs that depend on earlier actions, differ from
    minus the reward or are NaN; a distance that is no metric; a reserve that is too small; slopes
    beyond a `Storage`'s prices. Negative costs pass, although only CostShield takes them.
    It samples, so passing is evidence and not proof. It resets and steps the bare environment.

    Args:
        env: An environment with a `problem`, wrapped or not.
        episodes: How many seeds to play, each of them three times.
        steps: The most steps of an episode.
        seed: The first episode's seed.

    >>> check_problem(gym.make("soo_gym:MicrogridDispatch-v0"), episodes=1, steps=20)
    """
    base = env.unwrapped
    if isinstance(base, VectorEnv):
        raise ValueError("check_problem takes one environment; make it with gym.make")
    try:
        problem = problem_of(base)
    except TypeError as error:
        raise ValueError(str(error)) from None
    kind: type[_Audit] = _StatefulAudit if offered(problem, Stateful) else _MemorylessAudit
    if isinstance(problem, Storage):
        kind = _StorageAudit
    audit, first = kind(base, integer("steps", steps, 1)), integer("seed", seed, 0)
    for episode in range(first, first + integer("episodes", episodes, 1)):
        audit.compare(episode)
    if audit.faults:
        listed = "".join(f"\n- {fault}: {case}" for fault, case in audit.faults.items())
        raise ValueError(f"no guarantee holds on {type(base).__name__}:{listed}")


def _exceeds(first: float, second: float) -> bool:
    return first > second + _TOLERANCE * (1 + abs(second))


def _differ(first: float, second: float) -> bool:
    return _exceeds(first, second) or _exceeds(second, first)


def _shown(value: Any) -> str:
    brief = reprlib.Repr()
    brief.maxlist = brief.maxtuple = 16  # two states often differ only in their last entry
    return brief.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


class _Audit:
    """Plays a seed with different actions, while probes that ignore those actions are costed."""

    history: str  # the fault if the probes' costs differ between the plays

    def __init__(self, env: Any, steps: int) -> None:
        self.env, self.problem, self.steps = env, env.problem, steps
        self.faults: dict[str, str] = {}
        self._where = ""

    def begin(self) -> None:
        """Forget the last play."""

    def probe(self, decisions: list[Decision]) -> list[float]:
        """Check this round on `decisions`, and return the costs that it met."""
        raise NotImplementedError

    def charge(self, state: Any, decision: Decision) -> tuple[Any, float]:
        """The state after this round, and what a ledger would book for it."""
        raise NotImplementedError

    def note(self, fault: str, case: str) -> None:
        self.faults.setdefault(fault, f"{case} {self._where}".strip())

    def checked(self, name: str, value: Any, *arguments: Any) -> float:
        earns = name in ("hitting_cost", "transition")
        if not (float(value) > -math.inf if earns else float(value) >= 0):
            call = f"{name}({', '.join(map(_shown, arguments))})"
            fault = "a cost is NaN or minus infinity" if earns else f"a {name} is negative or NaN"
            self.note(fault, f"{call} is {float(value):g}")
        return float(value)

    def compare(self, seed: int) -> None:
        first, again, other = (self._play(seed, stream) for stream in (1, 1, 2))
        unseeded = "the same seed and actions give other costs, so their causes cannot be checked"
        for fault, second in ((unseeded, again), (self.history, other)):
            for step, rows in enumerate(zip(first, second, strict=False)):
                for one, two in zip(*rows, strict=True):
                    if _differ(one, two):
                        self._where = f"at step {step} of seed {seed}"
                        self.note(fault, f"the same move costs {one:g} or {two:g}")
                        return

    def _play(self, seed: int, stream: int) -> list[list[float]]:
        env, problem, costs = self.env, self.problem, []
        env.reset(seed=seed)
        if env.problem is not problem:
            raise ValueError("the environment replaced its `problem`; update that one in place")
        self.begin()
        state, encode = problem.start, optional(problem, HasConversions).encode
        played, *probes = (self._decisions(seed, n) for n in (stream, *range(3, 3 + _PROBES)))
        for step, decision in zip(range(self.steps), played, strict=False):
            self._where = f"at step {step} of seed {seed}"
            costs.append(self.probe([next(each) for each in probes]))
            state, cost = self.charge(state, decision)
            _, reward, *ended, _ = env.step(encode(decision) if encode else decision)
            if _differ(cost, -float(reward)) or math.isnan(reward):
                case = f"{_shown(decision)} costs {cost:g} and its reward is {float(reward):g}"
                self.note("the costs differ from minus the reward", case)
            if any(ended):
                break
        return costs

    def _decisions(self, seed: int, stream: int) -> Iterator[Decision]:
        """Random decisions, some extreme and some held for long, so that stores fill and empty."""
        rng, space = np.random.default_rng([seed, stream]), copy.deepcopy(self.env.action_space)
        space.seed(int(rng.integers(2**31)))
        decode = optional(self.problem, HasConversions).decode
        while True:
            action = space.sample()
            if isinstance(space, spaces.Box) and space.is_bounded() and rng.random() < 0.5:
                action = np.where(rng.random(space.shape) < rng.random(), space.low, space.high)
            decision = decode(action) if decode else check_action(space, action)
            yield from itertools.repeat(decision, rng.choice([1, 1, 2, 5, 15]))


class _MemorylessAudit(_Audit):
    history = (
        "hitting costs depend on earlier actions (a problem with state needs `transition`, "
        "`follow` and `reserve`)"
    )

    def begin(self) -> None:
        self._earlier: list[tuple[Decision, Decision, float]] = []

    def charge(self, state: Any, decision: Decision) -> tuple[Any, float]:
        return decision, self._hitting(decision) + self._distance(state, decision)

    def _hitting(self, decision: Decision) -> float:
        return self.checked("hitting_cost", self.problem.hitting_cost(decision), decision)

    def _distance(self, first: Decision, second: Decision) -> float:
        return self.checked("distance", self.problem.distance(first, second), first, second)

    def probe(self, decisions: list[Decision]) -> list[float]:
        for x, y, before in self._earlier:
            if _differ(before, now := self._distance(x, y)):
                self.note("the distance changes from round to round", f"{before:g} becomes {now:g}")
        points = [self.problem.start, *decisions]
        d = [[self._distance(x, y) for y in points] for x in points]
        self._earlier = [(points[1], y, each) for y, each in zip(points, d[1], strict=True)]
        for i, j, k in itertools.product(range(len(points)), repeat=3):
            if _exceeds(d[i][i], 0):
                case = f"{_shown(points[i])} is {d[i][i]:g} from itself"
            elif _differ(d[i][j], d[j][i]):
                case = f"{_route(points, i, j)} costs {d[i][j]:g}, and back {d[j][i]:g}"
            elif _exceeds(d[i][k], detour := d[i][j] + d[j][k]):
                case = f"{_route(points, i, k)} costs {d[i][k]:g}, and "
                case += f"{_route(points, i, j, k)} only {detour:g}"
            else:
                continue
            self.note("the distance is no metric", case)
            break
        diameter = optional(self.problem, HasConstants).diameter
        if diameter is not None and _exceeds(longest := max(map(max, d)), diameter):
            self.note("the diameter is too small", f"a move costs {longest:g}")
        return list(map(self._hitting, decisions))


def _route(points: list[Decision], *indices: int) -> str:
    return " → ".join(_shown(points[i]) for i in indices)


class _StatefulAudit(_Audit):
    """Each probe moves a copy of the plant, and one of the baseline's for the others to follow."""

    history = "a transition depends on earlier actions through more than its state"

    def begin(self) -> None:
        self._leading = optional(self.problem, HasBaselines).baseline_copy or self.problem
        self._states = self._leaders = [self.problem.start] * _PROBES
        self._reserves = self._table()
        if no_reserve := optional(self.problem, HasCaveats).no_reserve:
            self.faults["it has no reserve"] = no_reserve

    def charge(self, state: Any, decision: Decision, problem: Any = None) -> tuple[Any, float]:
        given = copy.deepcopy(state)
        after, cost = (problem or self.problem).transition(given, decision)
        if not np.array_equal(given, state):
            self.note("`transition` changes its state in place", f"it was {_shown(state)}")
        return after, self.checked("transition", cost, state, decision)

    def _reserve(self, state: Any, leader: Any) -> float:
        return self.checked("reserve", self.problem.reserve(state, leader), state, leader)

    def _table(self) -> list[list[float]]:
        return [[self._reserve(x, y) for y in self._leaders] for x in self._states]

    def probe(self, decisions: list[Decision]) -> list[float]:
        states, leaders, caveats = self._states, self._leaders, optional(self.problem, HasCaveats)
        excused = (caveats.reserve_rounding or 0.0) + (caveats.reserve_shortfall or 0.0)
        if caveats.reserve_shortfall is None and any(
            map(_differ, np.ravel(self._reserves), np.ravel(self._table()))
        ):
            self.note("the reserve changes from round to round", "it differs for the same states")
        moves = led = list(map(self.charge, states, decisions))
        if self._leading is not self.problem:
            led = list(map(self.charge, leaders, decisions, [self._leading] * _PROBES))
        for i, x in enumerate(states):
            if _exceeds(own := self._reserve(x, x), 0):
                self.note("the reserve between equal states is not 0", f"it is {own:g}")
            for before, was, (leader, paid) in zip(self._reserves[i], leaders, led, strict=True):
                after, cost = self.charge(x, self.problem.follow(x, leader))
                if _exceeds(needed := cost + self._reserve(after, leader), paid + before + excused):
                    case = f"from {_shown(x)}, following {_shown(was)} needs {needed - paid:g}"
                    self.note("the reserve is too small", f"{case}, not {before:g},")
        self._states, self._leaders = ([state for state, _ in each] for each in (moves, led))
        self._reserves = self._table()
        return [cost for _, cost in moves]


class _StorageAudit(_StatefulAudit):
    history = "`cost` depends on earlier actions, as it does if it reads the real level"

    def probe(self, decisions: list[Decision]) -> list[float]:
        store: Storage = self.problem
        ends = -min(store.max_out, store.capacity), min(store.max_in, store.capacity)
        changes = np.unique([np.linspace(0, end, _SLOPES + 1) for end in ends]).tolist()
        points = [(change, store.cost_of(change)) for change in changes]
        least, greatest = store.prices
        for (x, first), (y, second) in itertools.pairwise(points):
            if _exceeds(second, first + greatest * (y - x)) or _exceeds(
                first + least * (y - x), second
            ):
                case = f"it is {(second - first) / (y - x):g} between changes of {x:g} and {y:g}"
                self.note(f"the slope of `cost` is outside prices=({least:g}, {greatest:g})", case)
        return super().probe(decisions)
