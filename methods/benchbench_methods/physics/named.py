"""Fitting the regimes that the user has named, and saying what was found of them."""

import numpy as np

from benchbench import BoundPhysics
from benchbench_methods.physics import switching
from benchbench_methods.physics.data import Data, held
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.smoother import BankSmoother
from benchbench_methods.physics.thresholds import THRESHOLDS

_OF_A_REGIME = (
    "start_mean start_noise corrections process_noise process_coupling input_noise sensor_noise"
)


def first_values(physics: BoundPhysics, p: Parameters) -> Parameters:
    """Give each regime the noise of the one in `p`, and each move a steady rate."""
    regimes, ways = physics.equations.regimes, switching.allowed(physics)
    p = p._replace(**{n: getattr(p, n).repeat(len(ways), 0) for n in _OF_A_REGIME.split()})
    # Of regimes that say the same, only the noise can differ. The first is taken as the calmest.
    rank = np.array(
        [[r.entries for r in regimes[:k]].count(own.entries) for k, own in enumerate(regimes)]
    )
    # A regime that none leads to can only be a series' first.
    sources = ~ways.any(0)
    return p._replace(
        process_noise=p.process_noise + rank[:, None],
        sensor_noise=p.sensor_noise + 0.3 * rank[:, None],
        start_regimes=np.where(sources | ~sources.any(), 0.0, THRESHOLDS.late_start_log_weight),
        transitions=np.where(ways, -np.log(THRESHOLDS.first_regime_steps), 0.0),
        switching=np.zeros((*ways.shape, p.switching.shape[1])),
    )


def with_causes(learner: Learner, p: Parameters) -> Parameters:
    """Let each move's rate depend on the states and inputs that clearly bring it about."""
    physics, ways = learner.physics, switching.allowed(learner.physics)
    ways &= np.array(
        [[own.lasts is None or len(own.then) > 1] for own in physics.equations.regimes]
    )
    plain = np.array(physics.turns(_feature_names(physics))) == 0
    plain[[i for parts in physics.unit_vectors for i in parts]] = False

    def fitted(start: Parameters, mask: np.ndarray) -> tuple[Parameters, np.ndarray]:
        """Also give the log likelihood that each move would lose without its causes."""
        what = {"transitions": 3.0 * ways, "switching": THRESHOLDS.cause_width * mask}
        objective = learner.objective(
            start._replace(switching=0 * start.switching), what, learner.brief
        )
        found, gains = objective.minimise(learner.count(50)), np.zeros(ways.shape)
        for move in map(tuple, np.argwhere(mask.any(2))):
            each = {name: getattr(found, name).copy() for name in what}
            with_it = objective.by_series(objective.flat(each))[0].sum()
            each["transitions"][move], each["switching"][move] = p.transitions[move], 0.0
            gains[move] = objective.by_series(objective.flat(each))[0].sum() - with_it
        return found, gains

    mask = ways[..., None] & plain
    if not mask.any():
        return p
    sizes = np.abs(fitted(p, mask)[0].switching)
    mask &= sizes >= THRESHOLDS.least_cause_share * sizes.max(2, keepdims=True)
    found, gains = fitted(p, mask)
    kept = gains > THRESHOLDS.min_cause_gain * np.maximum(mask.sum(2), 1)
    return p._replace(
        transitions=np.where(kept, found.transitions, p.transitions),
        switching=found.switching * kept[..., None],
    )


def describe(learner: Learner, p: Parameters) -> list[str]:
    """Say how long each regime lasts and what ends it, along the likeliest regimes in hindsight."""
    physics, data = learner.physics, learner.brief
    found = BankSmoother(physics, learner.design, p).run(data.rows, data.midway)
    path = np.where(data.real, found["regimes"].argmax(2), -1)
    path[data.midway, : THRESHOLDS.review_rows] = -1  # After a cut, any regime may seem to hold.
    inputs = held(data.rows[..., len(physics.sensor_names) :])
    values, lines = np.concatenate([found["mean"], inputs[..., :-1]], 2), []
    for k, regime in enumerate(physics.equations.regimes):
        if not (rows := (path == k).sum()):
            lines.append(f"Regime {regime.name} never holds in this log. Check its equations.")
            continue
        ends = (path[:, :-1] == k) & (path[:, 1:] != k) & (path[:, 1:] >= 0)
        line = f"Regime {regime.name} holds {rows / (path >= 0).sum():.0%} of the time"
        if not ends.any():
            lines.append(f"{line}, and never ends.")
            continue
        steps, time = rows / ends.sum(), _time_in(data, path == k) / ends.sum()
        lines.append(f"{line}, and lasts about {steps:.0f} steps, or a time of {time:.3g}:")
        for j in np.unique(path[:, 1:][ends]):
            moves = ends & (path[:, 1:] == j)
            cause = _cause(physics, p, k, j, values[:, :-1][moves])
            count = "once" if moves.sum() == 1 else f"{moves.sum()} times"
            lines.append(f"  it gives way to {physics.regime_names[j]} {count}, {cause}")
        # The mean of n exponential durations has a standard error of 1/√n of itself.
        if regime.lasts and abs(np.log(time / regime.lasts)) > 0.3 + 3 / ends.sum() ** 0.5:
            lines.append(f"  the log contradicts lasts = {regime.lasts:g}, which is still used")
    return lines


def _time_in(data: Data, rows: np.ndarray) -> float:
    return float(np.nansum(data.rows[..., -1][rows]))


def _feature_names(physics: BoundPhysics) -> tuple[str, ...]:
    return *physics.state_names, *physics.input_names[:-1]


def _cause(physics: BoundPhysics, p: Parameters, old: int, new: int, values: np.ndarray) -> str:
    """`values` holds the states and inputs just before each such move."""
    slopes, names, usual = p.switching[old, new], _feature_names(physics), np.nanmedian(values, 0)
    causes = [
        f"{names[i]} {'rises' if slopes[i] > 0 else 'falls'} to about {usual[i]:.3g}"
        for i in np.argsort(-np.abs(slopes))[: min(np.count_nonzero(slopes), 3)]
    ]
    if causes:
        return f"mostly as {' and '.join(causes)}"
    if any(physics.equations.regimes[k].entries["when"] for k in (old, new)):
        return "as `when` allows"
    return "at times that no state or input foretells"
