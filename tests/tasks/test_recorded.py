"""The cards, and the real recordings where `BENCHBENCH_DATA` has them."""

import os
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat

import benchbench
from benchbench import Series
from benchbench.registry.resolve import resolve_task
from benchbench_tasks.recorded.base import bin_means, windows

DOCS = Path(__file__).parents[2] / "docs" / "tasks"
# Groups, series, steps, observations and states.
SHAPES = {
    "gait": (16, 74, 51, 3, 2),
    "imu_tilt": (12, 195, 100, 6, 3),
    "uwb_tracking": (8, 166, 100, 2, 4),
    "emg_grip": (10, 142, 100, 8, 1),
    "place_cells": (16, 112, 100, 23, 2),
    "battery_soc": (18, 112, 100, 3, 1),
    "kitti_cars": (20, 510, 100, 4, 4),
    "woods_robot": (21, 126, 100, 36, 3),
    "walk_phases": (13, 189, 100, 6, 1),
    "exercises": (6, 23, 97, 8, 4),
    "river_flow": (19, 438, 100, 3, 1),
    "piano_tempo": (59, 325, 100, 3, 1),
    "batch_dryer": (71, 71, 201, 6, 2),
    "volatility": (27, 99, 131, 2, 1),
    "ecg_waves": (13, 84, 250, 2, 2),
}
SIMULATED = ["racetrack", "durations", "radar", "markov", "polya"]
real = pytest.mark.skipif(not os.environ.get("BENCHBENCH_DATA"), reason="needs the recordings")


def test_every_recording_is_either_sealed_or_known_to_have_shaped_our_methods():
    tasks = {name: resolve_task(name).load() for name in benchbench.recording_sources()}
    assert set(tasks) == set(SHAPES)
    assert all(task.sealed != task.shaped_methods for task in tasks.values())
    sealed = {name for name, task in tasks.items() if task.sealed}
    assert sealed == {"river_flow", "piano_tempo", "batch_dryer", "volatility", "ecg_waves"}


def test_windows_do_not_overlap_and_step_over_unknown_states():
    states = np.arange(12.0)[:, None]
    states[4] = np.nan
    assert windows(states, states, 3).states[..., 0].tolist() == [[0, 1, 2], [5, 6, 7], [8, 9, 10]]
    means = bin_means(np.array([-1, 0, 0, 2, 3]), np.arange(5.0)[:, None], 3)
    np.testing.assert_equal(means[:, 0], [1.5, np.nan, 3])


@pytest.mark.parametrize("name", [*SHAPES, *SIMULATED])
def test_the_manual_has_each_card_as_the_command_prints_it(name):
    card = benchbench.card(name)
    assert all(f"**{part}" in card for part in ("Columns", "Derivation", "What", "Source", "Terms"))
    assert (DOCS / f"{name}.md").read_text("utf-8").startswith(card), "Run `make cards`."
    assert (DOCS / f"{name}.png").exists() == (name in SIMULATED)


@real
@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_the_real_recordings_give_the_stated_shapes_and_obey_their_physics(name):
    task = resolve_task(name).load()
    series = Series.join(task.groups)
    y, x = series.observations, series.states
    assert (len(task.groups), *y.shape, x.shape[-1]) == SHAPES[name]
    assert x.isfinite().float().mean() == pytest.approx(
        12269 / 12600 if name == "woods_robot" else 1
    )
    if name == "imu_tilt":  # gravity, on average, points the way that is called up
        torch.testing.assert_close(x.norm(dim=-1), torch.ones(x.shape[:2]))
        assert (y[..., :3] * x).sum(-1).mean() == pytest.approx(9.8, abs=0.15)
    if name == "uwb_tracking":
        assert (y - x[..., :2]).abs().nanmedian() < 0.5
        assert (x[..., :2].diff(dim=1) / 0.1 - x[:, 1:, 2:]).abs().median() < 0.1
    if name == "battery_soc":  # 10 s at 1 A is 0.096% of 2.9 Ah
        counted = 100 * 10 / 3600 / 2.9 * y[..., 2].sum(1)
        assert (x[:, -1, 0] - x[:, 0, 0] - counted).abs().max() < 1
    if name == "kitti_cars":  # a pinhole camera puts a car at the column f x / z
        column = 609.6 + 721.5 * x[..., 0] / x[..., 1]
        assert (y[..., 0] - column).abs().nanmedian() < 10 and y[:, 0].isfinite().all()
    if name == "woods_robot":  # its makers give the laser's range a deviation of 0.03 m
        log = loadmat(task.source.folder / "dataset2.mat", squeeze_me=True)
        laser = x[..., :2] + log["d"] * torch.stack([x[..., 2].cos(), x[..., 2].sin()], -1)
        ranges = (torch.tensor(log["l"]) - laser[..., None, :]).norm(dim=-1)
        assert (y[..., :17] - ranges).abs().nanmedian() < 0.03
    if name == "walk_phases":  # the right foot pitches forward while it swings
        swinging = torch.cat([group.regimes for group in task.load_groups()]) == 3
        assert x[swinging].mean() > 2.5 and x[~swinging].mean() < 0
    if name == "piano_tempo":  # a gap of one unit takes about a unit's time
        one_unit = torch.cat([group.regimes for group in task.load_groups()]) == 1
        assert (y[..., 0] - x[..., 0])[one_unit].median().abs() < 0.05
    if name == "volatility":  # the variance is that of the day's return, less the night's share
        assert 1 < (y[..., 0].square() / x[..., 0].exp()).nanmean() < 2
