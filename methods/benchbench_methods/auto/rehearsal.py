"""Running the chosen members on damaged held-out series, to learn about gaps and forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from benchbench import Context, Series
from benchbench_methods.auto import forecasts, gaps
from benchbench_methods.auto.decision import Decision
from benchbench_methods.auto.filter import without_rejected
from benchbench_methods.auto.gaps_fitting import damaged, fit_gap_terms, usual_gaps
from benchbench_methods.auto.members import Members, of_fold
from benchbench_methods.common.blending import Fold, blend, trimmed
from benchbench_methods.common.filter import Summary, join

STEPS, MOST_VALUES = 16_000, 400_000
"""In all folds together. A step is dear on wide data, so the readings are counted too."""


class Rehearsed(NamedTuple):
    """One fold's real steps."""

    fold: Fold
    features: np.ndarray
    details: Summary
    futures: np.ndarray
    firsts: np.ndarray
    """Which steps begin a series."""


@torch.no_grad()
def rehearse(
    decision: Decision, members: Members, names: list[str], held_out: Sequence[Series],
    spreads: np.ndarray, context: Context,
) -> Decision:  # fmt: skip
    """Complete the decision. Model k of each member in `names` has not seen `held_out[k]`."""
    if decision.gate is None:
        return decision
    whole, rng = Series.join(held_out), np.random.default_rng(context.seed)
    readings = context.layout.split(whole.observations)[0].numpy()
    decision = decision._replace(usual_gaps=usual_gaps(readings, whole.mask.numpy()))
    sensors = readings.shape[2]
    steps = min(STEPS, MOST_VALUES // sensors) // len(held_out)
    folds, features, details, futures, firsts = zip(*(
        _run(decision, members, names, k, damaged(series, sensors, steps, rng), spreads, context)
        for k, series in enumerate(held_out)
    ), strict=True)  # fmt: skip
    fold, stale = Fold.join(list(folds)), np.concatenate(features)
    if not fold.summaries.keys() >= set(names):
        return decision
    weights = trimmed({n: w + 1e-9 for n, w in decision.weights.items() if n in names})
    reference = blend(fold.summaries, decision.fallback, decision.fallback_stretch).variance
    terms = fit_gap_terms(fold, stale, weights, decision.stretch, reference)
    ahead = np.where(stale[:, :1, None] < 0.5, np.concatenate(futures), np.nan)
    mean = blend(fold.summaries, weights).mean
    shares = forecasts.fit_shares(mean, join(list(details)), ahead, np.concatenate(firsts))
    return decision._replace(gap_terms=terms, forecast_shares=shares)


def _run(
    decision: Decision, members: Members, names: list[str], number: int, series: Series,
    spreads: np.ndarray, context: Context,
) -> Rehearsed:  # fmt: skip
    gate, details, real = decision.gate, decision.details or decision.gate, series.mask.numpy()
    assert gate and details and series.groups is not None

    def run(name: str, rows: np.ndarray) -> Summary:
        model = of_fold(members, number)[name][0]
        horizons = (forecasts.HORIZON,) if name == details else ()
        return model.prepare(replace(context, horizons=horizons)).run(rows)

    rows = series.observations.numpy()
    each = {gate: run(gate, rows)}
    rows = without_rejected(rows, each[gate])
    each |= {name: run(name, rows) for name in dict.fromkeys([*names, details]) if name != gate}
    summaries = {name: Summary(*(part[real] for part in each[name][:2])) for name in names}
    finite = {name: own for name, own in summaries.items() if np.isfinite(own[:2]).all()}
    states, groups = series.states.numpy(), series.groups.numpy()[real.nonzero()[0]]
    return Rehearsed(
        Fold(states[real], groups, finite, spreads),
        gaps.features_of(decision.usual_gaps, each[gate].used)[real],
        Summary(each[details].mean[real], forecasts=each[details].forecasts[real]),
        forecasts.futures_of(states, real)[real],
        real.nonzero()[1] == 0,
    )
