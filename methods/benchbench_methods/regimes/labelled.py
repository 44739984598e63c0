"""Spreading a user's labels from the rows that have one to all the others."""

import numpy as np

from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data, Powers
from benchbench_methods.regimes.search import Found
from benchbench_methods.regimes.steps import UNLABELLED

WAYS = ((LIMITS.by_behaviour, 3), (LIMITS.by_dynamics, 15))
"""The powers, and the iterations of EM. Those lead towards the labels where the regimes really are
linear dynamics, and elsewhere slowly away from them."""


def spread(
    data: Data, labels: np.ndarray, named: int, count: int, rng: np.random.Generator
) -> Found:
    """The first `named` of the `count` regimes are the labels. Any others start from clusters.

    Each label's rows are cut in two. The way that best predicts either half from the other wins.
    But the labels of one stretch can also be told apart by the levels that it happened to have. So
    behaviour must explain the dynamics of all steps, as it must where there are no labels.
    """
    others = data.clusters(count - named, rng) if count > named else np.zeros((len(data), 0))
    early = np.zeros(len(labels), bool)
    for rows in (np.flatnonzero(labels == label) for label in range(named)):
        early[rows[: len(rows) // 2]] = True

    def fit(given: np.ndarray, powers: Powers, iterations: int) -> Found:
        known, unknown = given[:, None] == np.arange(count), (given == UNLABELLED)[:, None]
        start = data.start(np.c_[known[:, :named], others * unknown].astype(float))
        # Scattered labels show no stays, so the chain starts with stays of about 20 steps.
        start = start._replace(switches=start.switches + 200 * np.eye(count) + 10 / count)
        mixture, shares = data.improve(start, powers, iterations, known | unknown)
        return Found(shares, mixture.switches)

    def brier_score(way: tuple[Powers, int]) -> float:
        total = 0.0
        for hidden in (early, ~early & (labels != UNLABELLED)):
            shares = fit(np.where(hidden, UNLABELLED, labels), *way).shares[hidden]
            total += np.square(shares - np.eye(count)[labels[hidden]]).sum()
        return total

    def score(shares: np.ndarray) -> float:
        return data.improve(data.start(shares), LIMITS.by_dynamics, 1)[0].log_likelihood

    behaviour = fit(labels, *WAYS[0])
    if (labels != UNLABELLED).all():
        return behaviour
    dynamics, alone = fit(labels, *WAYS[1]), score(np.ones((len(labels), 1)))
    needed = alone + LIMITS.least_behaviour_share * (score(dynamics.shares) - alone)
    if score(behaviour.shares) > needed and brier_score(WAYS[0]) < brier_score(WAYS[1]):
        return behaviour
    return dynamics
