"""A smoother as a blend of the filter and of backward passes, weighed on held-out groups.

A backward pass can do worse than the filter, as where its model is wrong. It then gets no weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import InputError, Series
from benchbench_methods.common.blending import Fold, Weights, blend, trimmed
from benchbench_methods.common.chain import backward
from benchbench_methods.common.filter import Array, Summary, Transformed
from benchbench_methods.common.limits import LIMITS
from benchbench_methods.common.scaling import Scaling

MOST_JUDGED_STEPS = 12_000

Passes = Callable[[Array], dict[str, Summary]]
"""Gives several estimates of series with no padding. The first has every part of the summary."""


class Weighting(NamedTuple):
    weights: Weights
    stretch: np.ndarray
    """The factor on each state's deviation that calibrates the band."""


def unpadded(series: Series) -> list[Series]:
    """Part the series by their lengths. A backward pass would take padding for evidence."""
    lengths, batches = series.mask.sum(1), []
    for length in lengths.unique().tolist():
        own = series[lengths == length]
        batches.append(
            Series(own.observations[:, :length], own.states[:, :length], None, own.groups)
        )
    return batches


def judge(passes: Passes, held_out: Series, scaling: Scaling) -> Fold:
    """Run the passes on standardised series that they did not learn from."""
    some = held_out.thinned(MOST_JUDGED_STEPS)
    if some.groups is None:
        some = Series(some.observations, some.states, some.lengths, torch.arange(len(some)))
    folds, spreads = [], (scaling.states.spread * scaling.states.varies).cpu().numpy()
    for batch in unpadded(some):
        states = batch.states.flatten(0, 1).double().numpy()
        summaries = {
            name: Summary(*(part.reshape(states.shape) for part in summary[:2]))
            for name, summary in passes(batch.observations.numpy()).items()
            if np.isfinite(summary[:2]).all()
        }
        groups = np.repeat(np.asarray(batch.groups), batch.states.shape[1])
        folds.append(Fold(states, groups, summaries, spreads))
    return Fold.join(folds)


def weigh_passes(fold: Fold) -> Weighting:
    """For each state, the first pass stays alone unless a blend does clearly better."""
    (first, alone), weights = next(iter(fold.summaries.items())), fold.weights(list(fold.summaries))
    errors = fold.state_errors(blend(fold.summaries, weights))
    gains = (errors < (1 - LIMITS.least_gain) * fold.state_errors(alone)).filled(False)
    weights = {name: weight * gains for name, weight in weights.items()}
    weights = trimmed(weights | {first: weights.get(first, 0.0) + ~gains})
    return Weighting(weights, fold.stretch(blend(fold.summaries, weights)))


def blend_passes(summaries: dict[str, Summary], weighting: Weighting) -> Summary:
    mean, variance = blend(summaries, *weighting)[:2]
    first = next(iter(summaries.values()))
    return first._replace(mean=mean, variance=variance, lower=None, upper=None, quantiles=None)


@dataclass(frozen=True)
class WithSmoother(Transformed):
    """A filter, and the function that smooths in its place."""

    smoother: Callable[[Array], Summary] = field(kw_only=True)

    def smooth(self, rows: Array) -> Summary:
        return self.after(self.smoother(self.before(rows)))


def learned(smoother: Any) -> Any:
    """Refuse a model that has no smoother."""
    if smoother is None:
        raise InputError(
            "this model holds no smoother, as those of earlier releases do not. Fit it again."
        )
    return smoother


def regress_transitions(probabilities: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """A filter expects its next probabilities to be its present ones times the transitions."""
    before, after = probabilities[:, :-1][mask[:, 1:]], probabilities[:, 1:][mask[:, 1:]]
    gram = before.T @ before + np.eye(before.shape[1])
    transitions = np.linalg.solve(gram, before.T @ after + 1 / before.shape[1]).clip(1e-4)
    return transitions / transitions.sum(1, keepdims=True)


def smooth_regimes(filtered: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """Smooth any filter's probabilities, `[series, time, regime]`, as if they were a chain's."""
    first = np.tile(np.arange(filtered.shape[1]) == 0, len(filtered))
    return backward(filtered.reshape(len(first), -1), transitions, first)[0].reshape(filtered.shape)
