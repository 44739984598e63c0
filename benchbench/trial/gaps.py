"""Missing values, for methods that cannot take them."""

from torch import Tensor

from benchbench.contracts.gaps import hold_last, interpolate_gaps

fill_states = interpolate_gaps


def fill_gaps(observations: Tensor) -> Tensor:
    """Hold the last value. Before any is seen that is 0, since a later one would look ahead."""
    return hold_last(observations, observations.new_zeros(()))
