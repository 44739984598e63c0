"""What keeps `rlpf_em` useful on data that its model does not fit.

Real residuals are correlated and heavy-tailed. A filter that trusts their fitted size loses the
state. So it may jump to any state that training visited, its noise is widened if that lowers the
validation error, and its bands are widened until they hold. Where the model fits, little changes.
"""

import itertools
import math
from collections.abc import Callable

import torch
from torch import Tensor

from benchbench import Estimate, Series
from benchbench.decisions.readings import GATE, trusted
from benchbench_methods.common.calibration import score_bound
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.em.features import Points
from benchbench_methods.em.start import OwnNoiseRegimes
from benchbench_methods.particles.settings import Recovery

POOL = 512
FIRST_SHARE = 0.02
JUMP_SHARES = (1e-6, 1e-4, 1e-2)
TYPICAL_NOISE = 0.1
CEILING = round(-trusted(GATE.threshold * TYPICAL_NOISE, 0.0, TYPICAL_NOISE**2).log_density, 0)
"""The cost of a wild reading: about that of a sound one with typical noise, at the gate."""
TRUSTING_CEILING = CEILING + 9.0
"""It is reached about 6.5 deviations away, and a model that fits gets it. At states that training
hardly visited, such a model errs by more than its noise. The lower ceiling would take a real
switch there for an outlier."""
FACTORS = (1.0, 1.5, 2.25, 3.4, 5.0)
ENOUGH_COVERAGE = 0.84
"""Of 90% intervals."""
AIMED_COVERAGE = 0.94
"""For bands that had to be widened. It is above 90% because new recordings differ from these."""
LEAST_GAIN = 0.03
MOST_STEPS = 5000

Run = Callable[[Series, Recovery, bool], Estimate]
"""Filters series with the model as it is now, with intervals or without. They have no margin."""


def sample_pool(points: Points, shares: Tensor, generator: torch.Generator) -> Tensor:
    """Sample the states of each regime. `shares` is `[regime, point]`."""
    dynamics = points.regressions[0]
    weights = shares * dynamics.seen + 1e-12 * dynamics.seen + 1e-30
    picks = torch.multinomial(weights, POOL, replacement=True, generator=generator)
    return dynamics.table[:, -len(dynamics.columns) :][picks]


@torch.no_grad()
def tune(
    models: OwnNoiseRegimes, pool: Tensor, train: Series, validation: Series, scaling: Scaling,
    run: Run,
) -> tuple[Recovery, Tensor | None]:  # fmt: skip
    """If intervals miss too often, choose the noise, the jumps and the margin on validation."""
    some, recovery = validation.thinned(MOST_STEPS), Recovery(pool, FIRST_SHARE, 0.0, CEILING)
    options = [recovery._replace(share=share) for share in JUMP_SHARES]
    fitted = models.log_state_scale.clone(), models.log_observation_scale.clone()

    def error(factors: tuple[float, ...], recovery: Recovery) -> float:
        models.log_state_scale.copy_(fitted[0] + math.log(factors[0]))
        models.log_observation_scale.copy_(fitted[1] + math.log(factors[1]))
        handicap = 1 + LEAST_GAIN * math.log2(math.prod(factors))
        return float(scaling.error(run(some, recovery, False).mean, some)) * handicap

    def margin(series: Series) -> Tensor:
        owners = None if series.groups is None else series.groups[series.mask.nonzero()[:, 0]]
        return score_bound(_misses(run(series, recovery, True), series), AIMED_COVERAGE, owners)

    if (_misses(run(some, options[0], True), some) <= 0).float().mean() >= ENOUGH_COVERAGE:
        # The odds of a jump against an outlier stay as they were, so a lone one moves nothing.
        share = JUMP_SHARES[0] * math.exp(CEILING - TRUSTING_CEILING)
        trusting = recovery._replace(share=share, ceiling=TRUSTING_CEILING)
        has_outliers = error((1, 1), options[0]) < (1 - LEAST_GAIN) * error((1, 1), trusting)
        return options[0] if has_outliers else trusting, None
    recovery = min(options, key=lambda option: error((1.0, 1.0), option))
    error(min(itertools.product(FACTORS, FACTORS), key=lambda f: error(f, recovery)), recovery)
    # A few validation groups may all be easy ones, so the margin must suit training's too.
    return recovery, margin(some).maximum(margin(train.thinned(2 * MOST_STEPS))).clamp(min=0)


def _misses(estimate: Estimate, series: Series) -> Tensor:
    """How far each state lies outside its band, `[step, state]`. Inside, it is negative."""
    assert estimate.lower is not None and estimate.upper is not None
    x = series.states
    return torch.maximum(estimate.lower - x, x - estimate.upper)[series.mask]
