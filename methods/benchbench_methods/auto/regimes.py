"""Where `auto` gets its regimes: from its particle member if that leads, or else from a search."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch

from benchbench import Context, DataWarning, Series
from benchbench_methods.auto.decision import Decision
from benchbench_methods.auto.filter import AutoFilter
from benchbench_methods.regimes.learning import Regimes, learn_regimes
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.steps import Steps, pieces


def leads(decision: Decision) -> bool:
    """Whether the particle member has most of the weight.

    It beats the networks only where the system really is a few nonlinear regimes. Its own regimes
    are then the true ones, and it reads them as well as can be.
    """
    return decision.details in decision.weights and decision.weights[decision.details].mean() > 0.5


@torch.no_grad()
@np.errstate(all="ignore")
def regimes_for(
    folds: Sequence[tuple[Series, AutoFilter]], count: int, effort: float, context: Context
) -> Regimes | None:
    """Each fold comes with a blend that did not train on it. None keeps the member's regimes."""
    series, blend = folds[0]
    if leads(blend.rules.decision) and not context.label_names:
        own = blend.run(series.observations[:1, :1].numpy()).regime_probabilities
        if count in (0, own.shape[-1]):
            return None
    rng, parts = np.random.default_rng(context.seed), []
    for fold, (series, blend) in enumerate(folds):
        some = pieces(series, LIMITS.most_steps // len(folds), rng)
        parts.append(Steps.of(some, *blend.run(some.observations.numpy())[:2], fold))
    try:
        return learn_regimes(Steps.join(parts), count, effort, context)
    except Exception as error:  # The filter is still worth having, unless regimes were asked for.
        if count or context.label_names:
            raise
        message = f"auto keeps a member's regimes, since its own search failed: {error!r}"
        warnings.warn(message, DataWarning, stacklevel=1)
        return None
