import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import DataOptions, InputError, Protocol
from benchbench.data import limits, load_task
from benchbench.trial.gaps import fill_gaps

SPLITS = ("train", "validation", "test")


def frame(lengths):
    """The state is 1000 times the series' number plus the step."""
    rows = [
        (f"s{number}", step, 1000 * number + step)
        for number, length in enumerate(lengths)
        for step in range(length)
    ]
    return pd.DataFrame(rows, columns=["series_id", "observation_1", "state_1"])


@pytest.fixture
def load(tmp_path):
    def load(table, **options):
        table.to_csv(tmp_path / "walk.csv", index=False)
        return load_task(tmp_path / "walk.csv", DataOptions(**options))

    return load


def steps(task, seed):
    splits = (task.draw(split, seed, Protocol()).series for split in SPLITS)
    return [series.states[series.mask][:, 0].int().tolist() for series in splits]


@pytest.mark.parametrize(("count", "sizes"), [(4, [2, 1, 1]), (7, [3, 2, 2]), (40, [20, 10, 10])])
def test_whole_series_are_split_50_25_25(load, count, sizes):
    table = frame([3] * count)
    parts = steps(load(table), seed=1)
    assert [len({state // 1000 for state in part}) for part in parts] == sizes
    assert sorted(sum(parts, [])) == list(table["state_1"])


def test_a_split_depends_on_the_seed_and_not_on_the_order_of_rows(load):
    table = frame(range(2, 14))
    task = load(table)
    mixed = load(table.iloc[::-1].sort_values("observation_1", kind="stable"))
    assert (mixed.name, steps(mixed, 1)) == (task.name, steps(task, 1))
    assert set(steps(task, 1)[2]) != set(steps(task, 2)[2])


def test_other_numbers_or_windows_under_one_file_name_are_another_task(load):
    table = frame([9] * 4)
    tasks = [load(table), load(table.replace(3, 4)), load(table, window=3), load(table, window=4)]
    assert len({task.name for task in tasks}) == len({task.fingerprint for task in tasks}) == 4
    assert all(task.name.startswith("walk-") for task in tasks)


def test_padding_is_missing_observations_and_the_last_state(load):
    series = load(frame([2, 3, 4, 5])).draw("train", 1, Protocol()).series
    short = series[series.lengths.argmin()[None]]
    end = short.lengths.item()
    assert short.observations[0, end:].isnan().all() and not short.mask.all()
    assert short.observations[0, :end, 0].tolist() == list(range(end))
    assert (short.states[0, end:] == short.states[0, end - 1]).all()


@pytest.mark.parametrize("lengths", [[240], [95, 41, 7, 200]])
def test_windows_are_split_in_time_order_and_slide_with_the_seed(load, lengths):
    task = load(frame(lengths), window=10)
    for seed in range(1, 9):
        in_split_order = sum(steps(task, seed), [])
        for number in range(len(lengths)):
            own = [state for state in in_split_order if state // 1000 == number]
            assert (np.diff(own) == 1).all()
    assert len({tuple(steps(task, seed)[2]) for seed in range(1, 9)}) > 3
    train, validation = (sample.series for sample in task.hold_out(1, Protocol()))
    assert train.states[train.states < 1000].max() < validation.states.min()
    assert train.mask.sum() + validation.mask.sum() >= sum(lengths) - len(lengths)


def test_only_a_quick_protocol_limits_the_number_of_series(load):
    task = load(frame([3] * 20))
    assert len(task.draw("train", 1, Protocol(train_series=4)).series) == 10
    assert len(task.draw("train", 1, Protocol(train_series=4, quick=True)).series) == 4


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (frame([5] * 3), {}, "too few series: 3.*--window"),
        (frame([50]), {"window": 10}, "too few series: 5.*shorter window"),
        (frame([1] * 9), {}, "every series has one step"),
        (frame([5] * 4).assign(observation_1=np.nan), {}, "observation_1 is missing in every row"),
        (frame([5] * 4), {"window": 0}, "--window is 0"),
        (frame([5] * 4), {"encoding": "hex"}, "--encoding 'hex' is unknown"),
        (frame([200, 2, 2, 2]), {}, "padded to the longest.*--window"),
    ],
)
def test_data_that_cannot_be_used_is_refused(load, monkeypatch, table, options, message):
    monkeypatch.setattr(limits, "MAX_PADDED_VALUES", 1000)
    with pytest.raises(InputError, match=message):
        load(table, **options)


def test_gaps_are_filled_as_pandas_fills_forward():
    values = torch.randn(4, 9, 3, generator=torch.Generator().manual_seed(3))
    values[values > 0] = torch.nan
    expected = [pd.DataFrame(series.numpy()).ffill().fillna(0) for series in values]
    np.testing.assert_array_equal(fill_gaps(values), expected)


def test_the_example_has_gaps_and_unequal_lengths_and_replaces_no_data(tmp_path):
    path = tmp_path / "room.csv"
    benchbench.write_example(path, seed=3)
    benchbench.write_example(path, seed=3)
    series = load_task(path).draw("train", 1, Protocol()).series
    assert len(series) == 20 and series.lengths.unique().numel() > 1
    assert series.observations[series.mask].isnan().any()
    with pytest.raises(InputError, match="holds something else"):
        benchbench.write_example(path, seed=4)
