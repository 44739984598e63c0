"""What the recorded tasks share: lists of files, averaging into steps, and windows."""

from pathlib import Path

import numpy as np
import torch

from benchbench import Series, Source

STRETCHES = 16
"""How many groups one long recording is cut into."""


def listed(task: str) -> dict[str, str]:
    """Read a task's list of files, as `sha256sum` writes it."""
    lines = Path(__file__).with_name(f"{task}.sha256").read_text("utf-8").splitlines()
    return {line[66:]: line[:64] for line in lines}


def paths(source: Source, folder: Path, ending: str) -> list[Path]:
    return [folder / name for name in sorted(source.files) if name.endswith(ending)]


def bin_means(bins: np.ndarray, values: np.ndarray, count: int, fewest: int = 1) -> np.ndarray:
    """Average the rows of `values` in bins 0 to `count` - 1. A bin with too few rows is NaN."""
    inside = (bins >= 0) & (bins < count)
    bins = bins[inside].astype(int)
    sizes = np.bincount(bins, minlength=count)[:, None]
    sums = np.stack([np.bincount(bins, column, count) for column in values[inside].T], 1)
    return np.where(sizes >= fewest, sums / np.maximum(sizes, 1), np.nan)


def windows(observations: np.ndarray, states: np.ndarray, length: int) -> Series:
    """Cut consecutive windows, stepping over any stretch in which a state is not known."""
    unknown = np.flatnonzero(np.isnan(states).any(1))
    runs = zip([0, *(unknown + 1)], [*unknown, len(states)], strict=True)
    starts = [start for first, end in runs for start in range(first, end - length + 1, length)]
    steps = np.array(starts, int)[:, None] + np.arange(length)
    return Series(torch.tensor(observations[steps]).float(), torch.tensor(states[steps]).float())


def stretches(series: Series) -> list[Series]:
    """Group windows that follow each other."""
    return [series[part] for part in torch.arange(len(series)).tensor_split(STRETCHES)]
