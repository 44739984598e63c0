"""Stretches that were cut from a recording are joined again, and keep their true states apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import DataOptions, Protocol
from benchbench.data.task import load_task
from benchbench_methods.physics.uncutting import uncut, was_cut, with_lead_in, with_readings_of

pytestmark = pytest.mark.filterwarnings("ignore::benchbench.errors.DataWarning")
PHYSICS = {"next": {"x": "x"}, "sensors": {"fix": "x"}}


def splits(lengths, window, seed):
    """A reading is its row's number, and a recording's numbers start at a multiple of 1000."""
    rows = np.concatenate([1000 * n + np.arange(1, length + 1) for n, length in enumerate(lengths)])
    log = pd.DataFrame({"series_id": rows // 1000, "fix": rows, "x": -rows})
    task = load_task(log, DataOptions(physics=PHYSICS, window=window))
    return [sample.series for sample in task.hold_out_all(seed, Protocol())]


def readings(series):
    return [y[real, 0].tolist() for y, real in zip(series.observations, series.mask, strict=True)]


def states(series):
    return sorted(series.states[series.known].tolist())


@settings(max_examples=20)
@given(
    st.lists(st.integers(6, 30).map(lambda n: 10 * n), min_size=1, max_size=3),
    st.sampled_from([None, 10]),
    st.integers(0, 100),
)
def test_recordings_come_back_whole_and_no_true_state_crosses_between_splits(lengths, window, seed):
    train, validation = splits(lengths, window, seed)
    whole, settled = with_readings_of(train, validation), with_lead_in(validation, train)
    assert sorted(map(len, readings(whole))) == sorted(lengths)
    assert all((np.diff(own) == 1).all() for own in readings(whole) + readings(settled))
    assert states(whole) == states(train) and states(settled) == states(validation)
    if was_cut(train, validation):  # these logs are no longer than a lead-in
        assert all(own[0] % 1000 == 1 for own in readings(settled))


def test_whole_recordings_stay_as_they_are():
    train, validation = splits([50] * 8, None, 1)
    assert not was_cut(train, validation) and uncut(train) is train
