"""`--regime-column` puts each label on its own step, however the file was saved."""

import numpy as np
import pandas as pd
import pytest

from benchbench import DataOptions, InputError, Protocol
from benchbench.data.task import load_task


def log():
    """The state's sign is the regime, so each label can be checked where it ends up."""
    rng = np.random.default_rng(1)
    x = np.repeat(rng.choice([-1, 1], 40), 5) * rng.uniform(1, 2, 200)
    columns = {"series_id": np.arange(200) // 40, "time": np.arange(200) / 2, "state_1": x}
    table = pd.DataFrame(columns).assign(observation_1=x + rng.normal(size=200))
    return table.assign(mode=np.where(x > 0, "up", "down"))


def labelled(source, **options):
    """Give the names, and the count of labelled steps, which must all be right."""
    task = load_task(source, DataOptions(regime_column="Mode", **options))
    count = 0
    for sample in task.hold_out(1, Protocol()):
        assert sample.series.labels is None  # as a benchmark draws it
        marked = sample.series.mask & (sample.regimes >= 0)
        assert (sample.regimes[marked] == (sample.series.states[..., 0][marked] > 0)).all()
        count += int(marked.sum())
    return task.label_names, count


def test_labels_follow_their_rows_through_shuffling_absent_ticks_and_windows():
    table = log().drop([7, 8, 53, 121]).sample(frac=1, random_state=1)
    assert labelled(table, window=10) == (("down", "up"), 196)


def test_blanks_and_other_spellings_make_no_regimes(tmp_path):
    table = log()
    table.loc[:9, "mode"] = ["", "NA", "nan", "-999", " "] * 2
    table.loc[10:29, "mode"] = " " + table["mode"][10:30].str.upper()
    table.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert labelled(tmp_path / "log.csv", missing="mode:-999") == (("down", "up"), 190)


def test_numbers_are_names_in_their_own_order(tmp_path):
    table = log().assign(mode=lambda t: np.where(t.state_1 > 0, 10.0, 2.0))
    table.loc[50:, "mode"] = np.nan
    table.to_csv(tmp_path / "log.csv", index=False)
    assert labelled(table) == labelled(tmp_path / "log.csv") == (("2", "10"), 50)


def test_only_one_file_of_a_folder_need_have_labels(tmp_path):
    for name, own in log().groupby("series_id"):
        own.drop(columns=["mode"] * (name != 2)).to_csv(tmp_path / f"{name}.csv", index=False)
    assert labelled(tmp_path) == (("down", "up"), 40)


def test_labels_may_come_with_the_reference_or_in_a_merged_file():
    table = log()
    reference = table[["time", "state_1", "mode"]].assign(time=table.time - 3)
    sensors = table.drop(columns=["state_1", "mode"])
    assert labelled(sensors, reference=reference, reference_offset=3)[1] == 200
    assert labelled(table.drop(columns="mode"), merge=table[["time", "mode"]][::4])[1] == 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="mode"), "no column named 'Mode'"),
        (lambda t: t.assign(mode=None), "blank in every row"),
        (lambda t: t.assign(mode=t.state_1), "200 different labels"),
    ],
)
def test_a_column_that_cannot_be_labels_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        labelled(change(log()))
