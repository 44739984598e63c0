"""Telling a table that has one row a reading, with a tag that says what was read."""

import re
from collections.abc import Sequence
from pathlib import Path

from benchbench.data.columns import count_known
from benchbench.data.headings import name_key
from benchbench.data.options import DataOptions
from benchbench.errors import InputError

_TAG = re.compile(
    r"(tag|entity|variable|sensor|signal|topic|field|parameter|channel|metric)(id|name)?"
)
_VALUE = re.compile(r"value|val|state|reading|measurement")
_TIME = re.compile(r"time|date|stamp|changed|updated|^ts?$")


def refuse_tags(
    where: Path | str, header: Sequence[str], rows: Sequence[Sequence[object]], options: DataOptions
) -> None:
    """Say how to pivot a table that lacks the wanted columns, if its first rows have tags."""
    keys = [name_key(name) for name in header]
    cells = [[str(row[at]) for row in rows if len(row) == len(keys)] for at in range(len(keys))]
    values = [at for at, key in enumerate(keys) if _VALUE.fullmatch(key)]
    times = [at for at, key in enumerate(keys) if _TIME.search(key)]
    tags = [
        at
        for at, column in enumerate(cells)
        if count_known([cell for cell in column if not _is_number(cell)], options) > 1
    ]
    if not tags and values and not options.observation_columns:
        tags = [at for at, key in enumerate(keys) if _TAG.fullmatch(key)]
    values = values or [
        at for at, column in enumerate(cells) if at not in times and any(map(_is_number, column))
    ]
    if not (tags and values):
        return
    tag, value = header[tags[0]], header[values[-1]]
    series = name_key(options.series_column or "series_id")
    index = [name for name in header if name_key(name) == series]
    time = header[times[0]] if times else "TIME"
    raise InputError(
        f"{where} has one row a reading: {tag} says what was read, such as {cells[tags[0]][0]!r}, "
        f"and {value} holds it. It needs one row a step, and a column for each sensor. Pivot it "
        f"in pandas: table.pivot_table(index={[*index, time]!r}, columns={tag!r}, "
        f"values={value!r}).rename_axis({[*index, 'time']!r}).to_csv('wide.csv')"
    )


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?[\d.,]+(e[+-]?\d+)?\s*", cell))
