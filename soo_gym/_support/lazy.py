"""Names that a package imports at their first use."""

from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def load(package: str, modules: Mapping[str, str], name: str) -> Any:
    """A package's attribute: from the module that `modules` gives for it, or else a submodule."""
    if name in modules:
        return getattr(import_module(f"{package}.{modules[name]}"), name)
    if not name.startswith("_") and find_spec(f"{package}.{name}") is not None:
        return import_module(f"{package}.{name}")
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
