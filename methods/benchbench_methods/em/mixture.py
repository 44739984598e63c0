"""EM for a hidden Markov mixture of regressions."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchbench_methods.common.chain import forward, forward_backward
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


def _chain(points: Points, mixture: Mixture) -> tuple[tuple[np.ndarray, ...], np.ndarray, float]:
    """Return the chain's arguments, their steps' places among the points, and the log factor."""
    log_densities = torch.zeros(len(mixture.start), points.real.numel(), device="cpu")
    for regression, fit in zip(points.regressions, mixture.fits, strict=True):
        for squares in residuals(regression, fit).square_().unbind(1):
            log_densities.add_(squares, alpha=-0.5)
        log_densities.addr_(fit.scales.log().sum(1).float(), regression.seen, alpha=-1)
    peaks = log_densities.amax(0)
    densities = log_densities.sub_(peaks).clamp_(min=LEAST_LOG_DENSITY).exp_().numpy()
    windows, times = points.real.numpy().T.nonzero()
    places = times * points.real.shape[1] + windows
    chain = densities.T[places], mixture.transitions.numpy(), mixture.start.numpy(), times == 0
    return chain, places, float(peaks.sum(dtype=torch.float64))


def log_likelihood(points: Points, mixture: Mixture) -> float:
    """Up to a constant that depends on the points alone."""
    chain, _, log_factor = _chain(points, mixture)
    return forward(*chain)[1] + log_factor


def expect(points: Points, mixture: Mixture) -> Posterior:
    chain, places, _ = _chain(points, mixture)
    found = forward_backward(*chain)
    shares = np.zeros((len(mixture.start), points.real.numel()), np.float32)
    # Smaller shares would be subnormal floats, on which arithmetic is very slow.
    shares.T[places] = found.shares.clip(min=1e-30)
    return Posterior(torch.from_numpy(shares), torch.from_numpy(found.counts).float())


def improve(
    points: Points, posterior: Posterior, iterations: int, straight: bool = False
) -> tuple[Mixture, Posterior]:
    """Run EM from `posterior`."""
    for _ in range(iterations):
        mixture = maximise(points, posterior, straight)
        posterior = expect(points, mixture)
    return mixture, posterior
