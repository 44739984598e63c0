"""The stages of a fit that all four methods share."""

from itertools import product

import numpy as np
import torch
from scipy.signal import lfilter

from benchbench import InputError
from benchbench.decisions import lost
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import unpacked
from benchbench_methods.common.calibration import fit_stretch
from benchbench_methods.physics import (
    faults,
    inputs,
    integration,
    named,
    regression,
    rotations,
    stated,
    switching,
)
from benchbench_methods.physics.data import Data, average, held, moments, positive
from benchbench_methods.physics.guesses import PROBES, guess, has_gross_errors
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import learned_sensors, learned_states, unknown_values
from benchbench_methods.physics.objective import Free, best_starts
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

FIRST_WIDE_MODE = (1.0, -3.5, -1.0, -1.0)
CHEAP = 2e6
"""Instructions in one pass over the data."""
ERROR_RATE, LIKELIHOOD_SHARE = 0.12, 0.05
TUNED = 4
"""About how many parameters are tuned on each state's errors."""


def free(
    learner: Learner, p: Parameters, corrected: bool = False, unknowns: bool = False
) -> dict[str, np.ndarray | float]:
    """What a Kalman filter learns, and how far. Of the added terms, those that are 0 stay so.

    The `unknowns` are learned only by the likelihood of a plain filter. Added terms could stand in
    for them, and tuning on the error would bend them to hide a fault of the model.
    """
    physics, several = learner.physics, len(p.transitions) > 1
    features, sensors = regression.motion_mask(physics, p), 0.3 * (p.sensor_weights != 0)
    if corrected and learner.supervised:  # only true states can tell a sensor's offset
        offsets = np.minimum(np.exp(p.sensor_noise[0]) / p.reading_scale, 0.3)
        sensors[:, 0] = offsets * ~stated.sensors(physics)
    given = stated.noise(physics, stated.noisy_names(physics)) | rotations.unjudged(physics, p)
    moving, reading, driving = np.split(~given, np.cumsum([len(p.centre), len(p.resolution)]), 1)
    moving &= ~_unseen(learner)
    # A few series' first states could be learned by heart.
    many = len(learner.train.lengths) >= THRESHOLDS.many_series
    what: dict[str, np.ndarray | float] = {
        "unknowns": 2.0 * unknowns,
        "start_mean": 1.0 * many * ~np.isin(range(len(p.centre)), p.rotations),
        "start_noise": 2.0 * (not len(p.swaying)),
        "start_regimes": 2.0 * several,
        "transitions": 2.0 * several,
        "switching": 0.5 * several * features[1:],
        "corrections": np.where(learned_states(physics), 1.0, 0.3)[:, None] * (p.corrections != 0),
        # Beside a persistent error, a noise that no reading shows would rise with its prior.
        "process_noise": moving
        * (2.0 if learner.supervised or not len(p.drifting) else 1.0 - 0.7 * p.cyclic),
        "process_coupling": np.tril(p.linked & moving[:, None] & moving[..., None], -1) * 1.0,
        "input_noise": 2.0 * driving[:, None],
        "sensor_noise": 1.0 * reading,
        "wide_modes": 1.5 * reading.all(0),
        "drift": 1.0,
        "sensor_weights": sensors,
        "sensor_layer": 0.3,
        "sensor_outputs": 0.1 * (p.sensor_outputs != 0),
    }
    if physics.regime_names:  # Their switching, like the unknowns, must keep its meaning.
        open_ended = any(own.lasts is None for own in physics.equations.regimes)
        what["start_regimes"] = 2.0 * (unknowns and many and open_ended)
        what["transitions"] = 2.0 * unknowns * switching.allowed(physics)
        what["switching"] = 2.0 * unknowns * (p.switching != 0)
    return what


def _unseen(learner: Learner) -> np.ndarray:
    """The states whose noise no reading and no true value can show."""
    if learner.supervised:
        return np.zeros(len(learner.turns), bool)
    return stated.untold(learner.physics)


def first_guess(learner: Learner) -> Parameters:
    p = guess(learner.physics, learner.train, learner.rng, learner.longest_step)
    if learner.physics.rotations and learner.with_rotations:
        p = rotations.first_values(learner.physics, p)
    alike = learner.series >= THRESHOLDS.many_series
    p = p._replace(gate=np.array(learner.gate), starts_alike=np.array(alike))
    p.process_noise[:, _unseen(learner)] += np.log(THRESHOLDS.unseen_noise_share)
    if learner.physics.regime_names:
        p = named.first_values(learner.physics, p)
    judging = _judging_inputs(learner, p)
    parts = learner.train, learner.validation
    return p if all(inputs.are_sound(judging, d, learner.row_turns) for d in parts) else judging


def _judging_inputs(learner: Learner, p: Parameters) -> Parameters:
    return inputs.measured(learner.physics, p, learner.train, learner.row_turns) if p.gate else p


def with_wide_modes(p: Parameters) -> Parameters:
    return p._replace(wide_modes=np.outer(FIRST_WIDE_MODE, np.ones(len(p.reading_centre))))


def check_finite(learner: Learner, p: Parameters, outputs: Named, data: Data, most: float) -> None:
    """Refuse a filter that is not finite on over the share `most` of these rows."""
    broken = (outputs["broken"] > 0.5) & data.real
    if broken.sum() <= most * data.real.sum():
        return
    fault = faults.explain(learner.physics, p, data.rows, outputs["mean"], broken)
    raise InputError(
        fault
        or f"{learner.physics.equations.name}: the filter gives no finite number on "
        f"{broken.sum() / data.real.sum():.0%} of the rows. Look for a state that grows without "
        "limit. Better first guesses may help: give them under [unknowns], and for a hidden state "
        "under [start]."
    )


def one_regime(learner: Learner, wide: bool) -> Parameters:
    """Fit noise, unknowns, whatever has no equation, and any named regimes, by likelihood."""
    data, p = learner.train, first_guess(learner)
    if wide:
        p = with_wide_modes(p)
    elif learner.supervised and not has_gross_errors(data):
        # A gate would let the fit ignore the rows that the equations describe least well.
        p = p._replace(gate=np.array(False))
    if learner.supervised:
        p = _regress(learner, p, np.where(data.known, data.states, p.centre))
    if not data.known.all():  # nothing has shown how much these states stray, so try several sizes
        what = {"process_noise": 1.0 * ~(data.known | _unseen(learner))}
        scan = learner.objective(p, what, learner.brief)
        shifts = product((0.0, -2.0), (1.5, 0.0, -1.5, -3.0))
        p = scan.best_of({"process_noise": np.where(p.cyclic, *shift)} for shift in shifts)
    if learner.physics.regime_names:  # Until the noise tells them apart, an unknown could run off.
        p = learner.objective(p, free(learner, p), learner.brief).minimise(learner.count(20))
    p = likeliest(learner, p, 30, scatter=True)
    outputs = learner.run(p, learner.brief)
    check_finite(learner, p, outputs, learner.brief, 0.5)
    p = _kept_stable(learner, p, outputs["mean"])
    # Each round also chooses the series' first states anew, and in a short log each one matters.
    for _ in range(1 + (data.lengths.sum() < THRESHOLDS.brief_steps // 4 and not data.known.all())):
        p = likeliest(learner, p if data.known.all() else _measure_hidden(learner, p), 50)
    if learner.physics.regime_names and (found := named.with_causes(learner, p)).switching.any():
        p = likeliest(learner, found, 30)
    return p._replace(gate=np.array(learner.gate))


def _kept_stable(learner: Learner, p: Parameters, means: np.ndarray) -> Parameters:
    """Choose the integrator anew if the fitted unknowns and states need a finer one."""
    physics, data = learner.physics, learner.brief
    u = held(data.rows[..., len(p.reading_centre) :])
    usable = data.real & np.isfinite(u).all(2)
    if p.stiff or not physics.equations.integrated or not usable.any():
        return p
    every = usable.sum() // PROBES + 1
    given = physics, means[usable][::every], u[usable][::every], unknown_values(p)
    needed = integration.substeps_for_stability(*given, float(p.longest_step))
    far = integration.substeps_far_away(*given, float(p.longest_step))
    if max(needed, far) <= p.substeps:
        return p
    return p._replace(**integration.choose(*given, float(p.longest_step), p.step_scale))


def likeliest(
    learner: Learner, p: Parameters, evaluations: int, scatter: bool = False
) -> Parameters:
    objective = learner.objective(p, free(learner, p, unknowns=True), learner.brief)
    # A short log is cheap, and is where a first guess may be far off and the likelihood flat.
    more = np.clip(CHEAP / (objective.steps * objective.recurrence.cost), 1, 6)
    # Unknowns such as a period give the likelihood several peaks.
    widths = objective.flat({"unknowns": 0.4, "process_noise": 0.7})
    count = int(more) - 1 if scatter and len(p.unknowns) else 0
    others = objective.first + widths * learner.rng.standard_normal((count, len(widths))).clip(
        -2, 2
    )
    return objective.minimise(learner.count(evaluations * more), list(others))


def _regress(learner: Learner, p: Parameters, states: np.ndarray) -> Parameters:
    if learned_states(learner.physics).any():
        p = regression.fit_states(learner.physics, p, learner.train, states)
    if learned_sensors(learner.physics).any():
        p = regression.fit_sensors(learner.physics, p, learner.train, states, learner.rng)
    return p


def _measure_hidden(learner: Learner, p: Parameters) -> Parameters:
    """Replace the guessed range of each state that has no true values by that of its estimates."""
    # One hypothesis a series, since the mean of two mirror images is neither.
    data, bank = learner.train, learner.bank(p)
    outputs = bank.follow(best_starts(bank, data), data.rows)
    settled = data.settled
    centre, spread = moments(outputs["mean"][settled], learner.turns)
    variances = unpacked(outputs["covariance"][settled], len(centre)).diagonal(0, 1, 2)
    scale = positive(np.sqrt(spread**2 + np.nanmedian(variances, 0)), p.scale)
    # A bias or a speed that hardly changed in training may be quite another next time.
    unstated = ~np.isin(learner.physics.state_names, list(learner.physics.equations.start))
    scale = np.maximum(scale, 0.5 * np.abs(centre) * (unstated & ~p.cyclic & (learner.turns == 0)))
    step_scale = np.exp(p.process_noise[0]) * np.hypot(
        1, np.linalg.norm(p.process_coupling[0], axis=1)
    )
    measured = {"centre": centre, "scale": scale, "step_scale": step_scale}
    measured |= {"start_mean": 0 * scale, "start_noise": np.log(scale)}
    kept = data.known | np.isin(range(len(centre)), p.rotations)
    p = p._replace(**{n: np.where(kept, getattr(p, n), new) for n, new in measured.items()})
    return _regress(learner, p, np.where(data.known, data.states, outputs["mean"]))


def descend(
    learner: Learner,
    p: Parameters,
    what: Free,
    updates: int,
    rate: float,
    likelihood: float,
    checks: int = 3,
) -> Parameters:
    """Train by Adam, on the error if there are true states, and keep the best on validation."""
    objective = learner.objective(
        p, what, learner.train, likelihood if learner.supervised else None
    )
    return learner.best([p, *objective.descend(learner.count(updates), rate, learner.rng, checks)])


def on_error(learner: Learner, p: Parameters, likelihood: float = LIKELIHOOD_SHARE) -> Parameters:
    """Tune on the filter's own error, as does Greenberg et al.'s optimised Kalman filter."""
    return (
        descend(learner, p, free(learner, p), 150, ERROR_RATE, likelihood)
        if learner.supervised and not stated.all_noise(learner.physics)
        else p
    )


def calibrated(learner: Learner, p: Parameters) -> Parameters:
    """Set how the hypotheses are weighed, when the filter is lost, and how wide its bands are."""
    parts, p = (learner.brief, learner.validation), _judging_inputs(learner, p)
    if learner.supervised and not stated.all_noise(
        learner.physics
    ):  # errors that persist make the likelihood too sure
        choices = p, p._replace(tempering=np.array(0.3))
        p = min(choices, key=lambda each: sum(learner.score(each, part) for part in parts))
    runs = [(learner.run(p, data), data) for data in parts]
    for outputs, data in runs:
        check_finite(learner, p, outputs, data, THRESHOLDS.max_broken_share)
    patience = np.array(_patience(runs))
    return p._replace(patience=patience, widening=p.widening * widening(learner, runs))


def _patience(runs: list[tuple[Named, Data]]) -> float:
    """Find the least patience with which no series of training is lost, and add a margin."""
    squares = [
        np.fmin(own[~np.isnan(readings)] ** 2, lost.LOST.largest_square)
        for outputs, data in runs
        for innovations, rows in zip(outputs["innovations"], data.rows, strict=True)
        for own, readings in zip(innovations.T, rows.T, strict=False)
    ]
    for patience in range(THRESHOLDS.least_patience, THRESHOLDS.most_patience):
        rate = lost.rate_for(patience / THRESHOLDS.patience_margin)
        squares = [
            own
            for own in squares
            if len(own) and lfilter([rate], [1, rate - 1], own).max() > lost.LOST.limit
        ]
        if not squares:
            return float(patience)
    return float(THRESHOLDS.most_patience)


def widening(learner: Learner, runs: list[tuple[Named, Data]]) -> np.ndarray:
    """The factor on each state's deviation, from estimates of training and validation series."""
    stretches, n = [], len(learner.turns)
    if stated.all_noise(learner.physics):
        return np.ones(n)
    for outputs, data in runs:
        errors = learner.errors(outputs, data)[data.real]
        variances = learner.chart.variances(
            outputs["mean"][data.real], unpacked(outputs["covariance"][data.real], n)
        )
        stretches.append(fit_stretch(*map(torch.from_numpy, (errors, variances))).numpy())
    # Both chose the parameters, so either tends to be too small for a new recording.
    found = np.maximum(*stretches)
    if len(learner.train.lengths) < THRESHOLDS.fewest_series:
        # Akaike's final prediction error allows for that, by the number of independent errors.
        independent = sum(_independent(learner.errors(outputs, data)) for outputs, data in runs)
        found = found * np.sqrt(1 + 2 * TUNED / np.where(independent, independent + TUNED, np.inf))
    headless = rotations.structure(learner.physics).headless
    for q, tilt_only in zip(learner.chart.rotations, headless, strict=True):
        found[q] = found[q[1 : 4 - tilt_only]].max()
    return found


def _independent(errors: np.ndarray) -> np.ndarray:
    """How many independent squares each state's errors are worth, as a first-order process."""
    signs = np.sign(errors)  # so that a few large errors do not decide
    correlation = np.sin(np.pi / 2 * average(signs[:, 1:] * signs[:, :-1]))
    return np.isfinite(errors).sum((0, 1)) * (1.001 - correlation**2) / (1 + correlation**2)
