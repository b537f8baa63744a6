"""State machines that reset by episode and save to plain values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple

import numpy as np

from soo_gym._support.ops import ops_for
from soo_gym.algorithms.checked import checked
from soo_gym.problem import (
    Cost,
    D,
    Decision,
    Flags,
    HasBatches,
    HasCaveats,
    HasConversions,
    Problem,
    Stateful,
    offered,
    optional,
)


class Machine(Generic[D]):
    """Everything carried from round to round is named by `initial`, or is another Machine."""

    def __init__(self, problem: Problem[D] | Stateful[Any, D]) -> None:
        self.problem: Problem[D] = checked(problem)
        self.stateful: Stateful | None = offered(self.problem, Stateful)
        self.batch_size = optional(problem, HasBatches).batch_size
        self.ops = ops_for(self.batch_size)

    def initial(self) -> dict[str, Any]:
        """The attributes that make up the state, as one episode starts with them."""
        return {}

    def _parts(self) -> dict[str, Machine]:
        return {name: part for name, part in vars(self).items() if isinstance(part, Machine)}

    def reset(self, mask: Flags = None) -> None:
        """Start a new episode: everywhere, or where `mask` is true."""
        for name, value in self.initial().items():
            if mask is None:
                setattr(self, name, self.ops.fill(value))
            else:
                setattr(self, name, self.ops.where(mask, value, getattr(self, name)))
        for part in self._parts().values():
            part.reset(mask)

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        """Put the state back if the block raises. States are replaced, never changed in place."""
        machines = [self]
        for machine in machines:
            machines.extend(machine._parts().values())
        saved = [vars(machine).copy() for machine in machines]
        try:
            yield
        except BaseException:
            for machine, attributes in zip(machines, saved, strict=True):
                vars(machine).update(attributes)
            raise

    def state(self) -> dict[str, Any]:
        """The state as numbers, lists and dicts."""
        own = {name: np.asarray(getattr(self, name)).tolist() for name in self.initial()}
        return own | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `state` returned, for one episode with finite costs."""
        for name, like in self.initial().items():
            value = np.array(state[name], dtype=np.asarray(like).dtype)
            kept = value.shape == np.shape(like) and np.array_equal(value, state[name])
            if not kept or not np.isfinite(value).all():
                raise ValueError(f"{name} cannot be {state[name]!r}")
            if isinstance(like, tuple):
                setattr(self, name, tuple(value.tolist()))
            else:
                setattr(self, name, value if value.ndim else value.item())
        for name, part in self._parts().items():
            part.restore(state[name])


class Move(NamedTuple):
    """One round on a problem with state."""

    decision: Decision
    position: Any  # the state after it
    cost: Cost


class Trajectory(Machine[D]):
    """A sequence of decisions and its running cost."""

    stricter = False  # whether it plays under other limits than the plant's
    position: D  # the latest decision or, on a problem with state, that state
    total: Cost
    # These describe the latest move and are not needed in the next round.
    decision: D
    previous: D
    hitting: Cost  # not told apart on a problem with state
    cost: Cost

    def initial(self) -> dict[str, Any]:
        return {"position": self.problem.start, "total": 0.0}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        problem: Any = self.problem
        if self.stateful is None:
            problem.decode(problem.encode(self.position))  # raises if it is no decision
        elif (check_state := optional(problem, HasConversions).check_state) is not None:
            self.position = check_state(self.position)
        impossible = self.total < 0 and not optional(problem, HasCaveats).revenue
        if impossible or (self.stateful is None and np.min(np.asarray(self.position)) < 0):
            raise ValueError(f"position and total cannot be {self.position} and {self.total}")

    def move(self, decision: D) -> None:
        if self.stateful is not None:
            after, self.cost = self.stateful.transition(self.position, decision)
        else:
            after, self.hitting = decision, self.problem.hitting_cost(decision)
            self.cost = self.hitting + self.problem.distance(self.position, decision)
        self.previous, self.position, self.decision = self.position, after, decision
        self.total = self.total + self.cost

    def take(self, move: Move) -> None:
        """Make a move whose outcome is known."""
        self.previous = self.position
        self.decision, self.position, self.cost = move
        self.total = self.total + self.cost
