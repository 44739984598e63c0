"""Streams whose rows come late, share a stamp, or have a stamp that is too far ahead."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import benchbench
from benchbench import DataOptions, DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
ROWS = 60


def log(seed, even=True, count=1):
    """Two sensors of one state, with stamps in milliseconds."""
    rng, shape = np.random.default_rng(seed), (count, ROWS)
    x = lfilter([1], [1, -0.9], rng.standard_normal(shape))
    steps = np.full(shape, 100) if even else rng.integers(20, 180, shape)
    columns = {"series_id": np.arange(count).repeat(ROWS), "time (ms)": steps.cumsum(1)}
    columns |= {f"observation_{n}": x + n * rng.standard_normal(shape) for n in (1, 2)}
    return pd.DataFrame({name: np.ravel(v) for name, v in (columns | {"state_1": x}).items()})


@pytest.fixture(scope="module", params=[True, False], ids=["even", "uneven"])
def fitted(request):
    data, options = log(1, request.param, 8), DataOptions(missing=[-999])
    return benchbench.fit(data, "kalman", search=False, seed=1, data=options), request.param


def messages(table, seed):
    """One row a reading. Each comes up to 0.5 s after its stamp, and a fifth never do."""
    rng, rows = np.random.default_rng(seed), table.to_dict("records")
    blanks = [{"observation_1": None}, {"observation_2": -999}]
    each = [row | blank for row in rows for blank in blanks if rng.random() < 0.8]
    arrivals = [row["time (ms)"] + rng.uniform(0, 500) for row in each]
    return [each[at] for at in np.argsort(arrivals)]


@pytest.mark.parametrize("seed", [2, 3])
def test_late_messages_end_where_the_sorted_log_does(fitted, seed, tmp_path):
    (model, even), stream = fitted, fitted[0].stream(lateness=0.5)
    rows = messages(log(seed, even), seed)
    for count, row in enumerate(rows, 1):
        found = stream.step(row)
        if count % 31 == 0 or count == len(rows):
            ordered = pd.DataFrame(rows[:count]).sort_values("time (ms)")
            expected = model.filter(ordered)
            torch.testing.assert_close(found.mean[0, 0], expected.mean[0, -1])
            torch.testing.assert_close(found.variance[0, 0], expected.variance[0, -1])
            stream.save(tmp_path / "state")
            stream = copy.copy(model.stream(resume=tmp_path / "state"))
    assert len(stream._window.entries) < 20  # of 60, so its memory does not grow


def test_a_row_that_cannot_be_placed_leaves_the_stream_as_it_was(fitted):
    model, rows = fitted[0], log(2, fitted[1]).to_dict("records")
    stream, plain = model.stream(lateness=0.6), model.stream()
    for row in rows[:28] + rows[29:30]:
        stream.step(row), plain.step(row)
    stream.step(rows[29])  # an exact repeat changes nothing
    for row, problem in [
        (rows[5], "later than the stream's lateness of 0.6"),
        (rows[27] | {"observation_2": 7.0}, "another value of observation_2"),
        (rows[28] | {"observation_2": np.inf}, "must be finite"),
        ([1.0, 2.0], "needs each step's time"),
    ]:
        with pytest.raises(InputError, match=problem):
            stream.step(row)
    assert torch.equal(stream.step(rows[30]).mean, plain.step(rows[30]).mean)


@pytest.mark.parametrize("lateness", [-1, float("nan"), "1 s", True])
def test_a_lateness_must_be_a_number_of_seconds(fitted, lateness):
    with pytest.raises(InputError, match="a number of seconds"):
        fitted[0].stream(lateness=lateness)


@pytest.mark.parametrize("lateness", [None, 0.5])
@pytest.mark.parametrize("stray", [0, 20])
def test_a_stamp_too_far_ahead_costs_its_own_row_alone(fitted, lateness, stray, tmp_path):
    model, rows = fitted[0], log(2, fitted[1])[:30].to_dict("records")
    stream, clean = model.stream(lateness=lateness), model.stream()
    for row in rows[:stray]:
        stream.step(row), clean.step(row)
    stream.step(rows[stray] | {"time (ms)": rows[stray]["time (ms)"] + 20_000})
    stream.save(tmp_path / "state")
    stream = model.stream(resume=tmp_path / "state")
    with pytest.warns(DataWarning, match="was too far ahead"):
        assert torch.equal(stream.step(rows[stray + 1]).mean, clean.step(rows[stray + 1]).mean)
    for row in rows[stray + 2 :]:
        assert torch.equal(stream.step(row).mean, clean.step(row).mean)
