"""What keeps `rlpf_em` useful on data that its model does not fit.

Real residuals are correlated and heavy-tailed. A filter that trusts their fitted size loses the
state. So it may jump to any state that training visited, its noise is widened if that lowers the
validation error, and its bands are widened until they hold. Where the model fits, little changes.
"""

import itertools
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from benchbench import Estimate, Series
from benchbench_methods.em.features import Points
from benchbench_methods.em.start import OwnNoiseRegimes
from benchbench_methods.particles.settings import Recovery
from benchbench_methods.scaling import Scaling

POOL = 512
FIRST_SHARE = 0.02
JUMP_SHARES = (1e-6, 1e-4, 1e-2)
CEILING = 11.0
"""For standardised readings. It is reached about five deviations of a typical noise away."""
FACTORS = (1.0, 1.5, 2.25, 3.4, 5.0)
ENOUGH_COVERAGE = 0.84
"""Of 90% intervals."""
AIMED_COVERAGE = 0.94
"""For bands that had to be widened. It is above 90% because new recordings differ from these."""
GROUP_COVERAGE = 0.8
"""Of the worst group. Where errors persist, a recording is covered or missed as a whole."""
LEAST_GAIN = 0.03
MOST_STEPS = 5000

Run = Callable[[Series, bool], Estimate]
"""Filters series with the model as it is now, with intervals or without. They have no margin."""


class Safeguards(nn.Module):
    pool: Tensor
    margin: Tensor
    """Added to each side of each state's band."""

    def __init__(self, regimes: int, state_size: int, device: torch.device) -> None:
        super().__init__()
        self.register_buffer("pool", torch.zeros(regimes, POOL, state_size, device=device))
        self.register_buffer("margin", torch.zeros(state_size, device=device))
        self.share = JUMP_SHARES[0]

    def get_extra_state(self) -> float:
        return self.share

    def set_extra_state(self, state: float) -> None:
        self.share = state

    def recovery(self) -> Recovery:
        return Recovery(self.pool, FIRST_SHARE, self.share, CEILING)

    def fill_pool(self, points: Points, shares: Tensor, generator: torch.Generator) -> None:
        """Sample the states of each regime. `shares` is `[regime, point]`."""
        dynamics = points.regressions[0]
        weights = shares * dynamics.seen + 1e-12 * dynamics.seen + 1e-30
        picks = torch.multinomial(weights, POOL, replacement=True, generator=generator)
        self.pool.copy_(dynamics.table[:, -self.pool.shape[2] :][picks])

    @torch.no_grad()
    def tune(
        self, models: OwnNoiseRegimes, train: Series, validation: Series, scaling: Scaling, run: Run
    ) -> None:
        """If intervals miss too often, choose the noise, the jumps and the margin on validation."""
        some = validation.thinned(MOST_STEPS)
        if (_misses(run(some, True), some) <= 0).float().mean() >= ENOUGH_COVERAGE:
            return
        fitted = models.log_state_scale.clone(), models.log_observation_scale.clone()

        def error(factors: tuple[float, ...], share: float) -> float:
            models.log_state_scale.copy_(fitted[0] + math.log(factors[0]))
            models.log_observation_scale.copy_(fitted[1] + math.log(factors[1]))
            self.share, handicap = share, 1 + LEAST_GAIN * math.log2(math.prod(factors))
            return float(scaling.error(run(some, False).mean, some)) * handicap

        share = min(JUMP_SHARES, key=lambda share: error((1.0, 1.0), share))
        error(min(itertools.product(FACTORS, FACTORS), key=lambda f: error(f, share)), share)
        # A few validation groups may all be easy ones, so the margin must suit training's too.
        parts = some, train.thinned(2 * MOST_STEPS)
        self.margin = torch.maximum(*(_shortfall(_misses(run(p, True), p), p) for p in parts))


def _shortfall(misses: Tensor, series: Series) -> Tensor:
    """How much wider each state's band must be, for all the steps and for each group."""
    needs = [misses.quantile(AIMED_COVERAGE, 0)]
    if series.groups is not None:
        owners = series.groups[series.mask.nonzero()[:, 0]]
        needs += [misses[owners == group].quantile(GROUP_COVERAGE, 0) for group in owners.unique()]
    return torch.stack(needs).amax(0).clamp(min=0)


def _misses(estimate: Estimate, series: Series) -> Tensor:
    """How far each state lies outside its band, `[step, state]`. Inside, it is negative."""
    assert estimate.lower is not None and estimate.upper is not None
    return torch.maximum(estimate.lower - series.states, series.states - estimate.upper)[
        series.mask
    ]
