"""What training, evaluation and saved agents know of each environment, by its name."""

from importlib import import_module
from pkgutil import resolve_name

from soo_gym._support.checks import choice
from soo_gym.envs.descriptions.base import Description

MICROGRID, GRID = "MicrogridDispatch-v0", "GridMicrogrid-v0"
_ENTRIES = {
    MICROGRID: f"{__name__}.microgrid:Microgrid",
    "HybridMicrogrid-v0": f"{__name__}.hybrid:Hybrid",
    GRID: f"{__name__}.grid:Grid",
    "ServerScaling-v0": f"{__name__}.servers:Servers",
}


def register(description: type[Description]) -> None:
    """Let `train`, `evaluate` and `sweep` work on the Gymnasium environment that it names."""
    _ENTRIES[description.name] = f"{description.__module__}:{description.__qualname__}"


def describe(env: str) -> Description:
    """The description of an environment. As in `gym.make`, "module:name" imports the module."""
    if isinstance(env, str) and ":" in env:
        module, _, env = env.partition(":")
        try:
            import_module(module)
        except ImportError as error:
            raise ValueError(f"cannot import the module of env {env!r}: {error}") from None
    description: Description = resolve_name(_ENTRIES[choice("env", env, _ENTRIES)])()
    return description


def described() -> list[Description]:
    """Every description."""
    return list(map(describe, _ENTRIES))


def description_of(problem: object) -> Description | None:
    """The description of the environment that poses `problem`, if there is one."""
    by_type: dict[type, Description] = {each.problem_type: each for each in reversed(described())}
    found = next((by_type[kind] for kind in type(problem).__mro__ if kind in by_type), None)
    return found and found.for_equipment(getattr(problem, found.equipment or "", None))
