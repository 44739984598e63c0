"""The method `hmm`: the outside baseline for finding regimes. It needs the extra `peers`."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from hmmlearn.hmm import GaussianHMM
from torch import Tensor

from benchbench import Context, Series, hold_last
from benchbench_methods.common.calibration import fit_stretch
from benchbench_methods.common.filter import Array, Filter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaling

_MOST_STEPS = 20_000
"""EM sees at most this many steps, which pin down its few hundred parameters."""
_PRIOR_STEPS = 0.1
"""The weight of the priors. They keep a regime that EM has emptied from dividing by zero."""
_PENALTY = 1e-3
"""The ridge penalty for each step, as in `linear`."""

# hmmlearn logs whenever a prior lowers the likelihood a little, and whenever data are few.
logging.getLogger("hmmlearn").setLevel(logging.ERROR)


class HiddenMarkov(NamedTuple):
    """Of standardised data, in float64."""

    first: Tensor  # [regime]
    transitions: Tensor  # [from, to]
    means: Tensor  # [regime, observation]
    whiteners: Tensor  # [regime, observation, observation]: inverse Cholesky factors
    weights: Tensor  # [(regime + 1) × (observation + 1), state], for `_features`
    variances: Tensor  # [regime, state]


def _features(probabilities: Tensor, values: Tensor) -> Tensor:
    """A line for each regime, weighted by its probability, and one line that all regimes share."""
    probabilities, values = (
        torch.nn.functional.pad(each, (0, 1), value=1.0) for each in (probabilities, values)
    )
    return (probabilities[..., None] * values[..., None, :]).flatten(-2)


def _held(values: Tensor, last: Tensor | None = None) -> Tensor:
    """hmmlearn takes no gaps, so the last reading fills them, or at first the training mean."""
    return hold_last(values, torch.zeros_like(values[:, :1]) if last is None else last)


@dataclass(frozen=True)
class ForwardFilter(Filter):
    """The forward algorithm. hmmlearn's own probabilities are smoothed, and so not causal."""

    model: HiddenMarkov

    def start(self, series: int) -> State:
        return {"prior": self.model.first.repeat(series, 1), "last": None}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        model, prior, posteriors = self.model, state["prior"], []
        values = _held(torch.from_numpy(rows).double(), state["last"])
        log_scales = model.whiteners.diagonal(dim1=1, dim2=2).log().sum(1)
        for value in values.unbind(1):
            whitened = torch.einsum("kij,skj->ski", model.whiteners, value[:, None] - model.means)
            posteriors.append((prior.log() + log_scales - whitened.square().sum(2) / 2).softmax(1))
            prior = posteriors[-1] @ model.transitions
        probabilities = torch.stack(posteriors, 1)
        summary = Summary(
            (_features(probabilities, values) @ model.weights).numpy(),
            (probabilities @ model.variances).numpy(),
            regime_probabilities=probabilities.numpy(),
        )
        return {"prior": prior, "last": values[:, -1:]}, summary


@dataclass
class HMM(FilterMethod[HiddenMarkov]):
    """hmmlearn's Gaussian hidden Markov model, with a regression from its regimes to the state."""

    regimes: int = 6
    iterations: int = 40
    """The most that EM takes."""

    grid = {"regimes": [2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24]}
    quick = {"iterations": 10}
    backends = ("hmmlearn",)
    cpu_only = True

    def measure(self, train: Series) -> Scaling:
        return Scaling.measure(train, torch.float64)

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> HiddenMarkov:
        model = _with_regression(self._find_regimes(train.thinned(_MOST_STEPS), context), train)
        found = ForwardFilter(model).run(validation.observations.numpy())
        mean, variance = (torch.from_numpy(part)[validation.mask] for part in found[:2])
        stretch = fit_stretch(mean - validation.states[validation.mask], variance)
        return model._replace(variances=model.variances * stretch.square())

    def _find_regimes(self, train: Series, context: Context) -> HiddenMarkov:
        """Fit the model of the observations. Its regression is still zero."""
        # hmmlearn factors every covariance anew for each series, so they are joined into one.
        values = _held(train.observations)[train.mask].numpy()
        count, size = min(self.regimes, len(np.unique(values.round(6), axis=0))), values.shape[1]
        found = GaussianHMM(
            count,
            "full",
            transmat_prior=1 + _PRIOR_STEPS,
            means_weight=_PRIOR_STEPS,
            covars_prior=_PRIOR_STEPS * np.eye(size),
            covars_weight=size + _PRIOR_STEPS,
            n_iter=self.iterations,
            tol=1e-4 * len(values),
            init_params="m",
            params="tmc",
            random_state=context.seed % 2**32,
        )
        found.startprob_ = np.full(count, 1 / count)
        found.transmat_ = 0.9 * np.eye(count) + 0.1 / count
        found.covars_ = np.tile(np.eye(size), (count, 1, 1))
        found.fit(values)
        starts = np.flatnonzero(train.mask.nonzero()[:, 1].numpy() == 0)
        first = found.predict_proba(values)[starts].sum(0) + 1
        return HiddenMarkov(
            torch.from_numpy(first / first.sum()),
            torch.from_numpy(found.transmat_),
            torch.from_numpy(found.means_),
            torch.linalg.cholesky(torch.from_numpy(found.covars_)).inverse(),
            torch.zeros((count + 1) * (size + 1), train.states.shape[-1], dtype=torch.float64),
            torch.ones(count, train.states.shape[-1], dtype=torch.float64),
        )

    def load_model(self, arrays: Any, context: Context) -> HiddenMarkov:
        return from_arrays(HiddenMarkov, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        return ForwardFilter(self.parameters.model)


def _with_regression(model: HiddenMarkov, train: Series) -> HiddenMarkov:
    """Regress on the causal probabilities, since those are what the filter will have."""
    filtered = ForwardFilter(model).run(train.observations.numpy()).regime_probabilities
    probabilities, states = torch.from_numpy(filtered)[train.mask], train.states[train.mask]
    features = _features(probabilities, _held(train.observations)[train.mask])
    ridge = _PENALTY * len(features) * torch.eye(features.shape[1], dtype=torch.float64)
    weights = torch.linalg.solve(features.T @ features + ridge, features.T @ states)
    squares = (features @ weights - states).square()
    # One step of the overall error stands in for a regime that holds no steps.
    variances = (probabilities.T @ squares + squares.mean(0)) / (probabilities.sum(0)[:, None] + 1)
    return model._replace(weights=weights, variances=variances)
