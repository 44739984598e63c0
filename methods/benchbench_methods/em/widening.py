"""Widening the noise of a model that is too sure of itself.

Real residuals are correlated and heavy-tailed. A filter that trusts their fitted size loses the
state and cannot find it again. On data that the model fits, its intervals hold and nothing changes.
"""

import itertools
import math
from collections.abc import Callable

import torch

from benchbench import Estimate, Series
from benchbench_methods.em.start import OwnNoiseRegimes
from benchbench_methods.scaling import Scaling

FACTORS = (1.0, 1.5, 2.25, 3.4, 5.0)
ENOUGH_COVERAGE = 0.84
"""Of 90% intervals, from the few particles that validation has."""
LEAST_GAIN = 0.03
MOST_STEPS = 5000


@torch.no_grad()
def widen_noise(
    models: OwnNoiseRegimes,
    validation: Series,
    scaling: Scaling,
    run: Callable[[Series, bool], Estimate],
) -> None:
    """If intervals miss too often, scale each noise by the factor with the least validation error.

    `run` filters series with the present `models`, with or without intervals.
    """
    some = validation[: math.ceil(MOST_STEPS / validation.states.shape[1])]
    estimate = run(some, True)
    assert estimate.lower is not None and estimate.upper is not None
    inside = (estimate.lower <= some.states) & (some.states <= estimate.upper)
    if inside[some.mask].float().mean() >= ENOUGH_COVERAGE:
        return
    fitted = models.log_state_scale.clone(), models.log_observation_scale.clone()

    def error(factors: tuple[float, ...]) -> float:
        models.log_state_scale.copy_(fitted[0] + math.log(factors[0]))
        models.log_observation_scale.copy_(fitted[1] + math.log(factors[1]))
        handicap = 1 + LEAST_GAIN * math.log2(math.prod(factors))
        return float(scaling.error(run(some, False).mean, some)) * handicap

    error(min(itertools.product(FACTORS, FACTORS), key=error))
