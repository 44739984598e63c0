"""EM for a hidden Markov mixture of regressions."""

from typing import NamedTuple

import torch
from torch import Tensor

from benchbench_methods.em.features import Points
from benchbench_methods.em.regression import Fit, products, residuals, solve

PRIOR_TRANSITIONS = 0.1
# Relative to a step's best regime. The floor keeps float32 products clear of underflow.
LEAST_LOG_DENSITY = -40.0


class Mixture(NamedTuple):
    fits: list[Fit]  # one for each regression
    start: Tensor
    transitions: Tensor  # [from, to]


class Posterior(NamedTuple):
    shares: Tensor  # [regime, point]
    transitions: Tensor  # expected counts


def pair_counts(points: Points, shares: Tensor) -> Tensor:
    """Transition counts, as if neighbouring steps' regimes were independent."""
    windows = points.real.shape[1]
    return shares[:, :-windows] @ shares[:, windows:].T


def maximise(points: Points, posterior: Posterior, straight: bool = False) -> Mixture:
    sums = products(points.regressions, posterior.shares)
    fits = [solve(*pair, straight) for pair in zip(points.regressions, sums, strict=True)]
    start = posterior.shares[:, : points.real.shape[1]].sum(1) + 1
    counts = posterior.transitions + PRIOR_TRANSITIONS
    return Mixture(fits, start / start.sum(), counts / counts.sum(1, keepdim=True))


def _forward(points: Points, mixture: Mixture) -> tuple[Tensor, Tensor, float]:
    """Filtered probabilities and rescaled densities, `[time, regime, window]`; log-likelihood."""
    log_densities = torch.zeros(len(mixture.start), points.real.numel(), device="cpu")
    for regression, fit in zip(points.regressions, mixture.fits, strict=True):
        for squares in residuals(regression, fit).square_().unbind(1):
            log_densities.add_(squares, alpha=-0.5)
        log_densities.addr_(fit.scales.log().sum(1).float(), regression.seen, alpha=-1)
    peaks = log_densities.amax(0)
    densities = log_densities.sub_(peaks).clamp_(min=LEAST_LOG_DENSITY).exp_()
    densities = densities.unflatten(1, points.real.shape).transpose(0, 1).contiguous()
    filtered, totals = torch.empty_like(densities), torch.empty_like(points.real)
    predicted, onward = mixture.start[:, None], mixture.transitions.T.contiguous()
    for density, now, total in zip(densities, filtered, totals, strict=True):
        torch.mul(predicted, density, out=now)
        predicted = onward @ now.div_(torch.sum(now, 0, out=total))
    log_likelihood = (totals.log().flatten() + peaks).sum(dtype=torch.float64)
    return filtered, densities.div_(totals[:, None]), float(log_likelihood)


def log_likelihood(points: Points, mixture: Mixture) -> float:
    """Up to a constant that depends on the points alone."""
    return _forward(points, mixture)[2]


def expect(points: Points, mixture: Mixture) -> Posterior:
    filtered, ahead, _ = _forward(points, mixture)
    future = torch.ones_like(filtered)
    futures, aheads = future.unbind(), ahead.unbind()
    for t in range(len(filtered) - 1, 0, -1):
        torch.mm(mixture.transitions, aheads[t].mul_(futures[t]), out=futures[t - 1])
    real = points.real[:, None]
    counts = (filtered[:-1] @ (ahead[1:] * real[1:]).mT).sum(0) * mixture.transitions
    return Posterior(future.mul_(filtered).mul_(real).transpose(0, 1).flatten(1), counts)


def improve(
    points: Points, posterior: Posterior, iterations: int, straight: bool = False
) -> tuple[Mixture, Posterior]:
    """Run EM from `posterior`."""
    for _ in range(iterations):
        mixture = maximise(points, posterior, straight)
        posterior = expect(points, mixture)
    return mixture, posterior
