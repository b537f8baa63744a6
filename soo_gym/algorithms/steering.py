"""The moves among which CostShield chooses on a problem with state."""

from typing import Any

from soo_gym._support.ops import Ops
from soo_gym.algorithms.machine import Move, Trajectory
from soo_gym.problem import Decision, HasShieldSettings, Stateful, optional


class Steering:
    """Works out moves from a state without making them."""

    def __init__(self, problem: Stateful, ops: Ops, lights_on: bool) -> None:
        self.problem, self.ops = problem, ops
        own = optional(problem, HasShieldSettings)
        self._rescue, self._repeats = own.rescue if lights_on else None, own.repeats_advice

    def towards(self, state: Any, leader: Trajectory, *, exactly: bool = True) -> Move:
        """Follow a leader that has made this round's move; from where it was, do as it did.

        Unless `exactly`, a state that differs by rounding alone counts as the same, and so does
        any state of a problem that `repeats_advice`.
        """
        ops = self.ops
        in_step = state is leader.previous or ops.same(state, leader.previous)
        if in_step is True or not ops.any(ops.negate(in_step)):
            if leader.stricter:
                return self._outcome(state, leader.decision)
            return Move(leader.decision, leader.position, leader.cost)
        if not exactly and self._repeats:
            return self._outcome(state, leader.decision)
        if not exactly:
            in_step = ops.close(state, leader.previous)
        following = self.problem.follow(state, leader.position)
        return self._outcome(state, ops.where(in_step, leader.decision, following))

    def rescued(self, state: Any, move: Move) -> tuple[Move, Any]:
        """`move` with what it lacks to serve the load, and whether that is another move."""
        if self._rescue is not None:
            decision = self._rescue(state, move.decision, move.position)
            if decision is not None:
                changed = self.ops.negate(self.ops.same(decision, move.decision))
                return self._outcome(state, decision), changed
        return move, False

    def either(self, condition: Any, first: Move, second: Move) -> Move:
        return Move(*(self.ops.where(condition, *pair) for pair in zip(first, second, strict=True)))

    def _outcome(self, state: Any, decision: Decision) -> Move:
        return Move(decision, *self.problem.transition(state, decision))
