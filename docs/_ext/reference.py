"""Writes docs/api/ from the code: pages for the environments, the packages and the commands."""

import argparse
import inspect
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path

import gymnasium as gym
from sphinx.application import Sphinx
from sphinx.util import logging

from soo_gym.training.cli import COMMANDS

PACKAGES = (
    *("soo_gym", "soo_gym.wrappers", "soo_gym.wrappers.vector", "soo_gym.agents"),
    *("soo_gym.training", "soo_gym.data", "soo_gym.forecasts", "soo_gym.problems"),
    *("soo_gym.algorithms", "soo_gym.theory"),
)
FOR_USERS = ("episode_", "num_episodes", "read_observation")  # the rest of an Env is for subclasses
log = logging.getLogger(__name__)


def title(text: str, line: str = "=") -> str:
    return f"{text}\n{line * len(text)}\n"


def entry(module: str, name: str) -> str:
    value = getattr(import_module(module), name)
    if inspect.ismodule(value):
        return f"See :doc:`{value.__name__}`.\n"
    if not (inspect.isclass(value) or inspect.isroutine(value)):
        return f".. autodata:: {module}.{name}\n   :no-value:\n"
    if not value.__doc__:
        log.warning(f"{module}.{name} is public and has no docstring")
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n"
    foreign = [x.__name__ for x in value.__mro__ if not x.__module__.startswith("soo_gym")]
    hidden = [x for x in dir(value) if issubclass(value, gym.Env) and not x.startswith(FOR_USERS)]
    hidden = [] if issubclass(value, gym.Wrapper) else hidden
    return (
        f".. autoclass:: {module}.{name}\n   :members:\n   :exclude-members: {', '.join(hidden)}\n"
        f"   :inherited-members: {', '.join(foreign)}\n"
    )


def pages() -> Iterator[tuple[str, list[str]]]:
    names = defaultdict(list)
    for spec in gym.registry.values():
        names[str(spec.entry_point)].append(spec.id)
    sections = [
        title(" and ".join(ids), "-") + "\n" + entry(*path.split(":"))
        for path, ids in names.items()
        if path.startswith("soo_gym")
    ]
    yield "environments", [title("Environments"), *sections]
    for package in PACKAGES:
        entries = [entry(package, name) for name in import_module(package).__all__]
        yield package, [title(package), f".. automodule:: {package}\n", *entries]
    for name in COMMANDS:
        options = f"   :module: {__name__}\n   :func: {name}\n   :nodefault:\n"
        yield f"command-{name}", [title(f"soo-gym {name}"), f".. argparse::\n{options}"]


def parser_of(name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"soo-gym {name}", description=COMMANDS[name])
    import_module(f"soo_gym.training.commands.{name}").configure(parser)
    return parser


globals().update({name: partial(parser_of, name) for name in COMMANDS})  # as the directive wants


def write(app: Sphinx) -> None:
    folder = Path(app.srcdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, parts in pages():
        (folder / f"{name}.rst").write_text("\n".join(parts), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write)
    return {"parallel_read_safe": True}
