"""What a fit found, in words."""

import numpy as np

from benchbench import BoundPhysics
from benchbench_methods.physics import contradictions, named, rotations, stated
from benchbench_methods.physics.data import Data, average
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import learned_sensors, unknown_values, white_noise
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.posterior import Posterior
from benchbench_methods.physics.stages import one_regime
from benchbench_methods.physics.thresholds import THRESHOLDS

MOST_LEFT_OUT, MOST_TERMS = 6, 6


def describe(learner: Learner, p: Parameters, errors: np.ndarray) -> list[str]:
    """Describe what the plain filter `p` found. `errors` is the covariance of its unknowns."""
    physics, data = learner.physics, learner.brief
    lines = constants(physics, p, np.sqrt(errors.diagonal())) if physics.unknowns else []
    lines += sensors(physics, p, data, learner.run(p, data)["innovations"])
    lines += headings(learner)
    lines += named.describe(learner, p) if physics.regime_names else []
    lines += contradictions.describe(learner, p, errors)
    return lines + (wrong_columns(learner, p) or misfits(learner, p))


def constants(physics: BoundPhysics, p: Parameters, errors: np.ndarray) -> list[str]:
    lines = ["Unknowns, with their standard errors:"]
    for name, value, error in zip(physics.unknowns, unknown_values(p), errors, strict=True):
        digits = int(np.clip(np.log10(abs(value) / error + 1) + 2, 2, 10))
        line = f"  {name} = {value:.{digits}g} ± {error:.2g}"
        if error > max(abs(value), abs(physics.unknowns[name]), 1e-300) / 2:
            line += ", which the data hardly settle"
        lines.append(line)
    return lines


def headings(learner: Learner) -> list[str]:
    physics, lines = learner.physics, []
    for q, headless in zip(physics.rotations, rotations.structure(physics).headless, strict=True):
        if headless:
            names = ", ".join(physics.state_names[i] for i in q)
            lines.append(
                f"No sensor tells the heading of {names}, so it is counted from each series' start."
                + " Training compared only the tilt with the true one, but the held-out MSE "
                "counts the heading too." * bool(learner.train.known[q[0]])
            )
    return lines


def wrong_columns(learner: Learner, p: Parameters) -> list[str]:
    """Name the column that fits far better with its sign reversed, or the input one row later.

    A fit hides such a mistake behind a large noise, so the innovations do not show it.
    """
    physics, data = learner.physics, learner.brief.thinned(THRESHOLDS.trial_steps)
    equations, names = physics.equations, (*physics.sensor_names, *physics.input_names)
    columns, read = (
        np.array(list(map(physics.column_of, names))),
        equations.reads(["next", "rates"]),
    )

    def fit(rows: np.ndarray) -> float:
        return learner.log_likelihood(p, data._replace(rows=rows))

    fits, usual = {}, fit(data.rows)
    for name in equations.inputs + equations.sensors * (len(equations.sensors) <= MOST_LEFT_OUT):
        fits[
            f"The equations do not fit {name}: the log is far likelier with its sign reversed. "
            "Check its sign in the equations, and which way the sensor is mounted."
        ] = fit(data.rows * np.where(columns == name, -1, 1))
    earlier = np.concatenate([data.rows[:, :1], data.rows[:, :-1]], 1)
    for name in (n for n in equations.inputs if n in read and n not in equations.previous.values()):
        written = name if name.isidentifier() else f"`{name}`"
        fits[
            f"The log is far likelier if {name} acts one row later, as a command does that holds "
            f"until the next row. If so, write previous({written}) in the equations."
        ] = fit(np.where(columns == name, earlier, data.rows))
    # Several may do about as well: a gyroscope and one axis of a fix both mirror a path.
    least = max(usual + THRESHOLDS.min_contradiction, (usual + max(fits.values(), default=0)) / 2)
    found = sorted((line for line in fits if fits[line] > least), key=lambda line: -fits[line])
    return found[:1] + [f"Or else: {line}" for line in found[1:]]


def sensors(physics: BoundPhysics, p: Parameters, data: Data, innovations: np.ndarray) -> list[str]:
    lines = ["Each sensor's noise, as a standard deviation:"]
    for j, name in enumerate(physics.sensor_names):
        seen = ~np.isnan(data.rows[..., j])
        if not seen.any():
            lines.append(f"  {name}: unknown, since it has no reading in training")
            continue
        sizes = white_noise(p)[:, j]
        given = stated.noise(physics, [name])[:, 0]
        each = [
            "as stated" if own else f"{size:.3g}" for own, size in zip(given, sizes, strict=True)
        ]
        if len(set(each)) > 1:
            each = [f"{text} in {n}" for text, n in zip(each, physics.regime_names, strict=True)]
        line = f"  {name}: {', '.join(dict.fromkeys(each))}"
        if (wild := (np.abs(innovations[..., j][seen]) > 3.5).mean()) > 0.005:
            line += f", and {wild:.1%} of its readings are wild"
        lines.append(line + " (its equation was learned)" * bool(learned_sensors(physics)[j]))
    return lines


def misfits(learner: Learner, p: Parameters) -> list[str]:
    """Name the sensors whose innovations are not white, and one without which the others' are."""
    names, data = learner.physics.sensor_names, learner.brief
    if not (found := _persistent(learner, p, data)):
        return []
    worst = sorted(found, key=found.__getitem__, reverse=True)[:3]
    listed = ", ".join(f"{names[j]} ({found[j]:.2f})" for j in worst)
    lines = [
        f"The equations do not fit {listed}. The figure is the correlation of an innovation with "
        "those just before, which is 0 under right equations. Check the sensor's equation and "
        "unit, and the equations of the states that it reads. Its own errors may also persist."
    ]
    (written,) = np.nonzero(~learned_sensors(learner.physics))
    data, culprits = data.thinned(THRESHOLDS.trial_steps), []
    for j in written if 1 < len(written) <= MOST_LEFT_OUT else ():
        others = data._replace(rows=np.where(np.arange(data.rows.shape[2]) == j, np.nan, data.rows))
        trial = learner.on(others, effort=0.5 * learner.effort)
        if not _persistent(trial, one_regime(trial, wide=len(p.wide_modes) > 0), others):
            culprits.append(names[j])
    if len(culprits) == 1:
        lines.append(f"It is {culprits[0]} that disagrees: without it, the other sensors fit.")
    return lines


def _persistent(learner: Learner, p: Parameters, data: Data) -> dict[int, float]:
    innovations, found = learner.run(p, data)["innovations"], {}
    for j in np.setdiff1d(np.flatnonzero(~learned_sensors(learner.physics)), p.swaying).tolist():
        own = innovations[..., j][~np.isnan(data.rows[..., j])]
        if (
            len(own) > 10
            and (likeness := persistence(own))
            > THRESHOLDS.max_innovation_correlation + 2 / len(own) ** 0.5
        ):
            found[j] = likeness
    return found


def persistence(innovations: np.ndarray) -> float:
    """The largest of the first autocorrelations. They are taken about 0, so that a bias counts."""
    clipped = innovations.clip(-3, 3)
    products = [abs(clipped[lag:] @ clipped[:-lag]) for lag in (1, 2, 3)]
    return float(max(products) / (clipped @ clipped + 1e-300))


def additions(learner: Learner, p: Parameters, found: Posterior | None) -> list[str]:
    """Describe what `rlkf` added to the plain filter."""
    physics, lines = learner.physics, []
    sure = (
        found.chances > THRESHOLDS.sure_error_chance if found else np.full(len(p.resolution), True)
    )
    for j, size, life in zip(p.drifting, *np.exp(p.drift), strict=True):
        name, verb = physics.sensor_names[j], "persists" if sure[j] else "may persist"
        lines.append(f"The error of {name} {verb}: {size:.3g} for {_steps(life)}.")
    lines += [
        f"The log contradicts [noise] {name}: it is far likelier with a further error that "
        "persists. The noise is used as stated, but the bands allow for that error."
        for name in np.array(physics.sensor_names)[sure & stated.sensors(physics) & bool(found)]
    ]
    for j in np.flatnonzero(p.sensor_weights[:, 1:].any(1) & ~learned_sensors(physics)):
        lines.append(f"A learned term corrects the equation of {physics.sensor_names[j]}.")
    return lines if physics.regime_names else lines + regimes(learner, p)


def regimes(learner: Learner, p: Parameters) -> list[str]:
    physics, data, lines = learner.physics, learner.brief, []
    if len(p.transitions) == 1:
        return ["One regime did as well as several on the validation series."]
    shares = average(learner.run(p, data)["regimes"][data.real])
    odds = np.exp(p.transitions + p.switching.sum(1))
    stays = odds.diagonal() / odds.sum(1)
    strays = np.exp(p.process_noise) * np.hypot(1, np.linalg.norm(p.process_coupling, axis=2))
    moving, reading = ~stated.noise(physics, physics.state_names)[0], ~stated.sensors(physics)
    for k in np.argsort(-shares):
        if shares[k] < 0.005:
            lines.append(f"Regime {k + 1} is hardly ever used.")
            continue
        stay = _steps(1 / max(1 - stays[k], 1e-6))
        lines.append(f"Regime {k + 1} holds {shares[k]:.0%} of the time, for {stay} at once:")
        notes = _terms(physics, p, k, strays[k])
        for what, names, sizes in (
            ("the random motion of", physics.state_names, strays**moving),
            ("the noise of", physics.sensor_names, np.exp(p.sensor_noise * reading)),
        ):
            ratios = np.log(sizes[k]) - shares @ np.log(sizes)
            for i in np.argsort(-np.abs(ratios))[:2]:
                if abs(ratios[i]) > 0.4:
                    notes.append(f"{what} {names[i]} is {np.exp(ratios[i]):.2g} times the usual")
        lines += [f"  {note}" for note in notes or ["it follows the equations, with usual noise"]]
    return lines


def _steps(count: float) -> str:
    return "about one step" if count < 1.5 else f"about {count:.0f} steps"


def _terms(physics: BoundPhysics, p: Parameters, regime: int, strays: np.ndarray) -> list[str]:
    """The learned terms that stand out of the regime's noise, in the data's own units."""
    weights = p.step_scale[:, None] * p.corrections[regime]
    clear = np.abs(weights) / strays[:, None]
    clear = clear >= max(0.5, np.sort(clear, None)[-min(MOST_TERMS, clear.size)])
    names = (*physics.state_names, *physics.input_names[:-1])
    centres, scales = np.r_[p.centre, p.input_centre[:-1]], np.r_[p.scale, p.input_scale[:-1]]
    notes = []
    for i in np.flatnonzero(clear.any(1)):
        (shown,) = np.nonzero(clear[i, 1:])
        slopes = weights[i, 1 + shown] / scales[shown]
        terms = [f"{slope:+.3g} × {names[j]}" for slope, j in zip(slopes, shown, strict=True)]
        constant = weights[i, 0] - slopes @ centres[shown]
        terms += [f"{constant:+.3g}"] * bool(abs(constant) >= 0.5 * strays[i])
        notes.append(f"each step adds {' '.join(terms)} to {physics.state_names[i]}")
    return notes
