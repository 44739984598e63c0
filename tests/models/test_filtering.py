import csv
import os
import random

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

import benchbench
from benchbench import DataOptions, InputError
from benchbench.models.estimates import state_columns

HEADER = "series_id,observation_2,observation_1\n"


def test_estimates_have_every_part_and_line_up_with_their_steps(doubler, tmp_path):
    long = "".join(f"long,0,{step}\n" for step in range(1, 3000))
    (tmp_path / "in.csv").write_text(HEADER + "z,0,5\nlong,0,0\na,0,7\nz,0,\n" + long)
    benchbench.filter_file(doubler, tmp_path / "in.csv", tmp_path / "new" / "out.csv")
    table = pd.read_csv(tmp_path / "new" / "out.csv")
    assert list(table["series_id"]) == ["z"] * 2 + ["long"] * 3000 + ["a"]
    assert list(table["step"]) == [0, 1, *range(3000), 0]
    assert list(table["state_1"]) == [10, 10, *range(0, 6000, 2), 14]
    assert dict(table.iloc[-1, 2:]) == pytest.approx(
        {
            "state_1": 14,
            "state_1_lower": norm.ppf(0.05, 14, 2),
            "state_1_upper": norm.ppf(0.95, 14, 2),
            "state_1_variance": 4,
            "state_1_forecast_1": 15,
            "regime_1": 0.25,
            "regime_2": 0.75,
            "log_likelihood": -14,
        }
    )


def test_names_stay_text_in_a_spreadsheet(doubler, tmp_path):
    names = ["=1+1", "@x", "+a", "-b", "-1", 'a,"b"', "two\rlines", "007", "NA", "步"]
    with open(tmp_path / "in.csv", "w", newline="", encoding="utf-8") as file:
        file.write(HEADER)
        csv.writer(file).writerows([name, 0, -1] for name in names)
    table = benchbench.filter_file(doubler, tmp_path / "in.csv", tmp_path / "out.csv")
    assert list(table["series_id"]) == names
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["series_id"] for row in rows] == ["'" + name for name in names[:4]] + names[4:]
    assert {row["state_1"] for row in rows} == {"-2.0"}


@pytest.mark.parametrize("names", [("step", "x"), ("x", "x_lower"), ("regime_1", "x")])
def test_state_names_that_would_clash_are_numbered(names):
    assert state_columns(names) == ["state_1", "state_2"]


def test_filter_never_writes_over_or_among_its_inputs(ridge_file, ridge, tmp_path):
    source = tmp_path / "in.csv"
    source.write_text(HEADER + "a,1,2\n")
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for out in (source, tmp_path / "soft", tmp_path / "hard", ridge_file):
        with pytest.raises(InputError, match="also read"):
            benchbench.filter_file(ridge_file, source, out, method=ridge)
    with pytest.raises(InputError, match="would be read as a series"):
        benchbench.filter_file(ridge_file, tmp_path, tmp_path / "out.csv", method=ridge)
    with pytest.raises(InputError, match="is a folder"):
        benchbench.filter_file(ridge_file, source, tmp_path, method=ridge)
    assert source.read_text() == HEADER + "a,1,2\n"


def test_other_column_names_are_mapped_in_order(doubler, tmp_path):
    (tmp_path / "in.csv").write_text("u,v\n1,2\n")
    with pytest.raises(InputError, match="no column named 'observation_1'"):
        benchbench.filter_file(doubler, tmp_path / "in.csv")
    with pytest.raises(InputError, match="the model needs 2"):
        benchbench.filter_file(doubler, tmp_path / "in.csv", data=DataOptions(None, ["v"]))
    table = benchbench.filter_file(doubler, tmp_path / "in.csv", data=DataOptions(None, ["v", "u"]))
    assert list(table.iloc[0, :3]) == ["in", 0, 4]


def test_lists_arrays_tensors_and_frames_filter_alike(doubler):
    values = [[1.0, 0.0], [None, 0.0], [3.0, 0.0]]
    array = np.array(values, float)
    frame = pd.DataFrame({"Observation 2": array[:, 1], "observation_1": array[:, 0]})
    for given in (values, array, array[None], torch.tensor(array), frame):
        assert doubler.filter(given).mean.tolist() == [[[2.0], [2.0], [6.0]]]


@pytest.mark.parametrize(
    "given", [[1, 2], [[1, 2, 3]], [[1, 2], [3]], [["a", 1]], [[np.inf, 1]], []]
)
def test_unusable_observations_are_refused(doubler, given):
    with pytest.raises(InputError, match="observations"):
        doubler.filter(given)


def test_filtering_leaves_the_callers_generators_alone(doubler):
    def draws(between):
        random.seed(5), np.random.seed(5), torch.manual_seed(5)
        between()
        return random.random(), np.random.rand(), torch.rand(1).item()

    assert draws(lambda: doubler.filter([[1, 2]])) == draws(lambda: None)


def test_a_stream_takes_plain_values_and_fills_gaps_as_filter_does(doubler):
    steps = [None, [1, 0], np.array([np.nan, 0]), torch.tensor([3.0, 0]), [[None, 1]]]
    stream = doubler.stream()
    assert [stream.step(step).mean.item() for step in steps] == [0, 2, 2, 6, 6]
    with pytest.raises(InputError, match="has 1 series"):
        stream.step([[1, 2], [3, 4]])


def test_a_method_with_no_stream_says_so(ridge_file, ridge):
    with pytest.raises(InputError, match="cannot be stepped"):
        benchbench.load_model(ridge_file, ridge).stream()
