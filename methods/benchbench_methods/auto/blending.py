"""Weights for the members, and bands for the blend, from errors on held-out groups."""

from collections.abc import Mapping

import numpy as np

from benchbench_methods.auto.members import Opinion
from benchbench_methods.bands import HALF_WIDTH

PICKS, RESAMPLES = 20, 40
LEAST_WEIGHT = 0.03

Weights = dict[str, np.ndarray]
"""Each member's weight for each state."""


def weigh(means: Mapping[str, np.ndarray], states: np.ndarray, groups: np.ndarray) -> Weights:
    """Pick members greedily, with replacement, for each state. All arrays are `[step, ...]`.

    With few groups the picks would overfit, so they are averaged over resamples of the groups.
    """
    errors = np.nan_to_num(np.stack([mean - states for mean in means.values()], -1))
    owners = np.unique(groups, return_inverse=True)[1] % 200
    products = np.stack(
        [np.einsum("nsi,nsj->sij", *[errors[owners == g]] * 2) for g in range(owners.max() + 1)]
    )
    shares = np.full(len(products), 1 / len(products))
    draws = np.random.default_rng(0).multinomial(len(products), shares, RESAMPLES)
    products = np.einsum("rg,gsij->rsij", draws, products)
    counts, alone = np.zeros(products.shape[:-1]), np.einsum("rsii->rsi", products)
    for _ in range(PICKS):
        added = alone + 2 * np.einsum("rsij,rsj->rsi", products, counts)
        counts += np.eye(len(means))[added.argmin(-1)]
    return trimmed(dict(zip(means, counts.mean(0).T / PICKS, strict=True)))


def trimmed(weights: Weights) -> Weights:
    """Leave out the members that count for next to nothing, which saves running them."""
    kept = {name: weight for name, weight in weights.items() if weight.max() >= LEAST_WEIGHT}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def blend(opinions: Mapping[str, Opinion], weights: Weights) -> Opinion:
    """Take the mean and variance of the weighted mixture."""
    mean = np.add.reduce([weight * opinions[name].mean for name, weight in weights.items()])
    spreads = [
        w * (opinions[n].variance + (opinions[n].mean - mean) ** 2) for n, w in weights.items()
    ]
    return Opinion(mean, np.add.reduce(spreads))


def stretch(opinion: Opinion, states: np.ndarray) -> np.ndarray:
    """Find the factor on each state's variance with which the band covers 90% of `states`."""
    sizes = np.abs(opinion.mean - states) / np.sqrt(opinion.variance + 1e-300)
    reach = [
        np.quantile(own, 0.9) if len(own) else HALF_WIDTH
        for own in (c[~np.isnan(c)] for c in sizes.T)
    ]
    return (np.array(reach) / HALF_WIDTH).clip(0.1, 100) ** 2
