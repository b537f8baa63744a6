"""The rules that hold across the tree: what loads when and what is public."""

import argparse
import importlib
import inspect
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym

from soo_gym.training.cli import COMMANDS

ROOT = Path(__file__).parents[1]
PUBLIC = [
    *("", ".agents", ".algorithms", ".data", ".forecasts", ".problems", ".theory", ".training"),
    *(".wrappers", ".wrappers.vector"),
]
NEEDS_TORCH = {"SB3VecEnv"}


def test_using_a_shielded_agent_loads_nothing_heavy():
    code = """
import sys, gymnasium, soo_gym, soo_gym.training
from soo_gym import agents, wrappers
env = wrappers.CostShield(gymnasium.make("MicrogridDispatch-v0"))
env.step(agents.load("ppo").predict(env.reset()[0])[0])
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "soo_gym.guard" in loaded
    assert not loaded & {"torch", "stable_baselines3", "pandas", "pulp", "matplotlib", "scipy"}


def parameters(name, function):
    """One line per parameter, so that adding one adds a line and changes none."""
    yield name
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) or each.name == "self":
            continue
        place = "" if each.kind is each.KEYWORD_ONLY else f" at {position}"
        plain = isinstance(each.default, bool | int | float | str | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        yield f"{name}({each.name}{default}){place}"


def members(name, value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        yield name
        return
    yield from parameters(name, value)
    for base in getattr(value, "__mro__", ()):
        for key in vars(base) if base.__module__.startswith("soo_gym") else ():
            method = getattr(value, key, None)
            if key in DOCUMENTED_METHODS and callable(method):
                yield from parameters(f"{name}.{key}", method)


DOCUMENTED_METHODS = {
    *("predict", "reset", "step", "guarantee", "dispatch", "save", "load", "to_json", "from_json"),
    *("from_toml", "arguments", "play", "read_observation", "episode_loads", "episode_forecasts"),
    *("episode_availability", "prime", "action_masks", "parse", "online", "predict_parts"),
}


def public_values():
    for suffix in PUBLIC:
        module = importlib.import_module("soo_gym" + suffix)
        for name in set(module.__all__) - (set() if find_spec("torch") else NEEDS_TORCH):
            yield f"{module.__name__}.{name}", getattr(module, name)
    for spec in gym.registry.values():
        if str(spec.entry_point).startswith("soo_gym"):
            yield spec.id, gym.envs.registration.load_env_creator(spec.entry_point)


def public_signatures():
    """By name, those of our public functions and of our public classes' methods."""
    found = [value for _, value in public_values()]
    for kind in filter(inspect.isclass, found[:]):
        names = [x for x in dir(kind) if x[0] != "_" or x in ("__init__", "__call__")]
        found += [getattr(x, "fget", x) for x in (getattr(kind, name, None) for name in names)]
    return {
        f"{each.__module__}.{each.__qualname__}": inspect.signature(each)
        for each in found
        if inspect.isroutine(each) and str(getattr(each, "__module__", "")).startswith("soo_gym")
    }


def test_help_shows_types_as_they_are_written():
    signatures = public_signatures()
    assert len(signatures) > 100
    expanded = re.compile(r"(numpy|collections\.abc)\.")
    assert [name for name, each in signatures.items() if expanded.search(str(each))] == [], (
        "start the module with `from __future__ import annotations`"
    )


def test_no_public_signature_leaves_a_type_open():
    for_subclasses = ("LoadEnv.begin", ".inputs_at", "LoadEnv.when")
    vague = [
        name
        for name, each in public_signatures().items()
        if not name.endswith(for_subclasses)
        and re.search(r"((?<![*\w])\w+:|->) '?Any'?(,|\)| =|$)", str(each))
    ]
    assert vague == []


def test_a_docstring_describes_its_own_arguments():
    elsewhere = re.compile(r"\b([Ss]ee|[Aa]s for|[Tt]hose of)\s+(`|\w+-v\d)|\A`soo_gym")
    docs = {name: value.__doc__ or "" for name, value in public_values() if callable(value)}
    assert [name for name, text in docs.items() if elsewhere.search(text)] == []
    assert "allowance:" in docs["soo_gym.wrappers.vector.CostShield"]


def surface():
    for name, value in public_values():
        yield from members(name, value)
    pending = [(f"soo-gym {name}", argparse.ArgumentParser()) for name in COMMANDS]
    for name, (_, parser) in zip(COMMANDS, pending, strict=True):
        importlib.import_module(f"soo_gym.training.commands.{name}").configure(parser)
    for command, parser in pending:
        for action in parser._actions:
            yield from (f"{command} {flag}" for flag in action.option_strings or [action.dest])
            if isinstance(action.choices, dict):
                pending += [(f"{command} {name}", sub) for name, sub in action.choices.items()]


def test_the_public_surface_is_pinned():
    pinned = set((ROOT / "tests/public_surface.txt").read_text(encoding="utf-8").splitlines())
    if not find_spec("torch"):
        pinned = {line for line in pinned if not any(name in line for name in NEEDS_TORCH)}
    current = set(surface())
    assert sorted(pinned - current) == [], "released names must keep working"
    assert sorted(current - pinned) == [], "add these lines to tests/public_surface.txt"
