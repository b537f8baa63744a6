"""Asking a policy for advice, and waiting no longer than a deadline."""

import contextvars
import copy
import inspect
import threading
import time
from concurrent.futures import Future
from typing import Any

from soo_gym._support.checks import number
from soo_gym.policy import Policy

# Calls that outlived their deadline, with whom they called. It is shared so that a dispatcher
# which is loaded anew each round does not start one stuck call after another either.
_OVERDUE: dict[threading.Thread, Any] = {}


class TimedPolicy:
    """Calls `policy`, which was made from the caller's `source`.

    Python cannot stop a call. So a late one is left to run on a daemon thread, which does not keep
    the process alive; its result is dropped, and no other call starts until it has ended.
    """

    def __init__(self, policy: Policy, source: Any, deadline: float | None) -> None:
        self.policy, self._source = policy, source
        self.deadline = None if deadline is None else number("deadline", deadline, 0, above=True)

    def __call__(self, observation: Any, episode_start: bool) -> Any:
        if self.deadline is None:
            return self.policy(observation, episode_start)
        if self._busy():
            raise TimeoutError("the policy is still in an earlier call that missed its deadline")
        policy = copy.copy(self.policy)  # a late call's recurrent state stays in the copy
        outcome: Future[Any] = Future()
        answered: list[float] = []

        def ask() -> None:
            try:
                outcome.set_result(policy(observation, episode_start))
            except BaseException as error:
                outcome.set_exception(error)
            answered.append(time.monotonic())

        run = contextvars.copy_context().run
        thread = threading.Thread(target=run, args=(ask,), name="soo-gym policy", daemon=True)
        due = time.monotonic() + self.deadline
        thread.start()
        try:
            thread.join(min(due - time.monotonic(), threading.TIMEOUT_MAX))
        finally:
            if not answered:
                _OVERDUE[thread] = self._source
        # A call that holds the interpreter's lock has ended by the time this thread can look.
        if not answered or answered[0] > due:
            raise TimeoutError(f"the policy missed the deadline of {self.deadline:g} s")
        action = outcome.result()
        self.policy.state = policy.state
        return action

    def _busy(self) -> bool:
        busy, own = False, self._source
        for thread, source in _OVERDUE.copy().items():
            if not thread.is_alive():
                _OVERDUE.pop(thread, None)
            elif source is own or (inspect.ismethod(own) and own == source):
                busy = True
        return busy
