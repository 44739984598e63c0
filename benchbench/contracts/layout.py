"""What the columns of the observations and the states are."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from benchbench.contracts.quaternions import Quaternion


class Angle(NamedTuple):
    """A column whose values wrap around."""

    column: int
    turn: float = 360.0
    """A full turn, in the column's unit."""
    centre: float = 0.0
    """Estimates lie within half a turn of this."""

    def nearest(self, differences: Tensor) -> Tensor:
        """Take whole turns out of `differences`, which leaves at most half a turn either way."""
        return differences - self.turn * (differences / self.turn).round()


class Bound(NamedTuple):
    """The limits of a state. None leaves that side open."""

    column: int
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Layout:
    """The observations are the measured columns, then the controls, then the elapsed time.

    A task declares angles and scales. A method never has to handle either: it gets each angle as
    a pair of columns and each state divided by its scale, and its estimates are turned back.
    """

    controls: int = 0
    """How many columns are known inputs, to condition on. Gaps in them are filled, unless the
    method has `accepts_missing_inputs`."""
    elapsed: bool = False
    """Whether the last column is the time since the last step."""
    observation_angles: tuple[Angle, ...] = ()
    state_angles: tuple[Angle, ...] = ()
    state_scales: tuple[float, ...] = ()
    """Each state's error is divided by its scale before it is squared. By default, by 1."""
    observation_pairs: tuple[int, ...] = ()
    """For a method: the columns that hold an angle's cosine. The next column holds its sine."""
    state_pairs: tuple[int, ...] = ()
    """The same for the states. Both are times the radius that keeps an arc in the angle's unit."""
    state_bounds: tuple[Bound, ...] = ()
    """Estimates and bands are kept inside these. Hidden states are numbered after the others."""
    observation_quaternions: tuple[Quaternion, ...] = ()
    """The columns w, x, y and z of each rotation. A method gets their ten products instead."""
    state_quaternions: tuple[Quaternion, ...] = ()
    applied_scales: tuple[float, ...] = ()
    """For a method: what each of its states has been divided by, if the task has scales."""
    soft_bounds: tuple[tuple[int, float], ...] = ()
    """The states whose bounds were only guessed, each with a margin. Such a bound gives way to an
    estimate that is clearly more than its margin beyond it."""

    @property
    def inputs(self) -> int:
        """How many of the last columns are known exactly, and are no part of the likelihood."""
        return self.controls + self.elapsed

    def split(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Part the measured columns from the known inputs."""
        measured = observations.shape[-1] - self.inputs
        return observations[..., :measured], observations[..., measured:]
