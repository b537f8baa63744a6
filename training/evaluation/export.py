"""Results as CSV and as strict JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from soo_gym._support.archive import stamp
from soo_gym.training.evaluation.tables import printable

_VERSION = 3  # of the JSON; docs/reference/evaluation-files.md says what each added


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    return frame.map(_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_json_rows(rows: Iterable[Mapping[Any, Any]]) -> list[dict[str, Any]]:
    """Rows for strict JSON: an undefined figure is null and an infinite one "inf"."""
    return [{name: _strict(value) for name, value in row.items()} for row in rows]


def _strict(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf"
    return value


def from_json_rows(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The inverse of `to_json_rows`, for rows that hold no user's names."""
    special = {None: math.nan, "inf": math.inf}
    return [{name: special.get(value, value) for name, value in row.items()} for row in rows]


def to_json(frame: pd.DataFrame) -> str:
    """An evaluation's conditions and rows."""
    content = {"conditions": frame.attrs, "results": to_json_rows(frame.to_dict("records"))}
    return json.dumps(stamp("evaluation", content, _VERSION), indent=1, allow_nan=False) + "\n"
