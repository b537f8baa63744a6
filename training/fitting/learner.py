"""What the training loop asks of a method, and the torch plumbing that the methods share."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
import torch

from soo_gym._support.archive import Arrays
from soo_gym.agents.network import Network

Report = Callable[[int], None]
_GENERATORS = threading.RLock()


class Learner(Protocol):
    """A method of training. `state` holds all that one call of `advance` leaves for the next."""

    step: int

    def advance(self, until: int, seed: int, report: Report) -> float:
        """Train until `step` reaches `until`, reporting it often. Return the mean loss or cost."""

    def network(self) -> Network:
        """The current policy."""

    def state(self) -> Arrays: ...

    def restore(self, state: Arrays) -> None: ...


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Run on one thread with the global generators seeded, then put everything back.

    SB3 draws from those generators, so two runs in one process take turns.
    """
    with _GENERATORS, torch.random.fork_rng(devices=[]):
        threads, python = torch.get_num_threads(), random.getstate()
        numpy = np.random.get_state()  # noqa: NPY002
        try:
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(seed)
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            yield
        finally:
            torch.set_num_threads(threads)
            random.setstate(python)
            np.random.set_state(numpy)  # noqa: NPY002


def torch_state(parts: dict[str, Any]) -> Arrays:
    """The tensors of named modules and optimisers as plain arrays, which need no pickle."""
    arrays: Arrays = {}
    for name, part in parts.items():
        tensors = part.state_dict()
        if isinstance(part, torch.optim.Optimizer):
            slots = tensors["state"].items()
            tensors = {f"{i}/{key}": each for i, slot in slots for key, each in slot.items()}
        arrays |= {f"{name}/{key}": tensor.numpy() for key, tensor in tensors.items()}
    return arrays


def restore_torch(parts: dict[str, Any], arrays: Arrays) -> None:
    """The inverse of `torch_state`."""
    for name, part in parts.items():
        ours = (key for key in arrays if key.startswith(f"{name}/"))
        state = {key.removeprefix(f"{name}/"): torch.tensor(arrays[key]) for key in ours}
        if isinstance(part, torch.optim.Optimizer):
            slots: dict[int, dict[str, torch.Tensor]] = {}
            for key, tensor in state.items():
                index, _, slot = key.partition("/")
                slots.setdefault(int(index), {})[slot] = tensor
            part.load_state_dict(part.state_dict() | {"state": slots})
        else:
            part.load_state_dict(state)
