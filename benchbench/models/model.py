"""A fitted method, with what it takes to apply it to new data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.state import Unpacker
from benchbench.contracts.task import Task
from benchbench.data.options import DataOptions
from benchbench.data.reading import Reading
from benchbench.data.recordings import Recordings
from benchbench.data.task import stack
from benchbench.errors import InputError
from benchbench.export.folder import Export, export
from benchbench.files import PathName, write_output
from benchbench.frame.presentation import for_users
from benchbench.models import container
from benchbench.models.calling import blanked, each_part, guarded, joined, on_cpu
from benchbench.models.description import Description, contents
from benchbench.models.estimates import (
    estimate_columns,
    warn_where_lost,
    warn_where_pinned,
)
from benchbench.models.inputs import read_steps
from benchbench.models.stream import ModelStream
from benchbench.trial.calls import apply_method, seed_globals
from benchbench.trial.scores import validate


@dataclass(frozen=True)
class Model:
    """What `fit` and `load_model` return."""

    method: Method = field(repr=False)
    description: Description
    context: Context = field(repr=False)
    origin: tuple[Task, Sample] | None = field(default=None, repr=False)
    """The task and the validation series, while the model is fresh from `fit`. Never saved."""
    identity: str | None = field(default=None, repr=False, compare=False)
    """Of the file that it was loaded from. A saved stream names its model by this."""

    @property
    def reading(self) -> Reading:
        return self.description.reading

    @property
    def regime_names(self) -> tuple[str, ...]:
        """Of `Estimate.regime_probabilities`, in order. It is empty if they have only numbers."""
        return self.description.regime_names

    def filter(self, observations: Any, time: Any = None) -> Estimate:
        """Filter `[time, dimension]`, `[series, time, dimension]`, a list of series or a frame.

        NaN is a missing observation, and `time` gives an array's time stamps. The estimate's parts
        are `[series, time, ...]`, on the CPU, in time order. Past a series' end they are NaN.
        """
        return self._estimate(observations, time, smooth=False)

    def smooth(self, observations: Any, time: Any = None) -> Estimate:
        """Estimate each step from its whole series. It takes and returns what `filter` does."""
        return self._estimate(observations, time, smooth=True)

    def _estimate(self, observations: Any, time: Any, smooth: bool) -> Estimate:
        recordings = read_steps(self.description, observations, DataOptions(), time, smooth)
        apply = self.smooth_series if smooth else self.filter_series
        estimate = apply(recordings, list(recordings.series))
        if estimate.lost is not None:
            warn_where_lost(dict(zip(recordings.series, estimate.lost.bool().numpy(), strict=True)))
        if self.reading.bounds:
            columns = estimate_columns(estimate, self.description.state_names)
            warn_where_pinned(columns, self.description)
        return estimate

    def filter_series(self, recordings: Recordings, names: list[str]) -> Estimate:
        """Filter some of the series that `read_steps` gave."""
        padded, risks = self._padded(recordings, names)
        estimate = self.filter_padded(padded.observations, padded.lengths)
        estimate = for_users(estimate, self.reading, risks)
        return estimate if padded.lengths is None else blanked(estimate, padded.mask)

    def smooth_series(self, recordings: Recordings, names: list[str]) -> Estimate:
        """Smooth such series."""
        padded, risks = self._padded(recordings, names)
        estimate = self.smooth_padded(padded.observations, padded.mask.sum(1))
        return blanked(for_users(estimate, self.reading, risks), padded.mask)

    def _padded(self, recordings: Recordings, names: list[str]) -> tuple[Series, Tensor]:
        series = [self.reading.centred(recordings.series[name]) for name in names]
        risks = [torch.from_numpy(recordings.risks[name]) for name in names]
        return stack(series, series[0].shape[1]), pad_sequence(risks, batch_first=True)

    def filter_padded(self, observations: Tensor, lengths: Tensor | None = None) -> Estimate:
        """Filter series as a task draws them. Series i ends after `lengths[i]` steps."""
        return self._apply(observations, lengths, smooth=False)

    def smooth_padded(self, observations: Tensor, lengths: Tensor) -> Estimate:
        """Smooth those of one length at a time, since padding would count as evidence."""
        parts = [
            self._apply(observations[lengths == length, :length], None, smooth=True)
            for length in lengths.unique().tolist()
        ]
        order = lengths.argsort(stable=True).argsort()
        return each_part(joined(parts), lambda part: part[order])

    def _apply(self, observations: Tensor, lengths: Tensor | None, smooth: bool) -> Estimate:
        states = torch.zeros(*observations.shape[:2], len(self.description.true_names))
        doing = "smoothing" if smooth else "filtering"
        with guarded(f"{doing} with {self.description.method}", self.context.device):
            estimate = apply_method(self.method, observations, self.context, smooth)
            validate(estimate, Series(observations, states, lengths))
            return on_cpu(estimate)

    def stream(self, resume: PathName | None = None, lateness: float | None = None) -> ModelStream:
        """Start filtering one observation at a time, or `resume` from what a stream saved.

        With a `lateness`, in seconds, a step may be that much older than the latest, or share a
        stamp with another. It is then put in its place, and the steps after it are taken again.
        """
        stream = ModelStream(self.method, self.description, self.context, self.identity, lateness)
        return stream if resume is None else stream.resumed(resume)

    def export(self, folder: PathName, check: bool = True, prefix: str = "bb") -> Export:
        """Write the filter as C99. With `check`, and a compiler, compare the C with `stream`.

        The C's public names begin with `prefix`, so that several models can share a program.
        """
        return export(self, folder, check, prefix)

    def save(self, path: PathName) -> None:
        """Write the model file, once a copy made from its contents has given the same estimates."""
        write_output(path, self.encode())

    def encode(self) -> bytes:
        """Make the bytes of the model file."""
        with guarded(f"saving {self.description.method}"):
            document, tensors = contents(self.method, self.description)
            document |= {
                "identity": self.identity or container.identify(document, tensors),
                "versions": {name: version(name) for name in ("benchbench-filters", "torch")},
            }
            content = container.encode(document, tensors)
        if self.origin is not None:
            self._check_copy(document, tensors, self.origin[1].series.observations[:2, :10])
        return content

    def _check_copy(
        self, document: dict[str, Any], tensors: dict[str, Tensor], observations: Tensor
    ) -> None:
        kind = type(self.method)
        expected = for_users(self.filter_padded(observations), Reading()).mean
        try:
            copy = replace(self, method=restore(kind, document, tensors, self.context))
            found = for_users(copy.filter_padded(observations), Reading()).mean
            problem = (
                None if torch.allclose(found, expected, 1e-4, 1e-5) else "gives other estimates"
            )
        except Exception as error:
            problem = f"does not work ({error})"
        if problem:
            raise InputError(
                f"{kind.__name__} cannot be saved: a copy made from its state {problem}. Override "
                "get_state() and set_state(state, context) to carry all that `fit` learns."
            )


def restore(
    kind: type[Method], document: dict[str, Any], tensors: dict[str, Tensor], context: Context
) -> Method:
    """Build the fitted method that a model file's contents describe."""
    unpacker = Unpacker(kind, tensors, context.device)
    with guarded(f"restoring {kind.__name__}", context.device):
        seed_globals(context.seed, context.device)  # it may draw as it is built
        method = kind(**unpacker.unpack_all(document["config"]))
        method.set_state(unpacker.unpack_all(document["state"]), replace(context))
    return method
