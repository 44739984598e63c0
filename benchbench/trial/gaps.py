"""Missing observations, for methods that cannot take them."""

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
