"""Weighted ridge regression whose penalty on the hidden units is chosen by the evidence.

A regime that is linear thus stays linear, and one that bends gets as much freedom as it earns.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from benchbench_methods.em.features import Regression
from benchbench_methods.particles.limits import LIMITS

PENALTIES = tuple(10 ** (exponent / 2) for exponent in range(10, -9, -1))
LINEAR_PENALTY = 1e-3
# Each output is taken to have had one more residual of this size, so no regime's noise collapses.
PRIOR_RESIDUAL = 0.03
LEAST_SHARE = 1e-3
"""A point with less of its weight in a regime is left out of that regime's sums."""


class Fit(NamedTuple):
    weights: Tensor  # [regime, output, feature]
    scales: Tensor  # [regime, output]
    evidence: Tensor  # [regime], up to a constant for each point


def products(regressions: list[Regression], shares: Tensor) -> list[Tensor]:
    """For each regression, every regime's weighted sums of products of its table's columns."""
    sums: list[list[Tensor]] = [[] for _ in regressions]
    for share in shares:
        members = (share > LEAST_SHARE).nonzero()[:, 0]
        roots = share[members, None].sqrt().double()
        for regression, found in zip(regressions, sums, strict=True):
            rows = regression.precise.index_select(0, members).mul_(roots).numpy()
            found.append(torch.from_numpy(rows.T @ rows))  # numpy computes only one triangle
    return [torch.stack(found) for found in sums]


def solve(regression: Regression, sums: Tensor, straight: bool = False) -> Fit:
    """Fit each regime from its `sums`. With `straight`, the hidden units are all but unused."""
    linear, outputs = regression.linear, len(regression.columns)
    count = sums[:, 0, 0, None, None]
    square = sums[:, :linear, :linear] + LINEAR_PENALTY * torch.eye(linear, device="cpu")
    explained = torch.linalg.solve(square, sums[:, :linear, linear:])
    rest = sums[:, linear:, linear:] - sums[:, linear:, :linear] @ explained
    spectrum, basis = torch.linalg.eigh(rest[:, :-outputs, :-outputs])
    along = basis.mT @ rest[:, :-outputs, -outputs:]

    penalties = sums.new_tensor(PENALTIES[:1] if straight else PENALTIES)
    damped = spectrum.clamp(min=0)[:, None] + penalties[:, None]  # [regime, penalty, unit]
    squares = rest.diagonal(dim1=1, dim2=2)[:, None, -outputs:] - (1 / damped) @ along.square()
    variances = (squares.clamp(min=0) + PRIOR_RESIDUAL**2) / (count - linear).clamp(min=1e-3)
    variances = variances.clamp(LIMITS.least_scale**2, 4.0)
    complexity = (damped / penalties[:, None]).log().sum(-1, keepdim=True)
    complexity = complexity + linear * count.log1p()
    evidence, best = (-(count * variances.log() + complexity) / 2).max(1)

    hidden = basis @ (along / damped.mT.take_along_dim(best[:, None], 2))
    direct = explained[..., -outputs:] - explained[..., :-outputs] @ hidden
    scales = variances.take_along_dim(best[:, None], 1)[:, 0].sqrt()
    return Fit(torch.cat([direct, hidden], 1).mT, scales, evidence.sum(1))


def residuals(regression: Regression, fit: Fit) -> Tensor:
    """Each regime's residuals in units of its noise, `[regime, output, point]`."""
    regimes, outputs, _ = fit.weights.shape
    identity = torch.eye(outputs, device="cpu").expand(regimes, -1, -1)
    rows = (torch.cat([-fit.weights, identity], 2) / fit.scales[..., None]).float()
    return (rows.flatten(0, 1) @ regression.table.T).unflatten(0, (regimes, outputs))
