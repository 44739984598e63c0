"""The intervals and tests. Arrays of differences are `[pair, repeat]`, with no gaps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]

ALPHA = 0.05
FEWEST_FOLDS = 3
_TRAINING_SHARE = 0.75  # Of the groups that a fold leaves. The rest are for validation.
_LARGEST_EXACT = 50  # Where scipy's own choice of method turns to the normal approximation.


def standard_error(values: Array, overlap: float = 0.0) -> Array:
    """The standard error of the mean along the last axis; NaN for a single value.

    `overlap` is test size over training size when repeats resplit the same data, which gives
    Nadeau and Bengio's correction, and 0 when they are independent.
    """
    count = values.shape[-1]
    if count < 2:
        return np.full(values.shape[:-1], np.nan)
    return np.sqrt((1 / count + overlap) * values.var(-1, ddof=1))


def half_interval(values: Array, overlap: float = 0.0) -> Array:
    """Half the width of Student's 95% interval for the mean."""
    return stats.t.ppf(1 - ALPHA / 2, values.shape[-1] - 1) * standard_error(values, overlap)


def wilcoxon(differences: Array) -> Array:
    """Two-sided signed-rank p-values: for each row, what scipy gives for that row alone."""
    sizes = np.sort(np.abs(differences), axis=1)
    untied = (np.diff(sizes, axis=1, prepend=0.0) > 0).all(1)
    p_values = np.ones(len(differences))
    if untied.any():
        method = "exact" if differences.shape[1] <= _LARGEST_EXACT else "approx"
        # Without ties the p-value follows from the rank sum, so one row of each sum is enough.
        rows = differences[untied]
        _, first, twin = np.unique(rank_biserial(rows), return_index=True, return_inverse=True)
        p_values[untied] = stats.wilcoxon(rows[first], axis=1, method=method).pvalue[twin]
    # scipy picks one method for a whole batch, so rows with ties or zeros go one at a time.
    for row in np.flatnonzero(~untied & differences.any(1)):
        p_values[row] = stats.wilcoxon(differences[row]).pvalue
    return p_values


def corrected_t(differences: Array, overlap: float) -> Array:
    """Two-sided p-values of the corrected resampled t-test."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = differences.mean(1) / standard_error(differences, overlap)
    p_values = 2 * stats.t.sf(np.abs(statistic), differences.shape[1] - 1)
    return np.where(differences.any(1), p_values, 1.0)


def fold_means(values: Array, folds: NDArray[np.int64]) -> Array:
    """Average the repeats that tested the same fold, which are no further evidence about data."""
    members = folds[:, None] == np.unique(folds)
    return values @ (members / members.sum(0))


def fold_overlap(test_over_train: float, folds: int, stretches: bool) -> float:
    """Nadeau and Bengio's term is the test set's size over that of all the learner is given.

    Here a learner is given the validation groups too. Neighbouring `stretches` of one recording
    are alike, so three of them count as one fold.
    """
    return _TRAINING_SHARE * test_over_train + (2 / folds if stretches else 0.0)


def log_terms(errors: Array, folds: NDArray[np.int64] | None, zero: float) -> Array:
    """Terms whose mean is the log of a task's score, and whose spread gives its standard error.

    On fixed data they are the logs of the folds' errors. Independent repeats have no `folds`, and
    their score is the plain mean m. To first order, an error x then adds log m + (x - m) / m: the
    delta method. An error of 0 counts as `zero`.
    """
    if folds is not None:
        return np.log(np.maximum(fold_means(errors, folds), zero))
    mean = errors.mean(-1, keepdims=True)
    floored = np.where(mean > 0, mean, zero)
    return np.log(floored) + (errors - mean) / floored


class LogMean(NamedTuple):
    """An estimate of the log of a score, or of a ratio of scores, with Student's distribution.

    The ranking of regimes uses it for a plain mean, since that score needs no logarithm.
    """

    value: Array
    variance: Array
    freedom: Array

    def interval(self) -> tuple[Array, Array]:
        half = special.stdtrit(self.freedom, 1 - ALPHA / 2) * np.sqrt(self.variance)
        return self.value - half, self.value + half

    def p_value(self) -> Array:
        """Two-sided, for a true value of 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.abs(self.value) / np.sqrt(self.variance)
        identical = (self.value == 0) & (self.variance == 0)
        return np.where(identical, 1.0, 2 * special.stdtr(self.freedom, -statistic))


def log_mean(terms: Array, overlap: float) -> LogMean:
    """Average `log_terms`, or the differences of two methods' terms, along the last axis."""
    freedom = np.float64(max(terms.shape[-1] - 1, 1))
    return LogMean(terms.mean(-1), standard_error(terms, overlap) ** 2, np.asarray(freedom))


def over_tasks(parts: Sequence[LogMean]) -> LogMean:
    """Average independent estimates, with Welch and Satterthwaite's degrees of freedom.

    The tasks are fixed, so how much they differ from each other adds no variance.
    """
    values, variances, freedoms = (np.array(field) for field in zip(*parts, strict=True))
    total = variances.sum(0)
    shares = variances / np.where(total > 0, total, 1.0)
    inverse = (shares.T**2 / freedoms).T.sum(0)
    return LogMean(values.mean(0), total / len(parts) ** 2, 1 / np.where(inverse > 0, inverse, 1.0))


def rank_biserial(differences: Array) -> Array:
    """The effect size, from -1 (every difference is negative) to 1. Zeros are left out."""
    zeros = (differences == 0).sum(1, keepdims=True)
    ranks = np.where(differences == 0, 0.0, stats.rankdata(np.abs(differences), axis=1) - zeros)
    return (np.sign(differences) * ranks).sum(1) / np.maximum(ranks.sum(1), 1.0)


def holm(p_values: Array) -> Array:
    """Holm's step-down correction. NaN stands for no test, and stays NaN."""
    tested = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values)[:tested]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(tested, 0, -1))
    return np.minimum(corrected, 1.0)


def friedman(scores: Array) -> tuple[float, float]:
    """Friedman's statistic and p-value for `[method, repeat]`."""
    if (scores == scores[0]).all():
        return 0.0, 1.0
    statistic, p_value = stats.friedmanchisquare(*scores)
    return float(statistic), float(p_value)


def repeats_needed(tests: int) -> int:
    """The fewest repeats with which one of `tests` signed-rank tests can pass Holm's correction.

    With n repeats the smallest two-sided p-value is 2 / 2**n.
    """
    return math.floor(math.log2(2 * tests / ALPHA)) + 1
