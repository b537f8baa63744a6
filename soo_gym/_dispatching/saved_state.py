"""The format of a dispatcher's saved state.

arguments   the constructor's, with defaults resolved so that a later release continues alike
state       the safety layer's ledgers and running sums
recurrent   what `predict` last returned as its state: the policy's, then a custom baseline's
counts      since version 2: rounds, invalid rounds, and whether the policy has yet to answer
last_round  since version 2: what `running` needs in order to price that round again
forecasts   since version 2: the forecaster and its history, or null
readings    since version 3: failed starts, the battery's estimate, the clock and the prices

Before version 3, a step was 15 minutes and the plant started as its description says.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from soo_gym._support.archive import stamp

_KIND, _VERSION = "dispatcher", 3
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


class CallersError(ValueError):
    """A refusal, met while loading, that is no fault of the state."""


def dumps(saved: dict[str, Any]) -> str:
    # One line a part: a history has thousands of numbers, and is saved every round.
    parts = stamp(_KIND, saved, _VERSION).items()
    return "{\n" + ",\n".join(f' "{name}": {json.dumps(part)}' for name, part in parts) + "\n}"


def loads(text: str) -> dict[str, Any]:
    """A state of any version, in the form of the latest."""
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the dispatcher's state is not valid JSON: {error}") from None
    if not isinstance(saved, dict) or saved.get("format") != f"soo-gym {_KIND}":
        raise ValueError("this is not a dispatcher's state")
    version = saved.get("version")
    if type(version) is int and version > _VERSION:
        raise ValueError(
            f"the dispatcher's state has format version {version}, and this release reads up to "
            f"{_VERSION}; upgrade soo-gym"
        )
    with blamed():
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        if not isinstance(saved["arguments"], dict):
            raise ValueError("its arguments have no names")
        if not isinstance(saved["arguments"].get("plant") or saved["arguments"]["fleet"], dict):
            raise ValueError("it does not describe its equipment")  # text would name a file
        for migrate in (_from_version_1, _from_version_2)[version - 1 :]:
            saved = migrate(saved)
        return dict(saved)


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    return saved | {
        "arguments": {"deadline": None, "forecaster": None} | saved["arguments"],
        "counts": {"rounds": 0, "invalid": 0, "unasked": saved["state"]["starting"]},
        "last_round": None,
        "forecasts": None,
    }


def _from_version_2(saved: dict[str, Any]) -> dict[str, Any]:
    return saved | {
        "arguments": {"step_minutes": 15, "state": None} | saved["arguments"],
        "last_round": saved["last_round"] and {"grid": None} | saved["last_round"],
        "readings": None,
    }


@contextmanager
def blamed() -> Iterator[None]:
    """Report whatever goes wrong in the block as damage to the state."""
    try:
        yield
    except _DAMAGE as error:
        # The forecaster has a version of its own.
        if isinstance(error, CallersError) or str(error).endswith("upgrade soo-gym"):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the dispatcher's state is damaged: {cause}") from None
