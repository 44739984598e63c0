"""The suite's version and its tasks, for a leaderboard that imports no task.

A test holds `TASKS` equal to the tasks' classes.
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
        labels=_SHAPED._replace(
            caveat="six trials of two people, and five exercises occur in one trial only"
        ),
    ),
    "river_flow": SuiteTask(10, labels=_SEALED),
    "piano_tempo": SuiteTask(10, labels=_SEALED),
    "batch_dryer": SuiteTask(10, labels=_SEALED),
    "volatility": SuiteTask(10, labels=_SEALED),
    "ecg_waves": SuiteTask(10, labels=_SEALED),
}

WITH_PHYSICS = ("radar", "imu_tilt", "uwb_tracking", "battery_soc", "kitti_cars", "woods_robot")
OUTSIDE = ("lorenz",)
"""Built in, but in no ranking over tasks."""

SUITE_1_STEPS = {"gait": 51} | dict.fromkeys(
    ("imu_tilt", "uwb_tracking", "emg_grip", "place_cells", "battery_soc"), 100
)
"""The length of a recorded series, for rows that have no `test_steps`."""
