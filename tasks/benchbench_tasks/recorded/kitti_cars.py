"""The task `kitti_cars`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from benchbench import Layout, RecordedTask, Sample, Source
from benchbench_tasks.recorded.base import listed
from benchbench_tasks.recorded.batches import batch, with_regimes

LABELS = "evaluation/KITTI/data/gt/label_02"
DETECTIONS = "data/detections/2D/rrc/training/Car"
STEP, SHORTEST, LONGEST = 0.1, 20, 100
LEAST_SCORE, LEAST_OVERLAP = 0.1, 0.5
BOX = ["left", "top", "right", "bottom"]
LABEL_COLUMNS = [
    *("frame", "track", "type", "truncation", "occlusion", "alpha", *BOX),
    *("height", "width", "length", "x", "y", "z", "yaw"),
]


class KITTICars(RecordedTask):
    """Where another car is and how it moves, from a detector's box in a camera's image.

    **Columns.** The observations are the box's centre column and bottom row in pixels, and the
    logs of its width and height. The states are x (to the right) and z (ahead) in m, and their
    rates in m/s, with scales of 1 m and 1 m/s. The true regimes are the labels' four levels of
    occlusion: visible, partly hidden, largely hidden and unknown. The camera's focal length is
    about 721.5 pixels, and its centre column 609.6. Drives 14 to 16 have narrower images, and their
    focal length seems 2% shorter.

    **Derivation.** A step is a frame, 0.1 s. Detections that score 0.1 or more are matched one to
    one with the labelled cars and vans that they overlap by half or more, as intersection over
    union. A step with no match is missing, as 8% are. A rate is a centred difference, or one-sided
    at a track's ends. A track is cut into series of 20 to 100 steps, each of which starts at a
    detection. The groups are the 20 drives that have such a track.

    **What makes it hard.** Distance shows only through perspective, cars differ in size, and
    occlusion distorts or removes the box. Motion is relative to a camera that itself moves and
    turns. Two things make it easier than real tracking: the truth does the matching, and the
    detector was probably trained on these drives.

    **Source and citation.** Geiger, Lenz and Urtasun, *Are we ready for Autonomous Driving?*, CVPR
    2012. The tracking labels, and the boxes of the RRC detector, come from a third party's copy:
    github.com/wangxiyang2022/DeepFusionMOT. **Terms.** Non-commercial. KITTI's terms are quoted
    elsewhere as CC BY-NC-SA 3.0, and we have not seen the original.
    """

    source = Source(
        "wangxiyang2022/DeepFusionMOT",
        "8f4e2d709753d374b0b55b19a631a0a6bf5af470",
        listed("kitti_cars"),
        "KITTI's terms are quoted as CC BY-NC-SA 3.0, whatever the licence of this copy's code. "
        "Cite Geiger, Lenz and Urtasun, Are we ready for Autonomous Driving?, CVPR 2012.",
        non_commercial=True,
    )
    data_layout = Layout(state_scales=(1.0, 1.0, 1.0, 1.0))
    observation_names = ("centre_column", "bottom_row", "log_width", "log_height")
    state_names = ("x", "z", "speed_x", "speed_z")
    physics_file = "kitti_cars.toml"
    shaped_methods = True

    def derive(self, folder: Path) -> list[Sample]:
        drives = sorted(Path(name).name for name in self.source.files if name.startswith(LABELS))
        cut = (
            [piece for track in _tracks(folder, drive) for piece in _pieces(*track)]
            for drive in drives
        )
        return [with_regimes(batch(pieces)) for pieces in cut if pieces]


def _tracks(folder: Path, drive: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each unbroken track's observations, and its states followed by its regimes."""
    labels = pd.read_csv(folder / LABELS / drive, sep=r"\s+", names=LABEL_COLUMNS)
    labels = labels[labels.type.isin(["Car", "Van"])].sort_values(["track", "frame"])
    detections = pd.read_csv(folder / DETECTIONS / drive, names=["frame", *BOX, "score"])
    left, top, right, bottom = _matched(labels, detections[detections.score >= LEAST_SCORE]).T
    seen = np.stack([(left + right) / 2, bottom, np.log(right - left), np.log(bottom - top)], 1)
    places, occlusion = labels[["x", "z"]].to_numpy(), labels[["occlusion"]].to_numpy()
    breaks = np.flatnonzero((np.diff(labels.track) != 0) | (np.diff(labels.frame) != 1)) + 1
    for rows in np.split(np.arange(len(labels)), breaks):
        if len(rows) >= SHORTEST:
            velocity = np.gradient(places[rows], STEP, axis=0)
            yield seen[rows], np.hstack([places[rows], velocity, occlusion[rows]])


def _matched(labels: pd.DataFrame, detections: pd.DataFrame) -> np.ndarray:
    """Return the detected box of each label, or NaN. A detection serves one label at most."""
    labelled, detected = labels[BOX].to_numpy(float), detections[BOX].to_numpy(float)
    boxes, candidates = np.full_like(labelled, np.nan), detections.groupby("frame").indices
    for frame, rows in labels.groupby("frame").indices.items():
        found = detected[candidates.get(frame, [])]
        overlaps = _overlaps(labelled[rows], found)
        overlaps[overlaps < LEAST_OVERLAP] = 0
        label, detection = linear_sum_assignment(overlaps, maximize=True)
        good = overlaps[label, detection] > 0
        boxes[rows[label[good]]] = found[detection[good]]
    return boxes


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The intersection over the union, of each box in `first` with each in `second`."""

    def area(top_left: np.ndarray, bottom_right: np.ndarray) -> np.ndarray:
        return (bottom_right - top_left).clip(min=0).prod(-1)

    a, b = first[:, None], second[None]
    shared = area(np.maximum(a[..., :2], b[..., :2]), np.minimum(a[..., 2:], b[..., 2:]))
    return shared / (area(a[..., :2], a[..., 2:]) + area(b[..., :2], b[..., 2:]) - shared)


def _pieces(seen: np.ndarray, states: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut a track into series that each start at a detection."""
    end = 0
    for start in np.flatnonzero(~np.isnan(seen[:, 0])).tolist():
        if end <= start <= len(seen) - SHORTEST:
            end = start + LONGEST
            yield seen[start:end], states[start:end]
