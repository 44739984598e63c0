"""Where `auto` gets its regimes: from its particle member if that leads, or else from a search."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch

from benchbench import Context, DataWarning, Series
from benchbench_methods.auto.decision import Decision
from benchbench_methods.auto.filter import AutoFilter
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.regimes.learning import Regimes, learn_regimes
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data
from benchbench_methods.regimes.search import needed
from benchbench_methods.regimes.steps import Steps, pieces, with_turn_rates


def leads(decision: Decision) -> bool:
    """Whether the particle member has most of the weight.

    It does where the system really is a few nonlinear regimes, and then reads them best.
    """
    return decision.details in decision.weights and decision.weights[decision.details].mean() > 0.5


@torch.no_grad()
@np.errstate(all="ignore")
def regimes_for(
    folds: Sequence[tuple[Series, AutoFilter]], count: int, effort: float, scaling: Scaling,
    kept: list[int], context: Context,
) -> Regimes | None:  # fmt: skip
    """Each fold comes with a blend that did not train on it. None keeps the member's regimes.

    `kept` are the columns that the rows still have, of those that `context` describes.
    """
    rng, parts, chances = np.random.default_rng(context.seed), [], []
    has_own = leads(folds[0][1].rules.decision) and not context.label_names
    for fold, (series, blend) in enumerate(folds):
        some = pieces(series, LIMITS.most_steps // len(folds), rng)
        summary = blend.run(some.observations.numpy())
        parts.append(Steps.of(some, summary.mean, summary.variance, fold))
        if has_own:
            chances.append(summary.regime_probabilities[some.mask.numpy()])
    steps, layout = Steps.join(parts), context.layout
    pairs = [kept.index(at) for at in layout.observation_pairs if {at, at + 1} <= {*kept}]
    searched = with_turn_rates(steps, scaling, layout.state_pairs, pairs, layout.inputs)
    try:
        if has_own and _worth_keeping(searched, np.concatenate(chances), count, context):
            return None
        return learn_regimes(steps, count, effort, context, searched)
    except Exception as error:  # The filter is still worth having, unless regimes were asked for.
        if count or context.label_names:
            raise
        message = f"auto keeps a member's regimes, since its own search failed: {error!r}"
        warnings.warn(message, DataWarning, stacklevel=1)
        return None


def _worth_keeping(steps: Steps, chances: np.ndarray, count: int, context: Context) -> bool:
    """A member may have spent some of its regimes on outliers, or on the pieces of a curve."""
    if count or (own := chances.shape[1]) == 1:
        return count == chances.shape[1]
    data = Data(steps, context.layout.inputs, np.random.default_rng(context.seed))
    return needed(data, steps.folds, chances) > LIMITS.least_needed_share * own
