"""The Parquet store: one row a trial, under `DIR/trials`."""

from benchbench.results.store import Store, compact, read_rows

__all__ = ["Store", "compact", "read_rows"]
