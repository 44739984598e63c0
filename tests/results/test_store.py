import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import InputError
from benchbench.results import encoding
from benchbench.results.rows import as_table
from benchbench.results.schema import SCHEMA
from benchbench.results.store import Store, compact, read_rows


def row(repeat=0, **changes):
    fixed = {"task": "t", "method": "m", "phase": "final", "status": "ok", "test_mse": 0.5}
    return fixed | {"trial_id": f"a{repeat}", "repeat": repeat} | changes


def filled(folder, repeats=range(3)):
    store = Store(folder)
    for repeat in repeats:
        store.write(row(repeat))
    return store


def test_pandas_reads_the_same_rows_as_the_store(tmp_path):
    store = filled(tmp_path)
    store.write(row(3, status="failed", error="boom", test_mse=None))
    (store.trials / ".left-by-a-killed-run.partial").write_bytes(b"PAR1")
    pd.testing.assert_frame_equal(pd.read_parquet(store.trials), store.read())
    assert list(store.read().columns) == SCHEMA.names
    assert store.read()["schema_version"].tolist() == [1] * 4


def test_a_new_folder_reads_as_empty(tmp_path):
    store = Store(tmp_path / "new")
    assert store.read().empty and "trial_id" in store.read()
    store.check_writable()
    assert pd.read_parquet(store.trials).empty


@pytest.mark.parametrize("merged", [False, True])
def test_a_rerun_replaces_a_failure_and_a_failure_never_replaces_a_result(tmp_path, merged):
    store = Store(tmp_path)
    store.write(row(status="failed"))
    if merged:
        compact(tmp_path, tmp_path)
    store.write(row(test_mse=0.25))
    store.write(row(status="timeout", test_mse=None))
    assert pd.read_parquet(store.trials)[["status", "test_mse"]].values.tolist() == [["ok", 0.25]]


def test_across_folders_the_newest_ok_row_counts(tmp_path):
    Store(tmp_path / "a").write(row(finished_at=2.0, test_mse=2.0))
    Store(tmp_path / "b").write(row(finished_at=1.0, test_mse=1.0))
    Store(tmp_path / "c").write(row(finished_at=3.0, status="failed"))
    assert read_rows([tmp_path / name for name in "abc"])["test_mse"].tolist() == [2.0]


def test_two_writers_lose_nothing_while_pandas_reads(tmp_path):
    store = filled(tmp_path, [0])
    with ThreadPoolExecutor(2) as pool:
        writers = [pool.submit(filled, tmp_path, range(start, start + 15)) for start in (1, 10)]
        while not all(writer.done() for writer in writers):
            assert pd.read_parquet(store.trials)["trial_id"].is_unique
    assert [writer.exception() for writer in writers] == [None, None]
    assert store.read()["repeat"].tolist() == list(range(25))


def test_a_full_disk_is_a_clear_error_and_leaves_earlier_rows(tmp_path, monkeypatch):
    store = filled(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    for attempt in (store.check_writable, lambda: store.write(row(0, test_mse=9.0))):
        with pytest.raises(InputError, match="disk is full"):
            attempt()
    assert pd.read_parquet(store.trials)["test_mse"].tolist() == [0.5] * 3
    assert len(os.listdir(store.trials)) == 3


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot write to .*file"):
        Store(tmp_path / "file").check_writable()
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-50],
        lambda content: content.replace(b"final", b"fInal", 1),
        lambda content: encoding.encode_table(pa.table({"price": [1]})),
    ],
    ids=["empty", "cut", "one bit", "foreign"],
)
def test_a_damaged_file_is_named_and_set_aside(tmp_path, caplog, damage):
    store = filled(tmp_path)
    path = store.trials / "a1.parquet"
    damaged = damage(path.read_bytes())
    for _ in range(2):
        path.write_bytes(damaged)
        assert store.read()["repeat"].tolist() == [0, 2]
    assert "a1.parquet is damaged" in caplog.text
    assert [file.read_bytes() for file in (tmp_path / "damaged").iterdir()] == [damaged] * 2
    assert len(pd.read_parquet(store.trials)) == 2


def test_a_damaged_file_that_cannot_be_moved_is_skipped_and_never_destroyed(tmp_path):
    store = filled(tmp_path)
    (tmp_path / "damaged").write_text("in the way")
    (store.trials / "a1.parquet").write_bytes(b"broken")
    assert store.read()["repeat"].tolist() == [0, 2]
    for attempt in (lambda: store.write(row(1)), lambda: compact(tmp_path, tmp_path)):
        with pytest.raises(InputError, match="cannot write"):
            attempt()
    assert (store.trials / "a1.parquet").read_bytes() == b"broken"


def test_rows_of_a_newer_schema_are_refused_and_left_in_place(tmp_path):
    store = filled(tmp_path)
    store.write(row(7, schema_version=2))
    with pytest.raises(InputError, match="a7.parquet .* version 2.* Upgrade"):
        store.read()
    assert len(os.listdir(store.trials)) == 4


def test_an_edited_file_reads_as_edited_although_its_footer_keeps_the_old_row(tmp_path):
    store = filled(tmp_path, [0])
    path = store.trials / "a0.parquet"
    table = pq.read_table(path).replace_schema_metadata(pq.read_metadata(path).metadata)
    edited = table.set_column(SCHEMA.get_field_index("test_mse"), "test_mse", pa.array([7.0]))
    pq.write_table(edited, path)
    assert b'"test_mse": 0.5' in path.read_bytes()
    assert store.read()["test_mse"].tolist() == [7.0]


def test_untouched_files_are_read_without_decoding_parquet(tmp_path, monkeypatch):
    store = filled(tmp_path)
    monkeypatch.setattr(encoding, "decode", None)
    assert len(store.read()) == 3


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.text(st.characters()), st.floats(allow_nan=False), st.integers(0, 2**63 - 1))
def test_the_footer_copy_equals_the_parquet_row(text, score, seed):
    content = encoding.encode_row(as_table(row(error=text + "\udc80", test_mse=score, seed=seed)))
    assert [encoding.sealed_row(content)] == pq.read_table(pa.BufferReader(content)).to_pylist()


def test_a_trial_id_cannot_name_a_file_elsewhere(tmp_path):
    Store(tmp_path / "results").write(row(trial_id="../../x"))
    assert os.listdir(tmp_path) == ["results"]
    assert read_rows(tmp_path / "results")["trial_id"].tolist() == ["../../x"]


def test_rows_saved_by_pandas_with_other_columns_survive_compaction(tmp_path):
    store = filled(tmp_path, [0])
    extra = pd.DataFrame([row(n, schema_version=1, note="kept") for n in (1, 2)])
    extra.drop(columns="trial_id").to_parquet(store.trials / "mine.parquet")
    assert compact(tmp_path, tmp_path) == 3
    assert store.read()["note"].fillna("").tolist() == ["", "kept", "kept"]


def test_compacting_again_adds_new_rows_and_keeps_the_source(tmp_path):
    source, out = filled(tmp_path / "source"), Store(tmp_path / "out")
    out.write(row(9))
    assert compact(source.folder, out.folder) == 4
    first = (out.trials / "merged.parquet").read_bytes()
    compact(source.folder, out.folder)
    assert (out.trials / "merged.parquet").read_bytes() == first
    source.write(row(3))
    assert compact(source.folder, out.folder) == 5
    assert os.listdir(out.trials) == ["merged.parquet"]
    pd.testing.assert_frame_equal(pd.read_parquet(out.trials)[:4], source.read())


def test_compacting_in_place_beside_a_writer_loses_nothing(tmp_path):
    store = filled(tmp_path, [0])
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(filled, tmp_path, range(1, 15))
        while not writer.done():
            compact(tmp_path, tmp_path)
    assert writer.exception() is None
    assert sorted(pd.read_parquet(store.trials)["repeat"]) == list(range(15))


def test_a_reader_starts_again_when_files_are_merged_under_it(tmp_path, monkeypatch):
    store = filled(tmp_path)
    listings = [store._files()]
    compact(tmp_path, tmp_path)
    listings.append(store._files())
    monkeypatch.setattr(store, "_files", lambda: listings.pop(0))
    assert len(store.read()) == 3


def test_a_wrong_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="no results folder .*missing"):
        read_rows(tmp_path / "missing")
    with pytest.raises(InputError, match="the one above it"):
        read_rows(filled(tmp_path).trials)


@pytest.mark.parametrize(
    ("change", "count", "dropped"),
    [
        ({}, 3, True),
        ({}, 2, False),
        ({"planned_repeats": 2}, 2, False),
        ({"status": "failed"}, 3, False),
        ({"phase": "search"}, 3, False),
        ({"seed": 1}, 3, False),
        ({"task": "other"}, 3, False),
        ({"protocol": '{"quick": true}'}, 3, False),
        ({"fingerprint": None}, 3, False),
    ],
)
def test_old_code_s_rows_are_dropped_only_for_a_whole_new_set(tmp_path, change, count, dropped):
    source, shared = Store(tmp_path / "source"), {"planned_repeats": 3, "seed": 0}
    for n in range(3):
        source.write(row(n, fingerprint="old", finished_at=1.0, **shared))
    for n in range(count):
        source.write(row(n, **shared | {"trial_id": f"b{n}", "fingerprint": "new"} | change))
    assert compact(source.folder, tmp_path / "out") == 3 + count
    kept = compact(source.folder, tmp_path / "out", drop_superseded=True)
    assert kept == count + 3 * (not dropped) and len(source.read()) == 3 + count
    assert (read_rows(tmp_path / "out")["fingerprint"] != "old").sum() == count
