"""The contract of a task whose data are fixed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import torch

from benchbench.contracts.folds import FEWEST_GROUPS, Division, divide, hold_out
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Split, Task
from benchbench.errors import InputError


class GroupedTask(Task):
    """Fixed data, in groups that are held out whole: recordings, people or stretches of time."""

    resplits = True
    groups_are_stretches: bool = False
    """Whether the groups follow each other in time, so that neighbours may be alike."""

    def load_groups(self) -> Sequence[Series]:
        """Return each group's series. This runs once, in the user's process."""
        raise NotImplementedError(f"{type(self).__name__} needs `load_groups`.")

    @cached_property
    def groups(self) -> list[Series]:
        """The loaded groups. They travel to the workers with the task."""
        groups = [group for group in self.load_groups() if len(group)]
        if len(groups) < FEWEST_GROUPS:
            raise InputError(
                f"{type(self).__name__} has {len(groups)} groups, and needs {FEWEST_GROUPS}."
            )
        return groups

    def division(self, seed: int, repeat: int | None) -> Division:
        """Divide the groups for one repeat of a campaign, or with None, for its search."""
        return divide(len(self.groups), seed, repeat)

    def draw(self, split: Split, seed: int, protocol: Protocol) -> Sample:
        """Make a split of the first repeat of the campaign `seed`."""
        return self.gather(self.division(seed, 0), split, protocol)

    def hold_out(self, seed: int, protocol: Protocol) -> tuple[Sample, Sample]:
        """Split all groups 75/25 into training and validation, for a model that is not tested."""
        parts = hold_out(list(range(len(self.groups))), seed)
        return self.gather(parts, "train", protocol), self.gather(parts, "validation", protocol)

    def gather(self, division: Division, split: Split, protocol: Protocol) -> Sample:
        """Join the groups of one split. Only a quick protocol limits the number of series."""
        numbers = getattr(division, split)
        parts = [self.groups[number] for number in numbers]
        owners = torch.tensor(numbers).repeat_interleave(torch.tensor(list(map(len, parts))))
        series = replace(Series.join(parts), groups=owners)
        most = getattr(protocol, f"{split}_series")
        if protocol.quick and len(series) > most:
            series = series[torch.arange(most) * len(series) // most]
        return Sample(series)
