"""The smoother of `auto`: a blend of its filter, two linear smoothers and two-way networks.

Where the readings are unlike training's, those have no say. Only the filters of direct sensors,
which hold at any distance, then bring in the later readings.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchbench import Context, Series
from benchbench.decisions.mixture import Gaussian
from benchbench_methods.auto.direct import both_ways
from benchbench_methods.auto.filter import AutoFilter, without_rejected
from benchbench_methods.auto.gaps import GapTerms, blend_with_gaps, features_of
from benchbench_methods.auto.gaps_fitting import damaged, fit_gap_terms
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.auto.regression import ErrorRegression
from benchbench_methods.common.blending import Fold
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.common.smoothing import (
    MOST_JUDGED_STEPS,
    Passes,
    Weighting,
    blend_passes,
    judge,
    regress_transitions,
    smooth_regimes,
    weigh_passes,
)
from benchbench_methods.networks.member import Member
from benchbench_methods.networks.training import TrainingSettings
from benchbench_methods.networks.two_way import learn_two_way, load_two_way, run_two_way
from benchbench_methods.regimes.learning import Regimes


class AutoSmoother(NamedTuple):
    regression: ErrorRegression
    networks: list[Member]
    weighting: Weighting
    transitions: np.ndarray | None
    """Of the regimes, if they are not the monitor's."""
    gap_terms: GapTerms | None

    @staticmethod
    def learn(
        splits: Sequence[tuple[Series, Series, AutoFilter]], count: int,
        settings: TrainingSettings | None, scaling: Scaling, context: Context,
    ) -> "AutoSmoother":  # fmt: skip
        """Each split has a blend that did not train on its second part. The first `count` judge."""
        estimates, transitions, inputs = [], None, context.layout.inputs
        for _, held_out, blend in splits:
            some = held_out.thinned(MOST_JUDGED_STEPS // 2)
            filtered = blend.run(some.observations.numpy())
            estimates.append((some, filtered.mean))
            if blend.rules.decision.details and transitions is None:
                transitions = regress_transitions(filtered.regime_probabilities, some.mask.numpy())
        networks, folds, in_gaps = [], [], []
        for k, (train, held_out, blend) in enumerate(splits[:count]):
            if settings is not None:
                own = replace(context, seed=hash((context.seed, k)) % 2**63)
                checked = held_out.thinned(MOST_JUDGED_STEPS)
                networks.append(learn_two_way(train, checked, scaling.importance, settings, own))
            regression = ErrorRegression.fit(estimates[:k] + estimates[k + 1 :], inputs)
            passes = partial(_passes, blend, regression, networks[k:])
            folds.append(judge(passes, held_out.thinned(MOST_JUDGED_STEPS // count), scaling))
            if blend.monitor:
                in_gaps.append(_rehearse(passes, blend, held_out, count, scaling, context))
        weighting = weigh_passes(Fold.join(folds))
        networks = networks if "network" in weighting.weights else []
        terms = _gap_terms(in_gaps, weighting) if in_gaps else None
        regression = ErrorRegression.fit(estimates, inputs)
        return AutoSmoother(regression, networks, weighting, transitions, terms)

    @staticmethod
    def load(arrays: Any) -> "AutoSmoother":
        return AutoSmoother(
            ErrorRegression(**arrays["regression"]),
            [load_two_way(weights) for weights in arrays["networks"]],
            Weighting(**arrays["weighting"]),
            arrays["transitions"],
            arrays["gap_terms"] and GapTerms(**arrays["gap_terms"]),
        )

    def __call__(self, blend: AutoFilter, rows: np.ndarray, own: Regimes | None) -> Summary:
        found = _passes(blend, self.regression, self.networks, rows)
        summary = blend_passes(found, self.weighting)
        if self.gap_terms is not None:
            features = features_of(blend.rules.decision.usual_gaps, found["linear"].used)
            each = {name: Gaussian(*own[:2]) for name, own in found.items()}
            given = features, *self.weighting, each, found["filter"].variance, np
            mean, variance = blend_with_gaps(self.gap_terms, *given)
            summary = summary._replace(mean=mean, variance=variance)
        summary = _guarded(summary, found)
        if own is not None:
            regimes = own.smoothed(rows, found["filter"])
        elif self.transitions is not None:
            regimes = smooth_regimes(summary.regime_probabilities, self.transitions)
        else:
            regimes = found.get("linear", summary).regime_probabilities
        return summary._replace(regime_probabilities=regimes)


def _rehearse(
    passes: Passes, blend: AutoFilter, held_out: Series, count: int, scaling: Scaling,
    context: Context,
) -> tuple[Fold, np.ndarray]:  # fmt: skip
    """Judge the passes on damaged series, as one of `count` folds. Give the features too."""
    usual, features = blend.rules.decision.usual_gaps, []

    def noting_features(rows: np.ndarray) -> dict[str, Summary]:
        found = passes(rows)
        features.append(np.concatenate(features_of(usual, found["linear"].used)))
        return found

    sensors, rng = len(blend.rules.gate.low), np.random.default_rng(context.seed)
    some = damaged(held_out, sensors, MOST_JUDGED_STEPS // 2 // count, rng)
    return judge(noting_features, some, scaling), np.concatenate(features)


def _gap_terms(rehearsed: list[tuple[Fold, np.ndarray]], weighting: Weighting) -> GapTerms | None:
    folds, features = zip(*rehearsed, strict=True)
    fold = Fold.join(list(folds))
    if not fold.summaries.keys() >= {"filter", *weighting.weights}:
        return None
    if "network" not in weighting.weights:  # The networks are then not kept.
        fold.summaries.pop("network", None)
    reference = fold.summaries["filter"].variance
    return fit_gap_terms(fold, np.concatenate(features), *weighting, reference)


def _passes(
    blend: AutoFilter, regression: ErrorRegression,
    networks: list[Member], rows: np.ndarray,
) -> dict[str, Summary]:  # fmt: skip
    filtered = blend.run(rows)
    safe = {"filter": filtered, "direct": both_ways(blend.rules.sensors, rows, filtered)}
    learned = {"regression": regression(rows, filtered)}
    if blend.monitor:
        learned["linear"] = blend.parts[blend.monitor].smooth(rows)
        rows = without_rejected(rows, learned["linear"])
    if networks:
        learned["network"] = run_two_way(networks, rows)
    return safe | {name: _guarded(summary, safe) for name, summary in learned.items()}


def _guarded(summary: Summary, found: dict[str, Summary]) -> Summary:
    unlike, safe = found["filter"].diagnostics.unlike[..., None] > 0, found["direct"]
    centre, reach = (
        found["filter"].mean,
        LIMITS.most_smoothing_departure * np.sqrt(found["filter"].variance),
    )
    mean = np.clip(np.where(unlike, safe.mean, summary.mean), centre - reach, centre + reach)
    return summary._replace(mean=mean, variance=np.where(unlike, safe.variance, summary.variance))
