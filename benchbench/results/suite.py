"""The suite's version, tasks and baselines, for a leaderboard that imports no task or method.

Tests hold these tables equal to what the tasks and methods say of themselves.
"""

from typing import NamedTuple

SUITE_VERSION = 3
"""Raise it when the suite's tasks or rules change, or the framework changes a stored score."""


class Labels(NamedTuple):
    """The attributes of `Task` that a leaderboard shows. Each is also a column of a row."""

    sealed: bool = False
    shaped_methods: bool = False
    caveat: str = ""


class SuiteTask(NamedTuple):
    """How the suite runs a task."""

    repeats: int
    sizes: dict[str, int] = {}
    """Those that differ from the defaults of `Protocol`."""
    labels: Labels = Labels()
    """For rows of suite 1, which hold none."""
    version: str = "1"


_SMALLER = {"train_series": 400, "validation_series": 200, "test_series": 200}
_SHAPED, _SEALED = Labels(shaped_methods=True), Labels(sealed=True)

TASKS = {
    "markov": SuiteTask(20),
    "polya": SuiteTask(20),
    "racetrack": SuiteTask(20, _SMALLER),
    "durations": SuiteTask(20, _SMALLER),
    "radar": SuiteTask(20, _SMALLER),
    "gait": SuiteTask(10, labels=_SHAPED._replace(caveat="38 s of one person")),
    "imu_tilt": SuiteTask(10, labels=_SHAPED),
    "uwb_tracking": SuiteTask(10, labels=_SHAPED, version="2"),
    "emg_grip": SuiteTask(10, labels=_SHAPED),
    "place_cells": SuiteTask(10, labels=_SHAPED),
    "battery_soc": SuiteTask(10, labels=_SHAPED),
    "kitti_cars": SuiteTask(10, labels=_SHAPED),
    "woods_robot": SuiteTask(10, labels=_SHAPED._replace(caveat="one run in one room")),
    "walk_phases": SuiteTask(10, labels=_SHAPED),
    "exercises": SuiteTask(
        10,
        labels=_SHAPED._replace(caveat="six trials of two people, and some exercises in one only"),
    ),
    "river_flow": SuiteTask(10, labels=_SEALED),
    "piano_tempo": SuiteTask(10, labels=_SEALED),
    "batch_dryer": SuiteTask(10, labels=_SEALED),
    "volatility": SuiteTask(10, labels=_SEALED),
    "ecg_waves": SuiteTask(10, labels=_SEALED),
}

WITH_PHYSICS = ("radar", "imu_tilt", "uwb_tracking", "battery_soc", "kitti_cars", "woods_robot")
PUBLISHED_BEFORE = ("batch_dryer", "piano_tempo", "river_flow", "volatility")
"""The sealed tasks whose results suite 2 published, so that they are not wholly unseen."""
OUTSIDE = ("lorenz",)
"""Built in, but in no ranking over tasks."""
REGIMES_LEFT_OUT = {
    "kitti_cars": "its labels are levels of occlusion, which do not change how a car moves"
}
"""The tasks whose true regimes are not dynamics, so that a method is not asked to find them."""

PAPERS_METHOD = "rlpf_lambda"
BASELINES = (
    *("linear", "kalman", "imm", "hmm", "boosting"),
    *("lstm", "lstm_plus", "transformer", "mamba", PAPERS_METHOD),
)
"""The methods of the suite that are not our own."""
ALL_BASELINES = (*BASELINES, "rlpf_mse", "dbpf", "madpf", "ekf", "ukf", "kalmannet")
"""With the paper's others, and those with physics. A claim goes against the strongest of these."""
TRAIN_ON_VALIDATION = ("auto", "auto_physics")

SUITE_1_STEPS = {"gait": 51} | dict.fromkeys(
    ("imu_tilt", "uwb_tracking", "emg_grip", "place_cells", "battery_soc"), 100
)
"""The length of a recorded series, for rows that have no `test_steps`."""
