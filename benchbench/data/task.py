"""A user's recordings as a task."""

import hashlib
import json
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from benchbench.contracts.folds import FEWEST_GROUPS, Division, hold_out
from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Task
from benchbench.data.clock import on_clock
from benchbench.data.columns import Request
from benchbench.data.equations import warn_of_time_step, with_equations, without_hidden
from benchbench.data.labels import joined_by_time, numbered
from benchbench.data.options import DataOptions
from benchbench.data.pieces import Group, cut_into_groups
from benchbench.data.quaternions import find_quaternions, warn_of_quaternions, with_continuous_signs
from benchbench.data.reading import Reading
from benchbench.data.recordings import Recordings
from benchbench.data.reference import read_with_reference
from benchbench.data.sources import read_recordings, title
from benchbench.data.suspicions import warn_of_constant_states, warn_of_suspicions
from benchbench.data.tolerances import without_failures
from benchbench.data.wild_states import without_wild_states
from benchbench.equations.equations import Physics
from benchbench.errors import InputError, warn

METHODS_WITH_PHYSICS = "Those that do include auto_physics, rlkf and ekf."
_IF_ANY = (
    "applied_scales",
    "state_bounds",
    "soft_bounds",
    "observation_quaternions",
    "state_quaternions",
)
"""These parts of a layout enter a task's hash only if they are set, so stored rows stay valid."""


class DataTask(GroupedTask):
    """A user's data. `name` ends in a hash, so that two files with one name are two tasks."""

    version = "2"
    label_names: tuple[str, ...] = ()
    """What the numbers of its samples' regimes stand for."""

    def __init__(self, title: str, recordings: Recordings, options: DataOptions) -> None:
        self.observation_names = recordings.observation_names + recordings.control_names
        self.state_names = recordings.state_names
        quaternions = find_quaternions(recordings, options)
        recordings = with_continuous_signs(recordings, quaternions)
        self.reading = Reading.of(recordings, options)
        self.data_layout = self.reading.layout
        angles = self.reading.angle_columns(len(self.observation_names))
        # A reference's states were looked at before they were interpolated.
        warn_of_suspicions(recordings, angles, training=True, states=options.reference is None)
        warn_of_constant_states(recordings, sum(quaternions, ()))
        warn_of_quaternions(recordings, quaternions)
        observed = len(self.observation_names) + self.data_layout.elapsed
        self._physics: Physics | None = options.physics
        if self._physics:
            warn_of_time_step(self._physics, self.reading, recordings.where)
        steps = on_clock(recordings, self.reading.clock)
        steps, tolerances = without_failures(steps, self.data_layout)
        self.reading = replace(self.reading, tolerances=tolerances)
        groups, self.groups_are_stretches = cut_into_groups(steps, options)

        def batch(group: Group) -> Series:
            series = stack([self.reading.centred(piece.values) for piece in group], observed)
            return replace(series, first_rows=torch.tensor([piece.first_row for piece in group]))

        def stacked(true_states: bool) -> list[Series]:
            count = len(self.state_names)
            kept = ([p for p in group if p.has_states(count) == true_states] for group in groups)
            return [batch(group) for group in kept if group]

        self.groups, self.unscored = stacked(True), stacked(False)
        """The groups that have true states, and those that only equations can learn from."""

        if recordings.labels:
            self._label(recordings, steps)

        shapes = [[piece.values.shape for piece in group] for group in groups]
        layout = {k: v for k, v in asdict(self.data_layout).items() if v or k not in _IF_ANY}
        facts = [self.version, observed, shapes, layout]
        digest = hashlib.sha256(json.dumps(facts).encode())
        for values in (piece.values for group in groups for piece in group):
            # NaN and zero each have more than one bit pattern.
            same = np.nan_to_num(self.reading.centred(values) + np.float32(0), nan=np.inf)
            digest.update(same.astype("<f4").tobytes())
        for regimes in self._regimes:
            digest.update(regimes.numpy().astype("<i8").tobytes())
        self.fingerprint = digest.hexdigest()[:16]
        self.name = f"{title}-{self.fingerprint[:8]}"

    def _label(self, recordings: Recordings, steps: Recordings) -> None:
        """Give each group its regimes. `steps` also has the absent ticks of a regular clock."""
        labels = recordings.labels
        if recordings.times:
            before, after = ({n: t.ticks for n, t in r.times.items()} for r in (recordings, steps))
            labels = joined_by_time(labels, before, after)
        # This lays the rows out as `Series.first_rows` numbers them.
        rows = np.concatenate([
            np.append(labels.get(name, np.full(len(values), "", object)), "")
            for name, values in sorted(steps.series.items())
        ])  # fmt: skip
        each = []
        for group in self.groups + self.unscored:
            assert group.first_rows is not None
            places = (group.first_rows[:, None] + torch.arange(group.mask.shape[1])).numpy()
            each.append(np.where(group.mask.numpy(), rows.take(places, mode="clip"), ""))
        self.label_names, numbers = numbered(np.concatenate(each, None), recordings.where)
        self._regimes = [torch.from_numpy(np.vectorize(numbers.get)(own)) for own in each]

    def physics(self) -> Physics | None:
        return self._physics

    def division(self, seed: int, repeat: int | None) -> Division:
        if len(self.groups) < FEWEST_GROUPS:
            raise InputError(
                f"{self.name} has true states in {len(self.groups)} of its series or stretches, "
                f"and comparing methods needs them in {FEWEST_GROUPS}. `benchbench fit` needs none."
            )
        return super().division(seed, repeat)

    def hold_out_all(self, seed: int, protocol: Protocol) -> tuple[Sample, Sample]:
        """As `hold_out`, with the unscored groups too. Scored ones validate, if there are two."""
        if not self.unscored:
            return self.hold_out(seed, protocol)
        whole = copy(self)
        whole.groups = self.groups + self.unscored
        numbers, scored = list(range(len(whole.groups))), len(self.groups)
        parts = hold_out(numbers[:scored] if scored > 1 else numbers[scored:], seed)
        parts = replace(parts, train=[n for n in numbers if n not in parts.validation])
        return whole.gather(parts, "train", protocol), whole.gather(parts, "validation", protocol)


def load_task(source: Any, options: DataOptions | None = None) -> DataTask:
    """Read a path or data in Python, and refuse what cannot be split or learned from."""
    options = with_equations(options or DataOptions())
    if options.reference is None:
        recordings = without_wild_states(read_recordings(source, Request(options)))
    else:
        recordings = read_with_reference(source, options)
    if options.physics:
        recordings, options = without_hidden(recordings, options)
    if options.regime_column is not None and not recordings.labels:
        raise InputError(
            f"{recordings.where} has no column named {options.regime_column!r}. --regime-column "
            "needs the name of the column that labels the regimes."
        )
    for name in np.array(recordings.names)[np.isnan(recordings.stacked()).all(0)][:1]:
        role = "state" if name in recordings.state_names else "observation"
        raise InputError(
            f"{recordings.where}: {name} is missing in every row. "
            f"Remove it, or name the other columns with --{role}-columns."
            + " With no true states, give the equations with --physics."
            * (role == "state")
        )
    return DataTask(title(source), recordings, options)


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


def refuse_unused_options(options: DataOptions | None, tasks: list[Task]) -> None:
    """Refuse flags such as --window when no task is a file, where they would do nothing."""
    given = options is not None and (
        options.reference is not None or bool(options.merge) or options != DataOptions()
    )
    if given and not any(isinstance(t, DataTask) for t in tasks):
        raise InputError(
            "the flags for reading a data file do not apply to a simulated task or a recorded one."
        )


def check_for_comparing(tasks: list[Task], methods: Collection[type[Method]]) -> None:
    """Refuse files on which `run` could score nothing, and warn of equations that nothing uses."""
    for task in (task for task in tasks if isinstance(task, DataTask)):
        task.division(0, None)
        if task.physics() and not any(method.uses_physics for method in methods):
            warn(f"none of these methods uses the equations. {METHODS_WITH_PHYSICS}")
