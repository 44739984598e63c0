"""Missing values, for methods that cannot take them."""

import torch
from torch import Tensor


def fill_gaps(observations: Tensor) -> Tensor:
    """Replace each NaN in `[series, time, dimension]` by the last value seen in its dimension.

    Before any is seen the value is 0, since a later one would be a look ahead.
    """
    steps = torch.arange(observations.shape[1], device=observations.device)[:, None]
    last_seen = torch.where(observations.isnan(), 0, steps).cummax(1).values
    filled = observations.gather(1, last_seen)
    return filled.masked_fill(filled.isnan(), 0.0)


def fill_states(states: Tensor) -> Tensor:
    """Join the measured states of each series by straight lines, and hold the first and last.

    A series in which a state was never measured gets that state's mean over the others.
    """
    missing, count = states.isnan(), states.shape[1]
    steps = torch.arange(count, device=states.device)[:, None]
    before = torch.where(missing, -1, steps).cummax(1).values
    after = torch.where(missing, count, steps).flip(1).cummin(1).values.flip(1)
    before, after = (
        torch.where(before < 0, after, before),
        torch.where(after < count, after, before),
    )
    low, high = (states.gather(1, ends.clamp(0, count - 1)) for ends in (before, after))
    filled = low + (high - low) * (steps - before) / (after - before).clamp(min=1)
    return torch.where(filled.isnan(), states.nanmean((0, 1)).nan_to_num(), filled)
