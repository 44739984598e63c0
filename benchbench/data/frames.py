"""Data whose columns have types: Parquet, pandas, polars and Arrow frames, and arrays."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchbench.data import limits
from benchbench.data.columns import Request, find_columns
from benchbench.data.headings import MissingColumn
from benchbench.data.heuristics import READER
from benchbench.data.options import DataOptions
from benchbench.data.table import Table
from benchbench.data.tags import refuse_tags
from benchbench.errors import InputError

_FORMS = (
    "Give a data frame, a pair (observations, states) of arrays or of lists of arrays, or arrays "
    "whose columns DataOptions names by number, as in observation_columns=[0], state_columns=[1]."
)


def is_frame(value: Any) -> bool:
    polars = sys.modules.get("polars")
    kinds = (pd.DataFrame, pa.Table, *((polars.DataFrame, polars.LazyFrame) if polars else ()))
    return isinstance(value, kinds)


def is_in_memory(value: Any) -> bool:
    """Whether `value` is data, and not a name, a path, a class or a list of those."""
    while isinstance(value, list | tuple) and value:
        if any(isinstance(item, str | type) for item in value[:100]):
            return False
        value = value[0]
    plain_data = isinstance(value, Mapping | float | int) or is_frame(value)
    return plain_data or hasattr(value, "__array__") or type(value).__name__ == "Series"


def named_columns(frame: Any) -> tuple[list[str], list[Any]]:
    """List a frame's names and columns. The levels of a pandas index count as columns."""
    if not isinstance(frame, pd.DataFrame):
        frame = frame.collect() if hasattr(frame, "collect") else frame
        frame = frame if isinstance(frame, pa.Table) else frame.to_arrow()
        return frame.column_names, frame.columns
    names, columns = list(map(str, frame.columns)), [column for _, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = "time" if name is None and values.dtype.kind in "Mm" else name
        if name is not None and str(name) not in names:
            names.append(str(name))
            columns.append(values)
    return names, columns


def frame_table(frame: Any, where: str, request: Request) -> Table:
    """Take the wanted columns of a frame."""
    header, columns = named_columns(frame)
    index = frame.index.names if isinstance(frame, pd.DataFrame) else ()
    rows = len(columns[0]) if columns else 0
    return _table(where, header, index, rows, lambda at: to_arrow(columns[at]), request)


def read_parquet(path: Path, content: bytes, request: Request) -> Table:
    """Read the wanted columns of a Parquet file, and no others."""

    def column(at: int) -> pa.Array:
        return to_arrow(file.read([header[at]], use_threads=False)[0])

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        header, rows = file.schema_arrow.names, file.metadata.num_rows
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        return _table(path, header, index, rows, column, request)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from None


def _table(
    where: Path | str,
    header: list[str],
    index: Sequence[Any],
    rows: int,
    column: Callable[[int], pa.Array],
    request: Request,
) -> Table:
    """`index` names the columns of a pandas index, and `column` reads one by its position."""
    limits.check_table(where, rows, 1)
    levels = (at for at, name in enumerate(header) if name in index)
    dated = next((at for at in levels if pa.types.is_temporal(column(at).type)), None)
    try:
        columns = find_columns(header, request, str(where), dated)
    except MissingColumn:
        top = [column(at)[: READER.tagged_rows].to_pylist() for at in range(len(header))]
        refuse_tags(where, header, list(zip(*top, strict=True)), request.options)
        raise
    limits.check_table(where, rows, len(columns.numbers))
    if not rows:
        raise InputError(f"{where} has no rows.")
    return Table(where, header, columns, {at: column(at) for at in columns.wanted})


def to_arrow(column: Any) -> pa.Array:
    """Convert any column to one Arrow array, with categories as their plain values."""
    if isinstance(getattr(column, "dtype", None), pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    if not isinstance(column, pa.ChunkedArray):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # numbers and text in one column
            column = pa.array([None if pd.isna(v) is True else str(v) for v in column], pa.string())
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def to_frames(source: Any, options: DataOptions) -> list[Any]:
    """Make a frame of each series. Arrays that come as a pair get the usual column names."""
    if isinstance(source, list | tuple) and source and all(map(is_frame, source)):
        return list(source)
    if isinstance(source, Mapping) and set(source) != {"observations", "states"}:
        try:
            return [pd.DataFrame(source)]
        except ValueError as error:
            raise InputError(f"the columns do not make a table: {error}.") from None
    if options.state_columns and all(name.isdigit() for name in options.state_columns):
        return [pd.DataFrame(part) for part in as_arrays(source, "the data")]
    if isinstance(source, Mapping):
        source = source["observations"], source["states"]
    elif hasattr(source, "states"):  # a `Series`
        ends = source.mask.sum(1).tolist()
        source = tuple(
            [a[:n] for a, n in zip(p, ends, strict=True)]
            for p in (source.observations, source.states)
        )
    elif (
        isinstance(source, list)
        and source
        and all(type(p) is tuple and len(p) == 2 for p in source)
    ):
        source = tuple(map(list, zip(*source, strict=True)))
    if not isinstance(source, list | tuple) or len(source) != 2:
        raise InputError(f"there is no telling the observations from the states. {_FORMS}")
    observations, states = as_arrays(source[0], "observations"), as_arrays(source[1], "states")
    if [len(part) for part in observations] != [len(part) for part in states]:
        raise InputError(f"the observations and the states differ in series or steps. {_FORMS}")
    return [
        pd.DataFrame(_numbered("observation", y) | _numbered("state", x))
        for y, x in zip(observations, states, strict=True)
    ]


def as_numbers(values: Any, role: str) -> np.ndarray:
    """Copy anything like an array to float64. None and masked values become NaN."""
    try:
        if hasattr(values, "detach"):
            values = values.detach().cpu().double().numpy()
        if isinstance(values, pd.DataFrame | pd.Series):
            return np.array(values.to_numpy(float, na_value=np.nan))
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{role} must be a rectangular array of numbers: {error}") from None


def as_arrays(values: Any, role: str, width: int | None = None) -> list[np.ndarray]:
    """List `[time, dimension]` arrays, from one, a stack or a list. A flat one is one column.

    If a `width` is known, flat arrays in a list are series only where they cannot be rows.
    """

    def is_series(part: Any) -> bool:
        shape: Any = getattr(part, "shape", ())
        return len(shape) == 2 or (bool(shape) and (not width or width == 1 < shape[0]))

    if isinstance(values, list | tuple) and values and all(map(is_series, values)):
        parts = [as_numbers(part, role) for part in values]
    else:
        whole = as_numbers(values, role)
        parts = list(whole) if whole.ndim == 3 and len(whole) else [whole]
    parts = [part[:, None] if part.ndim == 1 and width in (None, 1) else part for part in parts]
    if not width and any(part.ndim != 2 or not part.size for part in parts):
        raise InputError(f"{role} must be [time, dimension], or several of those.")
    return parts


def _numbered(role: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{role}_{number}": column for number, column in enumerate(values.T, 1)}
