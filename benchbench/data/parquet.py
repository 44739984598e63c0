"""Reading Parquet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchbench.data import limits
from benchbench.data.columns import Request, find_columns
from benchbench.data.table import Table
from benchbench.errors import InputError


def read_parquet(path: Path, content: bytes, request: Request) -> Table:
    """Read the wanted columns, if the file's own count of rows is within the limits."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        header, rows = file.schema_arrow.names, file.metadata.num_rows
        columns = find_columns(header, request, str(path))
        limits.check_limit(path, len(columns.numbers), limits.MAX_COLUMNS, "columns to read")
        limits.check_limit(path, rows * len(columns.numbers), limits.MAX_VALUES, "values")
        if not rows:
            raise InputError(f"{path} has no rows.")
        table = file.read([header[position] for position in columns.wanted], use_threads=False)
        cells = {position: plain(table[header[position]]) for position in columns.wanted}
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from None
    return Table(path, header, columns, cells)


def plain(column: pa.ChunkedArray) -> pa.Array:
    """Undo the dictionary in which pandas stores categories."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.combine_chunks()
