"""Spreading a user's labels from the rows that have one to all the others.

There are three ways: EM from the labelled rows, by dynamics or by behaviour, and naming the regimes
that are found with no labels. The last does best with very few labels, and the others with more.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data, Powers
from benchbench_methods.regimes.search import Found, find
from benchbench_methods.regimes.steps import UNLABELLED, Steps

Way = Callable[[np.ndarray], Found]
"""Takes each step's label."""


def spread(
    data: Data, steps: Steps, named: int, count: int, effort: float, rng: np.random.Generator
) -> Found:
    """The first `named` of the `count` regimes are the labels. Any others start from clusters."""
    labels = steps.labels
    others = data.clusters(count - named, rng) if count > named else np.zeros((len(data), 0))
    behaviour = partial(
        _by_em, data, others, count, LIMITS.by_behaviour, LIMITS.behaviour_iterations
    )
    if (labels != UNLABELLED).all():
        return behaviour(labels)
    ways: list[Way] = [
        partial(_by_em, data, others, count, LIMITS.by_dynamics, LIMITS.first_iterations)
    ]

    def score(shares: np.ndarray) -> float:
        return data.improve(data.start(shares), LIMITS.by_dynamics, 1)[0].log_likelihood

    # The labels of one stretch can also be told apart by the levels that it happened to have. So
    # behaviour must explain the dynamics of all steps, as it must where there are no labels.
    alone = score(np.ones((len(labels), 1)))
    gains = [score(way(labels).shares) - alone for way in (behaviour, ways[0])]
    if gains[0] > LIMITS.least_behaviour_share * gains[1]:
        ways.append(behaviour)
    if count == named:
        ways.append(partial(_by_naming, find(data, steps.folds, 0, effort, rng), count))
    return min(ways, key=partial(_brier_score, labels, count))(labels)


def _by_em(
    data: Data, others: np.ndarray, count: int, powers: Powers, iterations: int, labels: np.ndarray
) -> Found:
    known, unknown = labels[:, None] == np.arange(count), (labels == UNLABELLED)[:, None]
    simple, allowed = data.of_first_order(), known | unknown
    start = simple.start(np.c_[known[:, : count - others.shape[1]], others * unknown])
    # Scattered labels show no stays, so the chain starts with stays of about 20 steps.
    start = start._replace(switches=start.switches + 200 * np.eye(count) + 10 / count)
    shares = simple.improve(start, powers, iterations // 2, allowed)[1]
    mixture, shares = data.improve(data.start(shares), powers, iterations // 2, allowed)
    return Found(shares, mixture.switches)


def _by_naming(found: Found, count: int, labels: np.ndarray) -> Found:
    """Each regime that was found takes the labels of its steps, in proportion."""
    known = labels[:, None] == np.arange(count)
    table = found.shares.T @ known + 0.1 / count
    table /= table.sum(1, keepdims=True)
    stays = found.switches.diagonal()
    switches = table.T @ (found.switches - np.diag(stays)) @ table + np.diag(stays @ table)
    return Found(np.where(known.any(1, keepdims=True), known, found.shares @ table), switches)


def _brier_score(labels: np.ndarray, count: int, way: Way) -> float:
    """Cut each label's rows in quarters, and predict every other quarter from the rest."""
    some, total = np.zeros(len(labels), bool), 0.0
    for rows in (np.flatnonzero(labels == label) for label in range(count)):
        some[rows] = 4 * np.arange(len(rows)) // max(len(rows), 4) % 2 == 0
    for hidden in (some, ~some & (labels != UNLABELLED)):
        shares = way(np.where(hidden, UNLABELLED, labels)).shares[hidden]
        total += np.square(shares - np.eye(count)[labels[hidden]]).sum()
    return total
