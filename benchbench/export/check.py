"""Compiling an exported folder, and comparing its demo with the model's stream."""

import os
import shlex
import shutil
import subprocess
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchbench.errors import DataWarning, RunError
from benchbench.export.frame import Fitted
from benchbench.export.source import Struct, usual_row
from benchbench.trial.scores import band

STEPS, RUNS = 120, 8
ROUNDING = 1e-4
"""As a share of how far a state's estimates and bands range. The networks work in float32."""


class Agreement(NamedTuple):
    """Both are means over the steps, as shares of a state's range, for the worst column."""

    difference: float
    allowed: float


def find_compiler() -> list[str] | None:
    """Take $CC, or else the first of the usual names that is installed."""
    options = (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"])
    return next((words for words in options if words and shutil.which(words[0])), None)


def build(compiler: Sequence[str], folder: Path, program: Path) -> None:
    sources = [folder / "filter.c", folder / "demo.c"]
    _run([*compiler, "-std=c99", "-DBB_CHECKED", *sources, "-lm", "-o", program])


def run_demo(program: Path, rows: np.ndarray, seed: int = 0) -> np.ndarray:
    """Give the means, the lower ends, the upper ends, the regimes' probabilities and `lost`."""
    text = "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).replace("nan", "")
    lines = _run([program, "--regimes", "--lost", "--seed", str(seed)], text).splitlines()
    return np.array([line.split(",") for line in lines], float)


def run_stream(model: Fitted, rows: np.ndarray) -> np.ndarray:
    """Give the same from Python."""
    stream, timed, lines = model.stream(), model.reading.clock is not None, []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for row in rows:
            time = row[0] if timed and not np.isnan(row[0]) else None
            estimate = stream.step(row[int(timed) :].copy(), time)
            ends = band(estimate) or [estimate.mean * np.nan] * 2
            lost = estimate.lost is not None and bool(estimate.lost)
            parts = (
                p for p in (estimate.mean, *ends, estimate.regime_probabilities) if p is not None
            )
            lines.append([*(x for part in parts for x in part[0, 0].tolist()), lost])
    return np.array(lines, float)


def compare(model: Fitted, program: Path, rows: np.ndarray, runs: int = RUNS) -> Agreement:
    """Measure how far the stream is from the C, and how far it may be.

    The C is run with several seeds. The stream should be like one more such run, so it may be three
    times as far from their middle as any is. With no randomness, that leaves only `ROUNDING`.
    """
    each = (run_demo(program, rows, seed) for seed in range(runs))
    every = np.array([run_stream(model, rows), *each])
    if (np.isnan(every[0]) != np.isnan(every[1])).any():
        return Agreement(np.inf, ROUNDING)
    shares = _as_shares(model, every)
    own, *others = (
        np.abs(run - np.median(np.delete(shares, [0, at], 0), 0)).mean(0)
        for at, run in enumerate(shares)
    )
    own = np.minimum(own, np.abs(shares[0] - shares[1]).mean(0))
    allowed = np.maximum(3 * np.max(others, 0), ROUNDING)
    worst = np.argmax(own / allowed)
    return Agreement(float(own[worst]), float(allowed[worst]))


def _as_shares(model: Fitted, runs: np.ndarray) -> np.ndarray:
    """Give `[run, step, column]` as distances from the first run, over each state's range.

    The regimes' probabilities and `lost` are shares already.
    """
    width = 3 * len(model.description.state_names)
    values = runs[..., :width].reshape(*runs.shape[:2], 3, -1).copy()
    ranges = np.nanmax(values[0], (0, 1)) - np.nanmin(values[0], (0, 1))
    offsets = np.array(model.reading.state_offsets, float)
    sizes = np.abs(values[0, :, 0] - np.pad(offsets, (0, len(ranges) - len(offsets)))).max(0)
    values[:, :, 1:] -= values[:, :, :1]  # a band's reach, which no whole turn of an angle changes
    values -= values[0]
    for angle in model.reading.layout.state_angles:
        turns = values[:, :, 0, angle.column] / angle.turn
        values[:, :, 0, angle.column] = (turns - turns.round()) * angle.turn
    # A state that hardly moves is still rounded by its size.
    shares = np.nan_to_num(values / (ranges + 1e-2 * sizes + 1e-30))
    return np.dstack([shares.reshape(*runs.shape[:2], -1), runs[..., width:]])


def made_up_rows(model: Fitted, frame: Struct, steps: int = STEPS, seed: int = 0) -> np.ndarray:
    """Make steps that wander about the training data's range, with gaps and a wild reading."""
    rng, clock = np.random.default_rng(seed), model.reading.clock
    inputs = model.description.input_names
    centre, spread = np.array(usual_row(frame.fields["method"]))[:, : len(inputs)]
    waves = np.sin(np.arange(steps)[:, None] / rng.uniform(8, 30, len(inputs)))
    waves += 0.05 * rng.standard_normal(waves.shape)
    waves[2 * steps // 3, 0] = 40
    waves[rng.random(waves.shape) < 0.1] = np.nan
    rows = (
        np.array(model.reading.observation_offsets[: len(inputs)] or 0.0) + centre + spread * waves
    )
    if clock is None:
        return rows
    ticks = 1 + (rng.random(steps) < 0.05) if clock.regular else rng.uniform(0.7, 1.3, steps)
    return np.column_stack([clock.step * ticks.cumsum(), rows])


def _run(command: list, given: str = "") -> str:
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise RunError(f"cannot run {command[0]}: {error.strerror}.") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed ({done.returncode}): {done.stderr.strip()[-2000:]}")
    return done.stdout
