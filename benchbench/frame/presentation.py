"""From a decoded estimate to the one that users get, of all the states as the data had them."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch

from benchbench.contracts.estimate import QUANTILE_LEVELS, Estimate
from benchbench.contracts.layout import Bound, Layout
from benchbench.contracts.quaternions import Quaternion
from benchbench.data.reading import Reading
from benchbench.data.thresholds import FRAME
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named
from benchbench.trial.coding import bounded, decoded, gaussian_quantiles, with_band
from benchbench.trial.conversion import converted, is_place, named_parts, with_parts
from benchbench.trial.products import unit

_score = np.vectorize(NormalDist().inv_cdf)


class Presentation(NamedTuple):
    offsets: tuple[float, ...] = ()
    quaternions: tuple[Quaternion, ...] = ()
    bounds: tuple[Bound, ...] = ()
    """With the offsets put back."""
    soft_bounds: tuple[tuple[int, float], ...] = ()

    @staticmethod
    def of(reading: Reading) -> "Presentation":
        offsets = reading.state_offsets if any(reading.state_offsets) else ()
        layout, bounds = reading.layout, tuple(reading.bounds)
        return Presentation(offsets, layout.state_quaternions, bounds, layout.soft_bounds)


def presented(parts: Named, presentation: Presentation) -> Named:
    """Take the named parts of one step's estimate, and give those that users get."""
    parts = _with_hidden(parts) if "hidden" in parts else dict(parts)
    parts = _with_risk(parts) if "risk" in parts else parts
    offsets = np.zeros(len(parts["mean"]))
    offsets[: len(presentation.offsets)] = presentation.offsets
    parts |= {name: (part.T + offsets).T for name, part in parts.items() if is_place(name)}
    # A method with physics gives its states uncoded, so nothing has yet held them to their limits.
    for columns in map(list, presentation.quaternions):
        parts["mean"][columns] = unit(parts["mean"][columns])
    return bounded(parts, presentation.bounds, dict(presentation.soft_bounds))


def finished(parts: Named, settings: tuple[Layout, Presentation]) -> Named:
    """Do all that a built-in filter's parts need: complete the band, decode and present them."""
    parts = presented(decoded(with_band(parts), settings[0]), settings[1])
    return {name: s.clip(part, FRAME.largest) for name, part in parts.items()}


def _with_hidden(parts: Named) -> Named:
    """Put the hidden states after the others in every part, with the bands of a Gaussian."""
    parts = dict(with_band(parts))
    mean = parts.pop("hidden")
    variance = unknown = s.array(np.full(len(mean), np.nan))
    if "covariance" in parts:
        variance = s.maximum(parts["covariance"].diagonal()[len(parts["mean"]) :], 0.0)
    hidden = with_band({"mean": mean, "variance": variance})
    hidden["quantiles"] = gaussian_quantiles(mean, variance, QUANTILE_LEVELS)
    for name, part in parts.items():
        if is_place(name) or name == "variance":
            parts[name] = np.concatenate([part, hidden.get(name, unknown)])
    return parts


def _with_risk(parts: Named) -> Named:
    """Raise the variance by the `risk` of `failures.watch`, and move the quantiles out to match."""
    parts = dict(parts)
    risk = parts.pop("risk")
    if "variance" not in parts:
        return parts
    added = np.r_[risk[1:], np.zeros(1 + len(parts["mean"]) - len(risk))]
    variance = (1.0 + risk[0]) * parts["variance"] + added
    growth = s.sqrt(variance) - s.sqrt(parts["variance"])
    growth = s.where(s.less(parts["variance"], variance), growth, 0.0)
    for name, levels in (("lower", 0.05), ("upper", 0.95), ("quantiles", QUANTILE_LEVELS)):
        if name in parts:
            parts[name] = parts[name] + np.multiply.outer(growth, _score(levels))
    return parts | {"variance": variance}


def for_users(estimate: Estimate, reading: Reading, risk: torch.Tensor | None = None) -> Estimate:
    """Present a whole estimate. With offsets, its places come out in float64."""
    presentation, hidden = Presentation.of(reading), estimate.hidden
    risks = {"risk": risk} if risk is not None and risk.any() else {}
    if hidden is None and not any(presentation) and not risks:
        return estimate
    given = named_parts(estimate, *(() if hidden is None else ("hidden", "covariance")))
    parts = converted(presented, presentation, given | risks, 2)
    parts.pop("covariance", None)
    kind = torch.float64 if presentation.offsets else estimate.mean.dtype
    kind = torch.promote_types(kind, torch.float32 if hidden is None else hidden.dtype)
    return replace(with_parts(estimate, parts, kind), hidden=None)
