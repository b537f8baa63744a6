"""Australia's NEM12 meter files as a long table.

A 200 record names a meter's channel, its unit and its interval in minutes. Each 300 record below
it holds one day, and 400 records give the quality of parts of that day.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from soo_gym.data.options import Options
from soo_gym.data.tables.columns import Table
from soo_gym.data.tables.day_rows import long_table
from soo_gym.data.tables.headers import padded
from soo_gym.data.tables.parsing import Row, kind

_COLUMNS = {"NMI": "text", "Suffix": "text", "time": "date", "value": "number"}
_COLUMNS |= {"unit": "text", "length": "text"}


def from_nem12(form: str, rows: Iterable[Row], head: list[Row], options: Options) -> Table | None:
    """The long table, or None if the file is no NEM12."""
    records = [cells[0].strip() for _, cells in head[:20]]
    first = records.index("300") if "300" in records else 0
    if not first or records[first - 1] != "200" or len(head[first][1]) < 26:
        return None
    # The market's clock has no daylight saving, wherever the meter is.
    offset = "" if options.timezone is None else "+10:00"
    note = f"{form}; NEM12, whose times are UTC+10:00 all year"
    return long_table(note, _COLUMNS, partial(_intervals, rows, offset))


def _intervals(rows: Iterable[Row], offset: str) -> Iterator[Row]:
    channel: list[str] = []
    day: list[Row] = []
    for line, row in rows:
        record, *cells = [cell.strip() for cell in row] or [""]
        if record == "400":
            first, last, quality = padded(cells, 3)
            if quality.startswith("N") and first.isdigit() and last.isdigit():  # null data
                for _, interval in day[int(first) - 1 : int(last)]:
                    interval[3] = ""
            continue
        yield from day
        day = []
        if record == "200":
            channel = padded(cells, 8)
            if not channel[7].isdigit() or not int(channel[7]) or 1440 % int(channel[7]):
                raise ValueError(f"line {line}: {channel[7]!r} is no NEM12 interval in minutes")
        elif record == "300":
            day = _day(line, cells, channel, offset)
    yield from day


def _day(line: int, cells: list[str], channel: list[str], offset: str) -> list[Row]:
    minutes = int(channel[7])
    date, *values, quality = padded(cells, 1440 // minutes + 2)
    if kind(quality) == "number" or not values[-1] or "text" in map(kind, values[-4:]):
        raise ValueError(
            f"line {line}: expected a day of {len(values)} values of {minutes} minutes"
        )
    stamps = (f"{date} {at // 60:02}:{at % 60:02}{offset}" for at in range(0, 1440, minutes))
    null = quality.startswith("N")
    return [
        (line, [channel[0], channel[3], stamp, "" if null else value, channel[6], f"{minutes}min"])
        for stamp, value in zip(stamps, values, strict=True)
    ]
