"""Command-line flags from a documented dataclass, so that a setting is described once."""

import argparse
import dataclasses
import inspect
import re
import typing
from typing import Any

from soo_gym.envs.settings import Default


def add_flags(parser: argparse.ArgumentParser, settings: type, title: str | None = None) -> None:
    """Add a flag for each field, with help from the `Attributes:` section of the docstrings.

    A flag that is not given stays out of the parsed arguments; see `given`.
    """
    docs = "\n".join(inspect.cleandoc(base.__doc__ or "") for base in settings.__mro__[-2::-1])
    helps = dict(re.findall(r"^    (\w+): (.+(?:\n        .+)*)", docs, re.MULTILINE))
    group = parser.add_argument_group(title)
    for field in dataclasses.fields(settings):
        kind, several = value_type(settings, field.name)
        options: dict[str, Any] = {"type": kind}
        if several:
            options["nargs"] = "+"
        elif kind is bool:
            options = {"action": argparse.BooleanOptionalAction}
        text = " ".join(helps[field.name].split())
        fixed = not isinstance(field.default, Default)  # else the docstring says what it follows
        if fixed and field.default not in (None, dataclasses.MISSING, ()):
            values = field.default if isinstance(field.default, tuple) else (field.default,)
            text += f" (default: {' '.join(map(str, values))})"
        flag = "--" + field.name.replace("_", "-")
        group.add_argument(flag, help=text.replace("%", "%%"), default=argparse.SUPPRESS, **options)


def value_type(settings: type, name: str) -> tuple[type, bool]:
    """How to read a field's text, and whether the field holds several such values."""
    hint = typing.get_type_hints(settings)[name]
    kinds = typing.get_args(hint) or (hint,)  # the first counts: any array may be one number
    return kinds[0] if kinds[0] in (bool, int, float) else str, typing.get_origin(hint) is tuple


def given(args: argparse.Namespace, settings: type) -> dict[str, Any]:
    """The fields of `settings` that were given on the command line."""
    names = {field.name for field in dataclasses.fields(settings)}
    values = {name: value for name, value in vars(args).items() if name in names}
    return {name: tuple(each) if isinstance(each, list) else each for name, each in values.items()}
