"""Running independent jobs on local processes or a Dask cluster. A job's failure is its own."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from soo_gym._support.extras import require

_CONNECT_SECONDS = 10
_GRACE_SECONDS = 2
_GUARD = 'if __name__ == "__main__":'
_NOT_FOUND = f"define it in a module, or in a script file that sweeps under {_GUARD}"


class Completed(NamedTuple):
    """A job's name with its result, or with why it has none."""

    name: str
    result: Any = None
    error: str = ""


JobFunction = Callable[[Any], Any]


def attempt(function: JobFunction, name: str, argument: Any) -> Completed:
    """Run one job; an exception comes back as text, which always travels."""
    try:
        return Completed(name, function(argument))
    except Exception as error:
        return Completed(name, error=_said(error))


def _said(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if text and type(error) is ValueError else f"{type(error).__name__}: {text}"


def _end_with_parent() -> None:
    """Stop this worker once its parent is gone, for a parent that is killed cannot do that."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os._exit(128 + signal.SIGTERM)


def _serve(pipe: Any, function: JobFunction) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            try:
                job = pipe.recv()
            except (AttributeError, ImportError) as error:
                pipe.send(Completed("", error=f"{_said(error)}; {_NOT_FOUND}"))
                continue
            # A job that is stopped unwinds, and so removes its temporary files.
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
            done = attempt(function, *job)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            pipe.send(done)


def _guarded_script() -> str | None:
    """The running script, if it is a file with a main guard, which a worker can safely import."""
    path = getattr(sys.modules["__main__"], "__file__", None)
    if path and Path(path).is_file() and b"__main__" in Path(path).read_bytes():
        return str(path)
    return None


@contextmanager
def _script_hidden(hidden: bool) -> Iterator[None]:
    """A new process imports its parent's script: it would run all of one without a guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__") if hidden else main
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def on_processes(
    function: JobFunction, jobs: Mapping[str, Any], workers: int
) -> Generator[Completed, None, None]:
    """Yield each job's result as it ends. A process that dies is replaced.

    `concurrent.futures` would fail every job of the pool with it.
    """
    context = multiprocessing.get_context("spawn")  # forking copies torch's threads badly
    waiting, script = deque(jobs.items()), _guarded_script()
    processes: dict[Any, Any] = {}
    running: dict[Any, str] = {}

    def retire(pipe: Any) -> int:
        process = processes.pop(pipe)
        pipe.close()
        process.terminate()
        process.join(_GRACE_SECONDS)
        process.kill()
        process.join()
        return int(process.exitcode)

    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe = next((idle for idle in processes if idle not in running), None)
                if pipe is None:
                    pipe, theirs = context.Pipe()
                    process = context.Process(target=_serve, args=(theirs, function), daemon=True)
                    with _script_hidden(script is None):
                        process.start()
                    processes[pipe] = process
                    theirs.close()
                running[pipe] = waiting[0][0]
                with suppress(ConnectionError):  # reading from the pipe reports it
                    pipe.send(waiting.popleft())
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                name = running.pop(pipe)
                try:
                    done = pipe.recv()._replace(name=name)
                except (EOFError, OSError):
                    processes[pipe].join(_GRACE_SECONDS)
                    done = Completed(name, error=_death(retire(pipe), script))
                yield done
    finally:
        for pipe in list(processes):
            retire(pipe)


def _death(code: int, script: str | None) -> str:
    error = f"its process died with exit code {code}"
    if code == 1 and script:  # an exception, and those of a job are caught
        error += f"; each worker imports {script}, whose work must all be under {_GUARD}"
    return error


def on_cluster(
    function: JobFunction, jobs: Mapping[str, Any], scheduler: str
) -> Generator[Completed, None, None]:
    """Yield each job's result as it ends. Dask gives a lost worker's jobs to the others."""
    require("cluster", "a sweep on Dask")
    import distributed

    dask: Any = distributed
    # Without an address Dask would start a cluster of its own, on every interface.
    if not scheduler.strip():
        raise ValueError("scheduler must be an address such as tcp://127.0.0.1:8786")
    try:
        client = dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        names = {
            client.submit(attempt, function, name, argument, pure=False): name
            for name, argument in jobs.items()
        }
        for future in dask.as_completed(list(names), loop=client.loop):
            name = names.pop(future)
            try:
                done = future.result()
            except (Exception, dask.CancelledError) as error:
                done = Completed(name, error=_said(error))
            future.release()
            yield done
