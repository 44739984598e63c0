"""Rows to Parquet bytes and back.

Decoding Parquet costs about a millisecond a file, however few its rows. So a file of one trial
repeats its row as JSON in the footer, sealed with a hash of the whole file. The copy is used only
while the seal holds: a file that was damaged or edited is decoded as plain Parquet.
"""

import hashlib
import json
import re
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from benchbench.results.schema import SCHEMA, SCHEMA_VERSION

Row = dict[str, Any]

_MARK = b"benchbench row 1 "
_BLANK_SEAL = b"0" * 32
_COPY = re.compile(re.escape(_MARK) + rb"([0-9a-f]{32})(\{[^\n]*\})\n")
_COLUMNS = set(SCHEMA.names)
_NEEDED = ("schema_version", "task", "method", "phase", "status")


class Damaged(Exception):
    """The bytes are not a Parquet file of trials."""


class TooNew(Exception):
    """The rows have a later schema version, which is the argument."""


def encode_row(table: pa.Table) -> bytes:
    """Encode a table of one row, with its sealed copy."""
    (row,) = table.to_pylist()
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="none",
        use_dictionary=False,
        write_statistics=False,
        store_schema=False,
        write_page_checksum=True,
    ) as writer:
        writer.write_table(table)
        copy = (_MARK + _BLANK_SEAL).decode() + json.dumps(row) + "\n"
        writer.add_key_value_metadata({"benchbench": copy})
    content = sink.getvalue().to_pybytes()
    start = content.rindex(copy.encode()) + len(_MARK)
    return content[:start] + _seal(content, start) + content[start + len(_BLANK_SEAL) :]


def encode_table(table: pa.Table) -> bytes:
    """Encode many rows, compressed."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", store_schema=False, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def sealed_row(content: bytes) -> Row | None:
    """Return the footer's copy of the row, if the file is byte for byte as it was written."""
    copy = _COPY.search(content)
    if copy is None or copy[1] != _seal(content, copy.start(1)):
        return None
    row = json.loads(copy[2])
    return row if row["schema_version"] == SCHEMA_VERSION and row.keys() <= _COLUMNS else None


def decode(content: bytes) -> pa.Table:
    """Decode any file of trials. Missing columns become null, and unknown ones are kept."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False).replace_schema_metadata()
        names = table.column_names
        if "schema_version" in names:
            newest = max(filter(None, table["schema_version"].to_pylist()), default=0)
            if newest > SCHEMA_VERSION:
                raise TooNew(newest)
        for name in _NEEDED:
            if name not in names or table[name].null_count:
                raise Damaged(f"its rows have no {name}")
        return table if table.schema == SCHEMA else _conform(table)
    except (pa.ArrowException, OSError, TypeError, UnicodeError) as error:
        raise Damaged(str(error).strip().split("\n")[0]) from error


def _conform(table: pa.Table) -> pa.Table:
    found = dict(zip(table.column_names, table.columns, strict=True))
    known = {
        field.name: found.pop(field.name, pa.nulls(len(table))).cast(field.type) for field in SCHEMA
    }
    return pa.table(known | found)


def _seal(content: bytes, start: int) -> bytes:
    """Hash the file, but for the seal's own place at `start`."""
    rest = content[:start] + content[start + len(_BLANK_SEAL) :]
    return hashlib.sha256(rest).hexdigest()[: len(_BLANK_SEAL)].encode()
