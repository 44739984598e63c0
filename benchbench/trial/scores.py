"""Scores of an estimate, in the data's own units. Padding never counts."""

from statistics import NormalDist

import torch
from torch import Tensor

from benchbench.contracts.estimate import Estimate
from benchbench.contracts.series import Sample, Series

SCORED_HORIZONS = (1, 5)
_HALF_WIDTH_90 = NormalDist().inv_cdf(0.95)


class EstimateError(ValueError):
    """A filter returned something that cannot be scored."""


def validate(estimate: object, series: Series) -> None:
    """Raise `EstimateError` unless `estimate` is a well-formed, finite estimate of `series`."""
    if not isinstance(estimate, Estimate):
        raise EstimateError(
            f"filter returned {type(estimate).__name__}, not an Estimate. "
            "Return Estimate(mean=...)."
        )
    mask, shape = series.mask.cpu(), tuple(series.states.shape)
    _real_steps("mean", estimate.mean, shape, mask)
    if estimate.variance is not None:
        variance = _real_steps("variance", estimate.variance, shape, mask)
        if (variance < 0).any():
            raise EstimateError("Estimate.variance has negative values.")
    if (estimate.lower is None) != (estimate.upper is None):
        raise EstimateError("Estimate has only one of lower and upper. Give both or neither.")
    if estimate.lower is not None:
        lower = _real_steps("lower", estimate.lower, shape, mask)
        if (lower > _real_steps("upper", estimate.upper, shape, mask)).any():
            raise EstimateError("Estimate.lower is above Estimate.upper.")
    if estimate.log_likelihood is not None:
        _real_steps("log_likelihood", estimate.log_likelihood, shape[:2], mask)
    if (given := estimate.regime_probabilities) is not None:
        regimes = given.shape[-1] if isinstance(given, Tensor) and given.ndim == 3 else "regimes"
        rows = _real_steps("regime_probabilities", given, (*shape[:2], regimes), mask)
        if (rows < -1e-6).any() or ((rows.sum(-1) - 1).abs() > 1e-2).any():
            raise EstimateError("Estimate.regime_probabilities must be at least 0 and sum to 1.")
    forecasts = {} if estimate.forecasts is None else estimate.forecasts
    if not isinstance(forecasts, dict) or not all(isinstance(h, int) and h > 0 for h in forecasts):
        raise EstimateError("Estimate.forecasts must be a dict from steps ahead to tensors.")
    for horizon, forecast in forecasts.items():
        _real_steps(f"forecasts[{horizon}]", forecast, shape, mask)


def mse(estimate: Estimate, series: Series) -> float:
    """Average the squared error of the mean over series, real steps and dimensions."""
    return _squared_error(estimate.mean, series.states, series.mask.cpu())


def extra_scores(estimate: Estimate, sample: Sample) -> dict[str, float]:
    """Score what `estimate` offers beyond a mean, keyed by the columns of a stored row."""
    series, mask = sample.series, sample.series.mask.cpu()
    scores = _uncertainty_scores(estimate, series.states, mask)
    observed = mask & ~series.observations.cpu().isnan().all(-1)
    if estimate.log_likelihood is not None and observed.any():
        scores["log_likelihood"] = _select(estimate.log_likelihood, observed).mean().item()
    for horizon in SCORED_HORIZONS:
        forecast, ahead = (estimate.forecasts or {}).get(horizon), mask[:, horizon:]
        if forecast is not None and ahead.any():
            error = _squared_error(forecast[:, :-horizon], series.states[:, horizon:], ahead)
            scores[f"forecast_mse_{horizon}"] = error
    if estimate.regime_probabilities is not None and sample.regimes is not None:
        probabilities = _select(estimate.regime_probabilities, mask)
        scores |= _regime_scores(probabilities, sample.regimes.cpu()[mask])
    return scores


def _uncertainty_scores(estimate: Estimate, states: Tensor, mask: Tensor) -> dict[str, float]:
    scores, band = {}, None
    if estimate.variance is not None:
        mean, variance = _select(estimate.mean, mask), _select(estimate.variance, mask)
        scores["mean_variance"] = variance.mean().item()
        band = mean - _HALF_WIDTH_90 * variance.sqrt(), mean + _HALF_WIDTH_90 * variance.sqrt()
    if estimate.lower is not None and estimate.upper is not None:
        band = _select(estimate.lower, mask), _select(estimate.upper, mask)
    if band is not None:
        (lower, upper), truth = band, _select(states, mask)
        scores["coverage_90"] = ((lower <= truth) & (truth <= upper)).double().mean().item()
        scores["width_90"] = (upper - lower).mean().item()
    return scores


def _regime_scores(probabilities: Tensor, regimes: Tensor) -> dict[str, float]:
    """Match labels one to one for the best accuracy. A label left over is always wrong."""
    from scipy.optimize import linear_sum_assignment

    labels, truth = regimes.unique(return_inverse=True)
    size = max(len(labels), probabilities.shape[1])
    probabilities = torch.nn.functional.pad(probabilities, (0, size - probabilities.shape[1]))
    guess = probabilities.argmax(1)
    hits = torch.bincount(truth * size + guess, minlength=size * size).view(size, size)
    overlap = probabilities.new_zeros(size, size).index_add_(0, truth, probabilities)
    # The overlap adds less than one hit in all, so it only settles ties.
    gain = hits + overlap / (2 * len(truth))
    partner = torch.as_tensor(linear_sum_assignment(gain.numpy(), maximize=True)[1])[truth]
    on_truth = probabilities.gather(1, partner[:, None])[:, 0]
    return {
        "regime_accuracy": (guess == partner).double().mean().item(),
        "regime_brier": (probabilities.square().sum(1) - 2 * on_truth + 1).mean().item(),
    }


def _select(values: Tensor, mask: Tensor) -> Tensor:
    return values.detach().cpu()[mask].double()


def _squared_error(estimates: Tensor, states: Tensor, mask: Tensor) -> float:
    return (_select(estimates, mask) - _select(states, mask)).square().mean().item()


def _real_steps(name: str, values: object, shape: tuple[object, ...], mask: Tensor) -> Tensor:
    """Check one field's type, shape and finiteness, and return its values at the real steps."""
    if not isinstance(values, Tensor):
        raise EstimateError(f"Estimate.{name} is {type(values).__name__}, not a torch tensor.")
    if tuple(values.shape) != shape:
        raise EstimateError(
            f"Estimate.{name} has shape {list(values.shape)}, but must have shape {list(shape)}."
        )
    if values.is_complex():
        raise EstimateError(f"Estimate.{name} is complex, but must be real.")
    real = _select(values, mask)
    faulty = ~real.float().isfinite().reshape(len(real), -1).all(1)
    if faulty.any():
        series, step = mask.nonzero()[faulty][0].tolist()
        raise EstimateError(
            f"Estimate.{name} is NaN or infinite at {int(faulty.sum())} of {len(real)} steps, "
            f"first in series {series} at step {step}."
        )
    return real
