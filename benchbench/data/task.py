"""A user's recordings as a task."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import torch

from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Split, Task
from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.options import DataOptions
from benchbench.data.recordings import Recordings, file_title, read_recordings
from benchbench.errors import InputError
from benchbench.seeds import derive_seed

FEWEST_SERIES = 4
FEWEST_WINDOWS = 6
STRETCH = 2 / 3
"""The share of the windows that one repeat uses.

Splits in time order can differ only by sliding along the recording. With much more than this,
the repeats' test windows overlap so far that the corrected t-test understates their spread.
"""


@dataclass(frozen=True)
class _Piece:
    """A whole series, or window `number` of the `count` that a recording is cut into."""

    values: np.ndarray
    recording: int
    number: int = 0
    count: int = 1


class DataTask(Task):
    """Fixed data, split 50/25/25 afresh for each seed.

    `name` ends in a hash of the numbers, so that two files with one name are two tasks.
    """

    resplits = True

    def __init__(self, title: str, recordings: Recordings, options: DataOptions) -> None:
        self.observation_names = recordings.observation_names
        self.state_names = recordings.state_names
        self.series_column, self.window = options.series_column, options.window
        # Sorted, so that the order of the rows in the file decides nothing.
        ordered = [recordings.series[name] for name in sorted(recordings.series)]
        self._pieces = [
            piece
            for index, values in enumerate(ordered)
            for piece in _cut(values, index, self.window)
        ]
        shape = [len(self.observation_names), [values.shape for values in ordered]]
        digest = hashlib.sha256(json.dumps([self.version, self.window, shape]).encode())
        for values in ordered:
            # NaN and zero each have more than one bit pattern.
            digest.update(np.nan_to_num(values + np.float32(0), nan=np.inf).astype("<f4").tobytes())
        self.fingerprint = digest.hexdigest()[:16]
        self.name = f"{title}-{self.fingerprint[:8]}"

    @classmethod
    def read(cls, path: str | PathLike[str], options: DataOptions) -> DataTask:
        """Read `path`, and refuse data that cannot be split or learned from."""
        path = Path(path)
        recordings = read_recordings(path, Request(options))
        _check_size(path, recordings, options.window)
        seen = np.any([~np.isnan(values).all(0) for values in recordings.series.values()], axis=0)
        for name, has_values in zip(recordings.observation_names, seen, strict=False):
            if not has_values:
                raise InputError(
                    f"{path}: {name} is missing in every row. "
                    "Remove it, or name the other columns with --observation-columns."
                )
        return cls(file_title(path), recordings, options)

    def draw(self, split: Split, seed: int, protocol: Protocol) -> Sample:
        order = self._order(seed)
        if self.window:
            size = round(STRETCH * len(order))
            start = derive_seed(seed, "stretch") % (len(order) - size + 1)
            order = order[start : start + size]
        quarter = _quarter(order)
        parts = {
            "train": order[: -2 * quarter],
            "validation": order[-2 * quarter : -quarter],
            "test": order[-quarter:],
        }
        return self._sample(parts[split], split, protocol)

    def hold_out(self, seed: int, protocol: Protocol) -> tuple[Sample, Sample]:
        """Split all the data 75/25 into training and validation, for a model that is not tested."""
        order = self._order(seed)
        quarter = _quarter(order)
        return (
            self._sample(order[:-quarter], "train", protocol),
            self._sample(order[-quarter:], "validation", protocol),
        )

    def _order(self, seed: int) -> list[_Piece]:
        """Shuffle the recordings, and keep each one's windows in time order and evenly spread."""
        offsets = [
            derive_seed(seed, "order", recording) / 2**63
            for recording in range(self._pieces[-1].recording + 1)
        ]
        return sorted(self._pieces, key=lambda p: (p.number + offsets[p.recording]) / p.count)

    def _sample(self, pieces: list[_Piece], split: Split, protocol: Protocol) -> Sample:
        if protocol.quick:
            most = getattr(protocol, f"{split}_series")
            pieces = pieces[-most:] if split == "train" else pieces[:most]
        return Sample(stack([piece.values for piece in pieces], len(self.observation_names)))


def stack(recordings: Sequence[np.ndarray], observed: int) -> Series:
    """Pad `[time, column]` arrays to one length. The first `observed` columns are observations."""
    lengths = [len(values) for values in recordings]
    padded = np.empty((len(lengths), max(lengths), recordings[0].shape[1]), np.float32)
    for row, values in zip(padded, recordings, strict=True):
        row[: len(values)] = values
        row[len(values) :, :observed] = np.nan
        row[len(values) :, observed:] = values[-1, observed:]
    return Series(
        torch.from_numpy(padded[..., :observed].copy()),
        torch.from_numpy(padded[..., observed:].copy()),
        torch.tensor(lengths) if len(set(lengths)) > 1 else None,
    )


def _quarter(pieces: list[_Piece]) -> int:
    return (len(pieces) + 1) // 4


def _starts(length: int, window: int | None) -> range:
    """Where the windows begin. A last window of one step has no dynamics, and is left out."""
    return range(0, max(length - 1, 1), window or length)


def _cut(values: np.ndarray, recording: int, window: int | None) -> list[_Piece]:
    starts = _starts(len(values), window)
    return [
        _Piece(values[start : start + starts.step], recording, number, len(starts))
        for number, start in enumerate(starts)
    ]


def _check_size(path: Path, recordings: Recordings, window: int | None) -> None:
    lengths = [len(values) for values in recordings.series.values()]
    count = sum(len(_starts(length, window)) for length in lengths)
    if window and count < FEWEST_WINDOWS:
        raise InputError(
            f"{path}: --window {window} gives too few series: {count}, where splitting in time "
            f"order needs {FEWEST_WINDOWS}. Use a shorter window."
        )
    if count < FEWEST_SERIES:
        raise InputError(
            f"{path} has too few series: {count}, where splitting into training, validation and "
            f"test needs {FEWEST_SERIES}. Cut long recordings with --window STEPS, or name the "
            "column that tells the series apart with --series-column."
        )
    if max(lengths) < 2:
        raise InputError(
            f"{path}: every series has one step, so there are no dynamics to learn. "
            "The series column must give all rows of a series the same name."
        )
    longest = min(max(lengths), window or max(lengths))
    padded = count * longest * len(recordings.observation_names + recordings.state_names)
    limits.check_limit(
        path,
        padded,
        limits.MAX_PADDED_VALUES,
        "values, with every series padded to the longest,",
        "Cut the long ones with --window STEPS.",
    )


def refuse_unused_options(options: DataOptions | None, tasks: list[Task]) -> None:
    """Refuse flags such as --window when no task is a file, where they would do nothing."""
    if options not in (None, DataOptions()) and not any(isinstance(t, DataTask) for t in tasks):
        raise InputError("the flags for reading a data file do not apply to a simulated task.")
