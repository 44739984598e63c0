"""The test on fixed data rejects a true null at most 7% of the time, however the data are grouped.

Two methods each regress the state on one of two sensors. The sensors are exchangeable, so neither
method is better. But each sensor's gain and noise wander from group to group, which makes
differences skewed, and in stretches of time makes neighbouring groups alike.
"""

import numpy as np
import pytest

from benchbench.contracts.folds import divide
from benchbench.report import statistics

SEEDS, DATA_SETS, STEPS = 20, 250, 30


def rejections(groups, repeats, persistence, advantage=1.0):
    rng, rates = np.random.default_rng(groups), []
    for seed in range(1, SEEDS + 1):
        wander = rng.standard_normal((groups, 2, 2, DATA_SETS, 1))
        for group in range(1, groups):
            wander[group] *= np.sqrt(1 - persistence**2)
            wander[group] += persistence * wander[group - 1]
        x = rng.standard_normal((groups, 1, DATA_SETS, STEPS))
        noise = np.exp(0.4 * wander[:, 1]) * rng.standard_normal((groups, 2, DATA_SETS, STEPS))
        y = (1 + 0.2 * wander[:, 0]) * x + noise * np.array([1, advantage])[:, None, None]
        xx, xy, yy = (x * x).mean(-1), (x * y).mean(-1), (y * y).mean(-1)
        divisions, differences = [divide(groups, seed, repeat) for repeat in range(repeats)], []
        for division in divisions:
            slope = xy[division.train].sum(0) / yy[division.train].sum(0)
            errors = (xx - 2 * slope * xy + slope**2 * yy)[division.test].mean(0)
            differences.append(errors[0] - errors[1])
        overlap = np.mean([len(d.test) / len(d.train) for d in divisions])
        folds = np.array([division.fold for division in divisions])
        overlap += statistics.neighbour_allowance(len(set(folds))) if persistence else 0
        rates.append(statistics.fold_test(np.array(differences).T, folds, overlap) < 0.05)
    return np.mean(rates)


@pytest.mark.parametrize("repeats", [3, 10, 20])
@pytest.mark.parametrize(
    ("groups", "persistence"),
    [(5, 0), (6, 0), (8, 0), (18, 0), (74, 0), (6, 0.7), (8, 0.7), (12, 0.7), (16, 0.7)],
)
def test_a_true_null_is_seldom_rejected(groups, persistence, repeats):
    assert rejections(groups, repeats, persistence) <= 0.07


def test_a_real_difference_is_mostly_found():
    assert rejections(18, 10, 0, advantage=3.0) > 0.5


def test_four_groups_get_no_test():
    assert rejections(4, 20, 0, advantage=30.0) == 0
