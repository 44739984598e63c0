import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import benchbench
from benchbench.cli import main
from benchbench.speed import streams

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "models" / "format_3"
PEER = """
import time

def start():
    time.spent += 1000
    def step(row, stamp):
        assert row.keys() >= {"push", "observation_1"} and stamp > 0
        time.spent += 3e-6
    return step

def broken():
    return lambda row, stamp: row["absent"]
"""


@pytest.fixture
def speed(tmp_path, monkeypatch):
    """Runs the command on a clock that moves only when the peer says so."""
    monkeypatch.chdir(tmp_path)
    Path("peer.py").write_text(PEER)
    monkeypatch.setattr(streams, "_MOST_ROWS", 10)
    monkeypatch.setattr(streams.time, "spent", 0.0, raising=False)
    monkeypatch.setattr(streams.time, "process_time", lambda: streams.time.spent)
    return lambda model, *flags: main(["speed", "--model", f"{STORED / model}.model", *flags])


def test_a_peer_gets_the_models_rows_and_is_timed_without_its_start(speed, capsys):
    log = str(STORED / "driven.csv")
    assert speed("driven-kalman", "--task", log, "--beside", "peer.py:start", "--json") == 0
    expected = {"kalman, given lists": 0, "kalman, given dicts": 0, "peer.py:start": 3}
    assert json.loads(capsys.readouterr().out) == pytest.approx(expected, abs=1e-3)


def test_a_tasks_rows_can_be_timed(speed, capsys):
    assert speed("switching-linear", "--task", "markov") == 0
    assert "linear, given dicts" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--model needs --task"),
        (["--task", "markov"], "other columns"),
        (["--task", str(STORED / "driven.csv"), "--beside", "peer.py"], "FILE.py:NAME"),
        (["--task", str(STORED / "driven.csv"), "--beside", "peer.py:strat"], "mean 'start'"),
        (["--task", str(STORED / "driven.csv"), "--beside", "peer.py:broken"], "KeyError"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(speed, capsys, flags, message):
    assert speed("driven-kalman", *flags) == 2
    assert message in capsys.readouterr().err


def test_the_example_in_filterpy_follows_the_walk_throughs_car(tmp_path):
    benchbench.write_example(tmp_path / "car.csv", name="car")
    log = pd.read_csv(tmp_path / "car.csv").rename(columns=lambda name: name.split()[0])
    car_filter, misses = runpy.run_path(ROOT / "examples" / "filterpy_car.py")["CarFilter"], []
    for _, drive in log.groupby("series_id"):
        track = np.array(list(map(car_filter(), drive.to_dict("records"))))
        misses.append((track[:, :2] - drive[["gps_east", "gps_north"]])[50:].dropna())
    # The fixes have a noise of 3 m, so a right track lies about that far from them.
    assert np.median([np.sqrt(np.mean(np.square(miss))) for miss in misses]) < 3.5
