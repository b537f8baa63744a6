"""Finding agents/, training/ and wrappers/ in a clone without symbolic links, as on Windows.

There git writes each of soo_gym's links to them as a small text file.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_LINKED = ("soo_gym.agents", "soo_gym.training", "soo_gym.wrappers")


class _Beside:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)]) if name in _LINKED else None


def stand_in() -> None:
    """Do the links' work if they are files."""
    if (_PACKAGE / "agents").is_file():
        sys.meta_path.insert(0, _Beside())  # ahead of any other copy that is installed
