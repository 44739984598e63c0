"""Does an estimate depend on later observations?

Filter some series twice with one seed, the second time with another future, and compare the
estimates before the change. Most honest methods give the same numbers. A difference may still be
chance, since draws can be unseeded or shift with the data, so it counts only if it keeps its
direction over many seeds.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.method import Method
from benchbench.seeds import derive_seed
from benchbench.trial.calls import apply_method
from benchbench.trial.evidence import Outputs, differences, persistent_difference

SERIES = 4
_FIELDS = (
    *("mean", "variance", "lower", "upper", "quantiles"),
    *("regime_probabilities", "log_likelihood", "lost"),
)


@dataclass(frozen=True)
class _Change:
    """Other futures from step `cut` on. The first that the method can filter is used."""

    cut: int
    variants: tuple[Tensor, ...]
    shortens: bool = False


def check_causality(method: Method, observations: Tensor, context: Context) -> str | None:
    """Return how the fitted `method` peeks at later observations, or None if it does not."""
    fullest = observations.isfinite().flatten(1).sum(1).argsort(descending=True, stable=True)
    observations = observations[fullest[:SERIES]].cpu()
    # Whether a filter peeks does not depend on its number of particles.
    particles = min(context.protocol.particles, context.protocol.test_particles)
    protocol = replace(context.protocol, test_particles=particles)
    # A method may take another path when only its mean is wanted.
    for extras in dict.fromkeys([True, context.extras]):
        probe = _Probe(method, replace(context, protocol=protocol, extras=extras))
        finding = probe.search(observations, lengths=True)
        if finding and probe.has_frozen_noise(observations):
            # Its draws move with the batch's shape and contents, and no seed averages them out.
            finding = probe.search(observations[:1], lengths=False)
        if finding:
            return finding
    return None


class _Probe:
    def __init__(self, method: Method, context: Context) -> None:
        self.method, self.context = method, context

    def search(self, observations: Tensor, lengths: bool) -> str | None:
        original, _ = self._filter(self.method, observations, 0)
        for change in _changes(observations):
            if change.shortens and not lengths:
                continue
            for variant in change.variants:
                try:
                    altered, _ = self._filter(self.method, variant, 0)
                except Exception:
                    # Refusing strange values or another length is no sign of peeking.
                    continue
                finite = all(values.isfinite().all() for values in altered.values())
                if not finite and variant is not change.variants[-1]:
                    continue
                if finding := self._compare(observations, variant, original, altered, change):
                    return finding
                break
        return None

    def has_frozen_noise(self, observations: Tensor) -> bool:
        """Whether the method draws from a generator that it resets to one seed in every call."""
        twins = observations[[0, 0]]
        first, used = self._filter(self.method, twins, 0)
        second, _ = self._filter(used, twins, 1)
        one, other = ({name: values[row] for name, values in first.items()} for row in (0, 1))
        return _differ(one, other) and not _differ(first, second)

    def _compare(
        self, before: Tensor, after: Tensor, original: Outputs, altered: Outputs, change: _Change
    ) -> str | None:
        # A change below this share of the output's spread may be rounding, and is ignored.
        # Another length means other kernels, and so more rounding error.
        tolerance = 1e-3 if change.shortens else 1e-4
        if not _differ(_until(original, change.cut), _until(altered, change.cut), tolerance):
            return None
        name = persistent_difference(self._pairs(before, after, change.cut), tolerance)
        if name is None:
            return None
        cause = (
            "the series ends there. Do not use its length or anything after step t for step t"
            if change.shortens
            else "only later observations do. Use observations 0 to t alone for step t: no "
            "smoothing, no bidirectional layer, and scale by statistics of the training data"
        )
        return f"not causal: Estimate.{name} up to step {change.cut - 1} changes when {cause}."

    def _pairs(self, before: Tensor, after: Tensor, cut: int) -> Iterator[tuple[Outputs, Outputs]]:
        method, attempt = self.method, 0
        while True:
            attempt += 1
            # Going on from the used copy advances any generator that the method keeps.
            original, used = self._filter(method, before, attempt)
            try:
                altered, _ = self._filter(method, after, attempt)
            except Exception:
                return
            method = used
            yield _until(original, cut), _until(altered, cut)

    def _filter(self, method: Method, observations: Tensor, attempt: int) -> tuple[Outputs, Method]:
        """Filter with a copy of `method`, and return the copy too."""
        try:
            method = copy.deepcopy(method)
        except Exception:
            method = copy.copy(method)
        seed = derive_seed(self.context.seed, "causality", attempt)
        estimate = apply_method(method, observations, replace(self.context, seed=seed))
        fields = {name: getattr(estimate, name) for name in _FIELDS}
        fields |= {f"forecasts[{h}]": values for h, values in (estimate.forecasts or {}).items()}
        present = {name: values for name, values in fields.items() if values is not None}
        return {
            n: v.detach().cpu().to(torch.float64, copy=True) for n, v in present.items()
        }, method


def _changes(observations: Tensor) -> Iterator[_Change]:
    seen = observations.isfinite()
    steps = int(seen.any(2).any(0).nonzero().max()) + 1 if seen.any() else 0
    if steps < 2:
        return
    centre = observations.nanmean((0, 1)).nan_to_num()
    spread = (observations - centre).square().nanmean((0, 1)).sqrt().nan_to_num()
    spread = torch.where(spread > 0, spread, centre.abs().clamp(min=1))
    noise = torch.randn(observations.shape, generator=torch.Generator().manual_seed(0))
    familiar = torch.where(seen, observations, centre).roll(1, 0).flip(1)
    # Neighbouring cuts catch a filter that works in blocks; one after a gap, interpolation.
    gaps = (~seen[:, 1 : steps - 1]).any(2).any(0).nonzero()[:1, 0] + 2
    cuts = {1, steps // 2, steps // 2 + 1, steps - 1, *gaps.tolist()} - {steps}
    for index, cut in enumerate(sorted(cuts, key=lambda cut: abs(cut - steps // 2))):
        far = centre + spread * (3 * noise + (8 if index % 2 else -8))
        futures = (far[:, cut:], familiar[:, cut:])
        yield _Change(cut, tuple(torch.cat([observations[:, :cut], f], 1) for f in futures))
    cut = max(2 * steps // 3, 1)
    yield _Change(cut, (observations[:, :cut],), shortens=True)


def _until(outputs: Outputs, cut: int) -> Outputs:
    return {name: values[:, :cut] for name, values in outputs.items()}


def _differ(one: Outputs, other: Outputs, tolerance: float = 1e-4) -> bool:
    return any(gap.any() for gap in differences(one, other, tolerance).values())
