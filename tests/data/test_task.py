import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import benchbench
from benchbench import DataOptions, InputError, Protocol
from benchbench.contracts.folds import divide
from benchbench.data import limits
from benchbench.data.task import load_task
from benchbench.trial.gaps import fill_gaps, fill_states

pytestmark = pytest.mark.filterwarnings("ignore:.*is a copy of")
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


def members(task, division, split):
    series = task.gather(division, split, Protocol()).series
    return set(series.states[series.mask][:, 0].int().tolist())


@given(groups=st.integers(4, 60), seed=st.integers(1, 10**6))
def test_nothing_that_the_search_saw_is_tested_and_test_sets_are_the_same_or_disjoint(groups, seed):
    search, repeats = divide(groups, seed, None), [divide(groups, seed, n) for n in range(20)]
    assert search.train and search.validation and not search.test
    for each in repeats:
        assert sorted(each.train + each.validation + each.test) == list(range(groups))
        assert each.train and each.validation and each.test
    folds = {each.fold: each.test for each in repeats}
    assert all(each.test == folds[each.fold] for each in repeats)
    assert sorted(sum(folds.values(), search.train + search.validation)) == list(range(groups))


def test_a_group_is_held_out_whole_even_if_series_names_recur_in_others(load):
    table = frame([3] * 12)
    table["person"] = table.state_1 // 2000
    table["series_id"] = table.state_1 // 1000 % 2
    task = load(table, group_column="Person")
    for repeat in range(4):
        people = [{s // 2000 for s in members(task, task.division(1, repeat), p)} for p in SPLITS]
        assert sorted(person for part in people for person in part) == list(range(6))
    assert [len(group) for group in task.groups] == [2] * 6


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


@pytest.mark.parametrize("lengths", [[400], [95, 200]])
def test_the_windows_of_a_few_recordings_are_grouped_in_stretches(load, lengths):
    task = load(frame(lengths), window=10)
    in_order = [state for group in task.groups for state in group.states[group.mask][:, 0].tolist()]
    assert in_order == list(frame(lengths).state_1)
    assert len(task.groups) == 16 and task.groups_are_stretches
    train, validation = (sample.series for sample in task.hold_out(1, Protocol()))
    assert train.mask.sum() + validation.mask.sum() == sum(lengths)


def test_the_windows_of_many_recordings_are_grouped_by_recording(load):
    task = load(frame([95, 41, 7, 200]), window=10)
    assert [len(group) for group in task.groups] == [10, 4, 1, 20]
    assert not task.groups_are_stretches


def test_only_a_quick_protocol_or_a_size_that_is_given_limits_the_number_of_series(load):
    task = load(frame([3] * 20))
    assert len(task.draw("train", 1, Protocol()).series) > 12
    assert len(task.draw("train", 1, Protocol(train_series=4)).series) == 4
    assert len(task.draw("train", 1, Protocol(train_series=4, quick=True)).series) == 4


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (frame([5] * 3), {}, "too few series: 3.*--window"),
        (frame([50]), {"window": 10}, "too few series: 5.*shorter window"),
        (frame([1] * 9), {}, "every series has one step"),
        (frame([5] * 4).assign(observation_1=np.nan), {}, "observation_1 is missing in every row"),
        (frame([5] * 4).assign(g="a"), {"group_column": "g"}, "too few groups: 1"),
        (frame([5] * 4).assign(state_1=np.nan), {}, "state_1 is missing in every row"),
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


def test_missing_states_are_filled_as_pandas_interpolates():
    values = torch.randn(4, 9, 3, generator=torch.Generator().manual_seed(3))
    values[values > 0], values[0, :, 0] = torch.nan, torch.nan
    expected = [
        pd.DataFrame(series.numpy()).interpolate(limit_direction="both") for series in values
    ]
    expected[0][0] = values[..., 0].nanmean().item()
    np.testing.assert_allclose(fill_states(values), expected, rtol=1e-5)


def test_the_example_has_gaps_and_unequal_lengths_and_replaces_no_data(tmp_path):
    path = tmp_path / "room.csv"
    benchbench.write_example(path, seed=3)
    benchbench.write_example(path, seed=3)
    series = load_task(path).draw("train", 1, Protocol()).series
    assert len(series) > 20 and series.lengths.unique().numel() > 1
    assert series.observations[series.mask].isnan().any()
    with pytest.raises(InputError, match="holds something else"):
        benchbench.write_example(path, seed=4)
    with pytest.raises(InputError, match="no example named 'bus'"):
        benchbench.write_example(path, name="bus")
