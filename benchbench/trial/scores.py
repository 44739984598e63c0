"""Scores of an estimate, in units of the states' scales. Only measured states count."""

from statistics import NormalDist

import torch
from torch import Tensor

from benchbench.contracts.estimate import QUANTILE_LEVELS, Estimate
from benchbench.contracts.layout import Layout
from benchbench.contracts.quaternions import signed_like
from benchbench.contracts.series import Sample, Series
from benchbench.trial.regime_scores import regime_scores

SCORED_HORIZONS = (1, 5)
_PLAIN = Layout()
_HALF_WIDTH_90 = NormalDist().inv_cdf(0.95)
_NORMAL_QUANTILES = [NormalDist().inv_cdf(level) for level in QUANTILE_LEVELS]
_ROUNDING = 1e-5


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
    if estimate.quantiles is not None:
        values = _real_steps("quantiles", estimate.quantiles, (*shape, len(QUANTILE_LEVELS)), mask)
        if (values.diff() < -_ROUNDING * values.abs().amax(-1, keepdim=True)).any():
            raise EstimateError("Estimate.quantiles must not fall along the last axis. Sort them.")
    if estimate.log_likelihood is not None:
        _real_steps("log_likelihood", estimate.log_likelihood, shape[:2], mask)
    if (given := estimate.regime_probabilities) is not None:
        regimes = given.shape[-1] if isinstance(given, Tensor) and given.ndim == 3 else "regimes"
        rows = _real_steps("regime_probabilities", given, (*shape[:2], regimes), mask)
        if (rows < -1e-6).any() or ((rows.sum(-1) - 1).abs() > 1e-2).any():
            raise EstimateError("Estimate.regime_probabilities must be at least 0 and sum to 1.")
    if estimate.lost is not None:
        _real_steps("lost", estimate.lost, shape[:2], mask)
    forecasts = {} if estimate.forecasts is None else estimate.forecasts
    if not isinstance(forecasts, dict) or not all(isinstance(h, int) and h > 0 for h in forecasts):
        raise EstimateError("Estimate.forecasts must be a dict from steps ahead to tensors.")
    for horizon, forecast in forecasts.items():
        _real_steps(f"forecasts[{horizon}]", forecast, shape, mask)


def errors(values: Tensor, states: Tensor, layout: Layout) -> Tensor:
    """Subtract in float64. An angle's error is the shorter way round. NaN stays NaN."""
    states = signed_like(states.cpu(), values.detach().cpu(), layout.state_quaternions)
    differences = values.detach().cpu().double() - states.cpu().double()
    for angle in layout.state_angles:
        differences[..., angle.column] = angle.nearest(differences[..., angle.column])
    return differences


def mse_by_state(means: Tensor, states: Tensor, mask: Tensor, layout: Layout) -> Tensor:
    """Average each state's squared error, in its own unit, where it was measured in `mask`."""
    mask = mask.cpu()
    squares, known = errors(means, states, layout)[mask].square(), ~states.cpu()[mask].isnan()
    return torch.where(known, squares, 0.0).sum(0) / known.sum(0)


def scaled_mse(means: Tensor, states: Tensor, mask: Tensor, layout: Layout) -> float:
    """Average `mse_by_state` over the states that were measured, each in units of its scale."""
    measured = ~states.cpu()[mask.cpu()].isnan().all(0)
    by_state = mse_by_state(means, states, mask, layout) / _scales(layout).square()
    return by_state[measured].mean().item()


def mse(estimate: Estimate, series: Series, layout: Layout = _PLAIN) -> float:
    """Average the squared error of the mean over series, real steps and dimensions."""
    return scaled_mse(estimate.mean, series.states, series.mask, layout)


def mse_by_group(means: Tensor, series: Series, layout: Layout) -> dict[int, float]:
    """Give `scaled_mse` for each group that has a measured state, by the group's number."""
    if series.groups is None:
        return {}
    groups = series.groups.cpu()
    means, series = means.cpu(), series.to("cpu")
    members = {group: groups == group for group in groups.unique().tolist()}
    return {
        group: scaled_mse(means[own], series.states[own], series.mask[own], layout)
        for group, own in members.items()
        if series.known[own].any()
    }


def quantile_loss(estimate: Estimate, series: Series, layout: Layout = _PLAIN) -> float | None:
    """Average the pinball loss over the levels, and then as `mse` does. None without a spread.

    At level p, a state e above its quantile costs p e, and one e below costs (1 - p) e. The true
    quantile has the least expected loss, so neither a wide band nor a narrow one gains.
    """
    quantiles = _quantiles(estimate)
    if quantiles is None:
        return None
    median = quantiles[..., QUANTILE_LEVELS.index(0.5)]
    # Going by way of the median puts a true angle in the turn that its quantiles are in.
    excess = (median - errors(median, series.states, layout))[..., None] - quantiles
    levels = torch.tensor(QUANTILE_LEVELS, dtype=torch.float64)
    losses = torch.maximum(levels * excess, (levels - 1) * excess).mean(-1) / _scales(layout)
    known = series.known.cpu()
    return (torch.where(known, losses, 0.0).sum((0, 1)) / known.sum((0, 1))).nanmean().item()


def extra_scores(estimate: Estimate, sample: Sample, layout: Layout = _PLAIN) -> dict[str, float]:
    """Score what `estimate` offers beyond a mean, keyed by the columns of a stored row."""
    series, mask = sample.series, sample.series.mask.cpu()
    scores = _uncertainty_scores(estimate, series, layout)
    observed = mask & ~layout.split(series.observations)[0].cpu().isnan().all(-1)
    if estimate.log_likelihood is not None and observed.any():
        scores["log_likelihood"] = _select(estimate.log_likelihood, observed).mean().item()
    for horizon in SCORED_HORIZONS:
        forecast, ahead = (estimate.forecasts or {}).get(horizon), mask[:, horizon:]
        if forecast is not None and series.known[:, horizon:].any():
            error = scaled_mse(forecast[:, :-horizon], series.states[:, horizon:], ahead, layout)
            scores[f"forecast_mse_{horizon}"] = error
    if estimate.regime_probabilities is not None and sample.regimes is not None:
        labelled = mask & (sample.regimes.cpu() != -1)
        if labelled.any():
            probabilities = _select(estimate.regime_probabilities, labelled)
            scores |= regime_scores(probabilities, sample.regimes.cpu()[labelled])
    return scores


def band(estimate: Estimate) -> tuple[Tensor, Tensor] | None:
    """Return the ends of the 90% band: the quantiles, or else those of a Gaussian."""
    if estimate.lower is not None and estimate.upper is not None:
        return estimate.lower, estimate.upper
    if estimate.variance is None:
        return None
    reach = _HALF_WIDTH_90 * estimate.variance.double().sqrt()
    return estimate.mean - reach, estimate.mean + reach


def coverage(ends: tuple[Tensor, Tensor], states: Tensor, mask: Tensor, layout: Layout) -> float:
    """The share of the states measured in `mask` that lie between a band's ends."""
    lower, upper = (end.detach().cpu().double() for end in ends)
    truth = signed_like(states.cpu().double().clone(), lower + upper, layout.state_quaternions)
    for angle in layout.state_angles:  # to the turn that the band is in
        middle = (lower + upper)[..., angle.column] / 2
        truth[..., angle.column] = middle + angle.nearest(truth[..., angle.column] - middle)
    known = mask.cpu()[..., None] & ~states.cpu().isnan()
    return ((lower <= truth) & (truth <= upper))[known].double().mean().item()


def _quantiles(estimate: Estimate) -> Tensor | None:
    """The estimate's own, or else those of the Gaussian with its variance, or with its band."""
    if estimate.quantiles is not None:
        return estimate.quantiles.detach().cpu().double()
    if estimate.variance is not None:
        centre, deviation = estimate.mean, estimate.variance.sqrt()
    elif ends := band(estimate):
        centre, deviation = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / (2 * _HALF_WIDTH_90)
    else:
        return None
    centre, deviation = (part.detach().cpu().double()[..., None] for part in (centre, deviation))
    return centre + deviation * torch.tensor(_NORMAL_QUANTILES, dtype=torch.float64)


def _uncertainty_scores(estimate: Estimate, series: Series, layout: Layout) -> dict[str, float]:
    scores, known, scales = {}, series.known.cpu(), _scales(layout)
    if (loss := quantile_loss(estimate, series, layout)) is not None:
        scores["quantile_loss"] = loss
    if estimate.variance is not None:
        variance = estimate.variance.detach().cpu().double() / scales.square()
        scores["mean_variance"] = variance[known].mean().item()
    if ends := band(estimate):
        lower, upper = (end.detach().cpu().double() for end in ends)
        scores["coverage_90"] = coverage(ends, series.states, series.mask, layout)
        scores["width_90"] = ((upper - lower) / scales)[known].mean().item()
    return scores


def _scales(layout: Layout) -> Tensor:
    return torch.tensor(layout.state_scales or 1.0, dtype=torch.float64)


def _select(values: Tensor, mask: Tensor) -> Tensor:
    return values.detach().cpu()[mask].double()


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
