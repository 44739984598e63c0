"""A fixed linear map beside the regime networks, which then learn only what it leaves.

The paper's networks must build x_t ≈ x_{t-1} out of tanh units, and a recording's state often moves
by a hundredth of its range in a step. Their error in that identity is then larger than the motion.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from benchbench import Series

RIDGE = 1e-3
LEAST_RESIDUAL = 1e-3
"""In standard deviations. With no floor, an exact fit would leave the networks no effect."""
MOST_UNEXPLAINED = 0.2
"""A linear path must leave less than this share of the states' variance, as a geometric mean.

Where it leaves more, the states jump, and the regimes' own slices of their range start better.
"""


class LinearPath(nn.Module):
    """The mean is `slopes` x + `offset` + `reach` × the network's output, for every regime."""

    slopes: Tensor  # [output, input]
    offset: Tensor
    reach: Tensor

    def __init__(self, slopes: Tensor, offset: Tensor, reach: Tensor) -> None:
        super().__init__()
        for name, values in {"slopes": slopes, "offset": offset, "reach": reach}.items():
            self.register_buffer(name, values.float().contiguous())

    @staticmethod
    def fit(inputs: Tensor, outputs: Tensor, stable: bool = False) -> "LinearPath":
        """Regress each output on the rows where it is known. The reach is its residual's size.

        A `stable` map is shrunk until no eigenvalue exceeds 1, so that it cannot blow up in a gap.
        """
        x, y = inputs.double(), outputs.double()
        rows, known = pad(x, (0, 1), value=1.0), ~y.isnan()
        ridge = RIDGE * torch.eye(rows.shape[1], device=x.device)
        slopes = torch.stack(
            [
                torch.linalg.solve(rows[k].T @ rows[k] + ridge, rows[k].T @ column[k])[:-1]
                for column, k in zip(y.T, known.T, strict=True)
            ]
        )
        if stable:
            slopes = slopes / max(torch.linalg.eigvals(slopes.cpu()).abs().max().item(), 1.0)
        misses = y - x @ slopes.T
        offset = misses.nanmean(0).nan_to_num()
        residual = (misses - offset).square().nanmean(0).sqrt().nan_to_num(1.0)
        return LinearPath(slopes, offset, residual.clamp(min=LEAST_RESIDUAL))


def state_path(train: Series) -> LinearPath | None:
    """Fit standardised x_t to x_{t-1}. Give None if the states jump, as on the paper's tasks."""
    x, later = train.states, train.mask[:, 1:]
    if x.is_meta or not later.any():
        return None
    path = LinearPath.fit(x[:, :-1][later], x[:, 1:][later], stable=True)
    return path if path.reach.square().log().mean().exp() < MOST_UNEXPLAINED else None
