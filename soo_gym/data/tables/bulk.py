"""The body of a clean text file, parsed by pandas once its layout is known.

This is only a faster way to what `Table.kept` gives row by row. At the first sign of anything
irregular it gives up, and the rows are read one at a time.
"""

import io
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from soo_gym.data.tables.layout import Layout
from soo_gym.data.tables.parsing import MISSING, Column
from soo_gym.data.tables.rows import TextRows

_BLOCK = 2**21  # characters
_NO_VALUE = {form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"}


def read_in_bulk(
    rows: TextRows, layout: Layout, texts: Collection[int], marks: Mapping[int, str | None]
) -> tuple[dict[int, Column], str] | None:
    """Return the columns, with one row for each line of the body, and the last line.

    `texts` come as bytes. The columns of `marks` come as floats, read with that decimal mark, or
    as whole numbers where it is None.
    """
    decimal, *rivals = set(marks.values()) - {None} or {"."}
    if rivals or decimal == rows.delimiter or not rows.delimiter.isascii():
        return None
    width = len(layout.names)
    sizes = {at: max(len(cell.encode()) for cell in ["", *layout.cells(at)]) for at in texts}
    types = {at: f"S{sizes[at] + 5 if at in sizes else 1}" for at in range(width + 1)}
    pieces: dict[int, list[Column]] = {at: [] for at in (*texts, *marks)}
    dtypes: Any = {at: each for at, each in types.items() if at not in marks}
    missing: Any = {at: list(_NO_VALUE) for at in marks}
    block = ""
    for block in _blocks(rows, layout.first_line):
        # The first row sets the number of fields, with one to spare for a trailing delimiter.
        text = f"{rows.delimiter.join('0' * (width + 1))}\n{block}".encode()
        try:
            frame = pd.read_csv(
                io.BytesIO(text),
                sep=rows.delimiter,
                header=None,
                dtype=dtypes,
                decimal=decimal or ".",
                na_values=missing,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            ).iloc[1:]
        except ValueError:
            return None
        if len(frame) + 1 != np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")):
            return None  # a quoted cell spans lines
        if np.asarray(frame[width], "S1").view(np.uint8).any():
            return None
        for at, piece in pieces.items():
            if at in marks:
                values = frame[at].to_numpy()
                if values.dtype.kind not in ("if" if marks[at] else "i") or np.isinf(values).any():
                    return None
                piece.append(values.astype(np.float64))
            else:
                cells = np.ascontiguousarray(frame[at], types[at])
                if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():  # cut short
                    return None
                piece.append(cells)
    if not block:
        return None
    last_line = block[:-1].rpartition("\n")[2]
    return {at: np.concatenate(piece) for at, piece in pieces.items()}, last_line


def _blocks(rows: TextRows, first_line: int) -> Iterator[str]:
    """Whole lines from `first_line` on, without the empty ones at the end."""
    with rows.open() as file:
        list(islice(file, first_line - 1))
        block = file.read(_BLOCK) + file.readline()
        while following := file.read(_BLOCK) + file.readline():
            yield block
            block = following
        if block.strip("\n"):
            yield block.rstrip("\n") + "\n"
