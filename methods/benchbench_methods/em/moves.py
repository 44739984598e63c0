"""Split, merge and drop moves, which carry EM out of local optima."""

import torch
from torch import Tensor
from torch.special import xlogy

from benchbench_methods.em.features import Points
from benchbench_methods.em.mixture import Mixture, pair_counts
from benchbench_methods.em.regression import Fit, products, residuals, solve

BY_LEVEL, BY_SLOPE, BY_PLACE, BY_NOISE = range(4)
SMOOTHING_STEPS = 7
PAIRS_AT_ONCE = 32


def _centred(values: Tensor, share: Tensor) -> Tensor:
    """Standardise `[..., point]` under the weights `share`."""
    weights = share / share.sum().clamp(min=1e-6)
    values = values - (values @ weights)[..., None]
    return values / (values.square() @ weights).sqrt().clamp(min=1e-6)[..., None]


def _principal(values: Tensor, share: Tensor, generator: torch.Generator) -> Tensor:
    """Project `[direction, point]` on a random direction that leans to where they vary most."""
    direction = torch.randn(len(values), generator=generator, device="cpu")
    covariance = (values * share) @ values.T / share.sum().clamp(min=1e-6)
    for _ in range(3):
        direction = covariance @ direction
        direction = direction / direction.norm().clamp(min=1e-12)
    return direction @ values


def _smoothed(points: Points, values: Tensor) -> Tensor:
    """Sum over neighbouring steps, for regimes that show only over a stay."""
    rows = values.view(points.real.shape).T[:, None]
    pooled = torch.nn.functional.avg_pool1d(rows, SMOOTHING_STEPS, 1, SMOOTHING_STEPS // 2)
    return pooled[:, 0].T.flatten()


def split(
    points: Points, mixture: Mixture, shares: Tensor, kind: int, generator: torch.Generator
) -> Tensor:
    """Cut each regime's points in two, in the way that `kind` names.

    A cut by place lets the next merge undo two regimes that swapped branches where they cross.
    """
    pairs = zip(points.regressions, mixture.fits, strict=True)
    errors = torch.cat([residuals(*pair) for pair in pairs], 1).clamp(-5, 5)
    dynamics = points.regressions[0]
    inputs = dynamics.table[:, 1 : dynamics.linear].T
    halves = []
    for share, error in zip(shares, errors, strict=True):
        place = _centred(inputs, share)
        if kind == BY_LEVEL:
            side = _principal(error, share, generator)
        elif kind == BY_SLOPE:
            side = _principal((error[:, None] * place).flatten(0, 1), share, generator)
        elif kind == BY_PLACE:
            threshold = torch.rand((), generator=generator, device="cpu") - 0.5
            side = _principal(place, share, generator) + threshold
        else:
            sizes = _principal(_centred(error.abs(), share), share, generator)
            side = _smoothed(points, sizes * share)
        halves += [share * (side > 0), share * (side <= 0)]
    return torch.stack(halves)


def _chain_score(counts: Tensor) -> Tensor:
    """The log-likelihood of transition counts `[..., from, to]` at their own frequencies."""
    leaving = counts.sum(-1)
    return xlogy(counts, counts).sum((-1, -2)) - xlogy(leaving, leaving).sum(-1)


def _negative_entropy(shares: Tensor) -> Tensor:
    return (shares * shares.clamp(min=1e-20).log()).sum(-1)


def merge(points: Points, shares: Tensor, most: int, tolerance: float) -> Tensor:
    """Join the best pair while over `most` regimes remain, or it loses less than `tolerance`.

    The gain is that of a mean-field bound on the evidence, which needs no EM to compute.
    """
    shares, sums = shares.clone(), products(points.regressions, shares)
    starts = shares[:, : points.real.shape[1]].sum(1).double()
    counts, alive = pair_counts(points, shares).double(), list(range(len(shares)))

    def own_score(first: Tensor, second: Tensor | None = None) -> Tensor:
        """The part of the bound that belongs to regimes `first`, joined to `second` if given."""

        def joined(values: Tensor) -> Tensor:
            return values[first] if second is None else values[first] + values[second]

        pairs = zip(points.regressions, sums, strict=True)
        evidence = sum(solve(regression, joined(part)).evidence for regression, part in pairs)
        return evidence - torch.cat([_negative_entropy(rows) for rows in joined(shares).split(8)])

    everyone = torch.arange(len(shares), device="cpu")
    single, both = own_score(everyone), torch.zeros_like(counts)
    stale = torch.combinations(everyone)
    while len(alive) > 1:
        for some in stale.split(PAIRS_AT_ONCE):
            both[some[:, 0], some[:, 1]] = own_score(some[:, 0], some[:, 1])
        pairs = torch.combinations(everyone[alive])
        first, second = pairs.T
        joining = torch.eye(len(shares), device="cpu").double().repeat(len(pairs), 1, 1)
        rows = torch.arange(len(pairs), device="cpu")
        joining[rows, first, second], joining[rows, second, second] = 1.0, 0.0
        joined_counts = joining @ counts @ joining.mT
        gains = both[first, second] - single[first] - single[second]
        # One regime fewer also saves a row and a column of transition probabilities.
        gains += _chain_score(joined_counts) - _chain_score(counts) + len(alive)
        gains += _chain_score((joining @ starts)[:, None]) - _chain_score(starts[None])
        best = int(gains.argmax())
        if len(alive) <= most and gains[best] < -tolerance:
            break
        kept, dropped = pairs[best].tolist()
        for values in (shares, starts, *sums):
            values[kept] += values[dropped]
        counts, single[kept] = joined_counts[best], both[kept, dropped]
        alive.remove(dropped)
        stale = pairs[(pairs == kept).any(1) & (pairs != dropped).all(1)]
    return shares[alive]


def drop(mixture: Mixture, regime: int) -> Mixture:
    """Remove a regime, so that the next E-step shares its points among all the others."""
    kept = torch.arange(len(mixture.start), device="cpu") != regime
    start, transitions = mixture.start[kept], mixture.transitions[kept][:, kept]
    fits = [Fit(*(part[kept] for part in fit)) for fit in mixture.fits]
    return Mixture(fits, start / start.sum(), transitions / transitions.sum(1, keepdim=True))
