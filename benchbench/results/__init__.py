"""The Parquet store: one row a trial, under `DIR/trials`."""
