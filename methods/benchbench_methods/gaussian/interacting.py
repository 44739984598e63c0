"""The interacting multiple models filter of Blom and Bar-Shalom, for the model of `model.py`.

A step mixes the regimes' beliefs about w, predicts the joint Gaussian of z and w in each regime,
gates the readings, and updates on those that pass. `extend`, at the end, is that step in a loop.
"""

import math
from typing import NamedTuple

import numpy as np

from benchbench.decisions.mixture import moments
from benchbench.tracing.kernels import compiled, inlined
from benchbench_methods.gaussian.gate import screen, starts_again
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.mixture import forecast, quantiles
from benchbench_methods.gaussian.model import Belief, Gate, LinearRegimes, OutputPlaces, RowLayout
from benchbench_methods.gaussian.rows import split_row

LEAST_PROBABILITY, MOST_WIDENING = LIMITS.least_probability, LIMITS.most_widening


class Workspace(NamedTuple):
    """Only the upper triangle of a joint covariance holds."""

    means: np.ndarray  # [regime, z + unknown]
    joints: np.ndarray
    moments: np.ndarray  # [regime, unknown + pairs of them]
    mixed: np.ndarray
    features: np.ndarray  # w and the inputs
    cov: np.ndarray  # of the unknown entries of w
    slopes: np.ndarray  # [unknown, z]
    row: np.ndarray
    odds: np.ndarray
    prior: np.ndarray
    known: np.ndarray
    places: np.ndarray
    y: np.ndarray
    gains: np.ndarray
    used: np.ndarray
    ahead: np.ndarray  # [2, regime, w + inputs]


@inlined
def _add(out: np.ndarray, factor: float, row: np.ndarray, start: int, stop: int) -> None:
    for i in range(np.uint32(start), np.uint32(stop)):  # unsigned, to be vectorised
        out[i] += factor * row[i]


@inlined
def _centre(
    probabilities: np.ndarray, means: np.ndarray, covs: np.ndarray, unknown: np.ndarray,
    work: Workspace,
) -> None:  # fmt: skip
    """Write each regime's two moments about the overall mean. In that form they mix linearly."""
    count, centre = len(unknown), work.known
    for i in range(means.shape[1]):
        work.features[i] = means[0, i]
    for a in range(count):
        centre[a] = 0.0
        for j in range(len(means)):
            centre[a] += probabilities[j] * means[j, unknown[a]]
    for j in range(len(means)):
        own, at = work.moments[j], count
        for a in range(count):
            own[a] = means[j, unknown[a]] - centre[a]
            for b in range(a + 1):
                own[at] = covs[j, a, b] + own[a] * own[b]
                at += 1


@inlined
def mix(
    probabilities: np.ndarray, entering: np.ndarray, unknown: np.ndarray, work: Workspace
) -> float:
    """Match the moments of the beliefs that enter one regime, and return its prior probability."""
    count, prior, mixed = len(unknown), 0.0, work.mixed
    length = count * (count + 3) // 2
    for j in range(len(entering)):
        work.odds[j] = probabilities[j] * entering[j] + LEAST_PROBABILITY
        prior += work.odds[j]
    for i in range(length):
        mixed[i] = 0.0
    for j in range(len(entering)):
        _add(mixed, work.odds[j] / prior, work.moments[j], 0, length)
    at = count
    for a in range(count):
        work.features[unknown[a]] = work.known[a] + mixed[a]
        for b in range(a + 1):
            work.cov[a, b] = work.cov[b, a] = mixed[at] - mixed[a] * mixed[b]
            at += 1
    return prior


@inlined
def predict(
    coefficients: np.ndarray, gains: np.ndarray, noise: np.ndarray, unknown: np.ndarray,
    work: Workspace, mean: np.ndarray, joint: np.ndarray,
) -> None:  # fmt: skip
    """Write the mean and covariance of z followed by the unknown entries of w."""
    size, count, features, slopes = len(noise), len(unknown), work.features, work.slopes
    for i in range(size):
        mean[i] = 0.0
        for a in range(count):
            slopes[a, i] = 0.0
        for g in range(len(gains)):
            own, total = coefficients[g, i], 0.0
            for f in range(len(features)):
                total += own[f] * features[f]
            mean[i] += gains[g] * total
            for a in range(count):
                slopes[a, i] += gains[g] * own[np.uint32(unknown[a])]
        for j in range(np.uint32(i), np.uint32(size)):  # unsigned, so that no index is checked
            joint[i, j] = noise[i, j]
    for a in range(count):
        across = joint[size + a]  # it lies below the diagonal, where there is room
        for i in range(size):
            across[i] = 0.0
        for b in range(count):
            _add(across, work.cov[a, b], slopes[b], 0, size)
        for i in range(size):
            _add(joint[i], across[i], slopes[a], i, size)
            joint[i, size + a] = across[i]
        mean[size + a] = features[unknown[a]]
        for b in range(count):
            across[size + b] = work.cov[a, b]


@inlined
def _observe(
    o: int, residual: float, variance: float, first: int, size: int, row: np.ndarray,
    mean: np.ndarray, joint: np.ndarray,
) -> None:  # fmt: skip
    """Condition the entries from `first` on an innovation of entry `o`."""
    for i in range(np.uint32(first), np.uint32(o)):
        row[i] = joint[i, o]
    for i in range(np.uint32(o), np.uint32(size)):
        row[i] = joint[o, i]
    _add(mean, residual / variance, row, first, size)
    for i in range(np.uint32(first), np.uint32(size)):
        if row[i]:
            _add(joint[i], -row[i] / variance, row, i, size)


@inlined
def _largest(values: np.ndarray) -> float:
    peak = values[0]
    for value in values:
        peak = max(peak, value)
    return peak


@inlined
def _start(
    model: LinearRegimes, inputs: np.ndarray, prior: np.ndarray, means: np.ndarray,
    joints: np.ndarray,
) -> None:  # fmt: skip
    for k in range(len(prior)):
        prior[k] = model.start[k]
        for i in range(len(model.first_cov[k])):
            means[k, i] = 0.0
            for f in range(len(inputs)):
                means[k, i] += model.first_mean[k, i, f] * inputs[f]
            for j in range(len(model.first_cov[k])):
                joints[k, i, j] = model.first_cov[k, i, j]


@inlined
def _has_diverged(model: LinearRegimes, observed: int, work: Workspace) -> bool:
    """Whether a prediction is far wider than both training's spread, which is 1, and any start.

    A learned regime can be unstable. With no readings to hold it, it grows exponentially.
    """
    for i in range(observed, model.noise.shape[1]):
        variance, fresh = 0.0, 1.0
        for k in range(len(work.prior)):
            variance += work.prior[k] * work.joints[k, i, i]
            fresh = max(fresh, model.first_cov[k, i, i])
        if variance > MOST_WIDENING * fresh:
            return True
    return False


@inlined
def _apply_regime_priors(model: LinearRegimes, size: int, work: Workspace) -> None:
    """Treat each regime's mean as a weak reading of the state, which weighs the regimes too.

    A regime's regressions say how the state moves, but not where. Without this, knowing the
    regime would tell the filter nothing of a state that changes slowly.
    """
    first = model.noise.shape[1] - model.regime_means.shape[1]
    prior, means, joints, logs = work.prior, work.means, work.joints, work.odds
    for k in range(len(prior)):
        mean, joint, logs[k] = means[k], joints[k], math.log(prior[k])
        for x in range(model.regime_means.shape[1]):
            o, noise = first + x, model.regime_variances[k, x] / model.prior_power
            variance, residual = joint[o, o] + noise, model.regime_means[k, x] - mean[o]
            logs[k] -= (residual * residual / variance + math.log(variance / noise)) / 2
            logs[k] -= model.prior_power * math.log(noise) / 2
            _observe(o, residual, variance, 0, size, work.row, mean, joint)
    peak, total = _largest(logs), 0.0
    for k in range(len(prior)):
        prior[k] = math.exp(logs[k] - peak) + LEAST_PROBABILITY
        total += prior[k]
    for k in range(len(prior)):
        prior[k] /= total


@inlined
def _normalised_innovation(value: float, o: int, smooth: bool, work: Workspace) -> float:
    """Count deviations from the regime that expects `value` best, which allows for any switch.

    For a `smooth` reading, which costs little to do without, count them from all regimes at once.
    """
    if smooth:
        centre, variance = moments(work.prior, work.means[:, o], work.joints[:, o, o])
        return abs(value - centre) / math.sqrt(variance)
    least = np.inf
    for k in range(len(work.prior)):
        least = min(least, (value - work.means[k, o]) ** 2 / work.joints[k, o, o])
    return math.sqrt(least)


@inlined
def _apply_gate(
    gate: Gate, age: int, work: Workspace, surprises: np.ndarray, sizes: np.ndarray
) -> bool:
    """Mark the readings to use. Return whether the filter should start again instead."""
    y, low, high, elsewhere, votes, seen = work.y, gate.low, gate.high, 1.0, 0.0, 0.0
    for o in range(len(y)):
        elsewhere *= not (gate.drifts[o] and low[o] <= y[o] <= high[o])
    for o in range(len(y)):
        work.used[o], sizes[o] = False, np.nan
        if math.isnan(y[o]):
            continue
        sizes[o] = _normalised_innovation(y[o], o, gate.smooth[o], work)
        outside = 0.0 if low[o] <= y[o] <= high[o] else 1.0
        expects_outside = 0.0 if low[o] <= work.means[0, o] <= high[o] else 1.0
        surprises[o], rejected, vote = screen(
            surprises[o], sizes[o], gate.thresholds[o], outside, expects_outside,
            1.0 * gate.drifts[o], elsewhere, float(age),
        )  # fmt: skip
        work.used[o], votes, seen = not rejected, votes + vote, seen + 1
    return starts_again(votes, seen) != 0


@inlined
def _condition(
    y: np.ndarray, size: int, freedom: float, work: Workspace, mean: np.ndarray, joint: np.ndarray
) -> float:
    """Condition on each used reading in turn, and return their log density."""
    squares, volume, count, first = 0.0, 0.0, 0, 0
    for o in range(len(y)):
        if not work.used[o]:
            continue
        variance, residual = max(joint[o, o], 1e-300), y[o] - mean[o]
        _observe(o, residual, variance, first, size, work.row, mean, joint)
        first += first == o  # everything before `first` is settled
        for i in range(np.uint32(first), np.uint32(o + 1)):
            joint[i, o] = 0.0
        for i in range(np.uint32(o), np.uint32(size)):
            joint[o, i] = 0.0
        squares += residual * residual / variance
        volume += math.log(variance)
        count += 1
    if math.isinf(freedom):
        return -(squares + volume + count * math.log(math.tau)) / 2
    return -((freedom + count) * math.log1p(squares / freedom) + volume) / 2


@inlined
def update(
    y: np.ndarray, size: int, freedom: float, work: Workspace, probabilities: np.ndarray
) -> float:
    """Condition every regime on the used readings, and weigh it. Return their log-likelihood."""
    prior, used = work.prior, work.used
    for k in range(len(prior)):
        probabilities[k] = _condition(y, size, freedom, work, work.means[k], work.joints[k])
    peak, total, seen = _largest(probabilities), 0.0, 0
    for o in range(len(used)):
        seen += used[o]
    for k in range(len(prior)):
        probabilities[k] = prior[k] * math.exp(probabilities[k] - peak)
        total += probabilities[k]
    for k in range(len(prior)):
        probabilities[k] /= total
    if seen and not math.isinf(freedom):  # the Student density's constant
        peak += math.lgamma((freedom + seen) / 2) - math.lgamma(freedom / 2)
        peak -= seen / 2 * math.log(freedom * math.pi)
    return peak + math.log(total) if seen else 0.0


@inlined
def _shift(
    carry: np.ndarray, size: int, y: np.ndarray, work: Workspace, slots: np.ndarray,
    past_means: np.ndarray, past_covs: np.ndarray,
) -> None:  # fmt: skip
    """Move the history on: find each of its next entries in the joint, or among the known."""
    means, used, places, known = work.means, work.used, work.places, work.known
    for i, source in enumerate(carry):
        if source < size:
            exact = source < len(used) and used[source]
            places[i], known[i] = (-1, y[source]) if exact else (source, 0.0)
        else:
            slot = slots[source - size]
            places[i], known[i] = -1 if slot < 0 else size + slot, past_means[0, source - size]
    count = 0
    for i in range(len(carry)):
        slots[i] = -1 if places[i] < 0 else count
        for k in range(len(means)):
            past_means[k, i] = known[i] if places[i] < 0 else means[k, places[i]]
        places[count] = places[i]
        count += slots[i] >= 0
    for a in range(count):
        for b in range(a + 1):
            low, high = min(places[a], places[b]), max(places[a], places[b])
            for k in range(len(means)):
                past_covs[k, a, b] = work.joints[k, low, high]


@inlined
def _report(probabilities: np.ndarray, work: Workspace, at: OutputPlaces, out: np.ndarray) -> None:
    states, observed = at.variance, len(work.used)
    for o in range(observed):
        out[at.used + o] = work.used[o]
    for k in range(len(probabilities)):
        out[at.probabilities + k] = probabilities[k]
    for d in range(states):
        means, variances = work.means[:, observed + d], work.joints[:, observed + d, observed + d]
        out[d], out[states + d] = moments(probabilities, means, variances)
        levels = out[at.quantiles + d :: states]
        quantiles(probabilities, means, variances, out[d], out[states + d] ** 0.5, levels)


@inlined
def _steps(
    model: LinearRegimes, gate: Gate, layout: RowLayout, belief: Belief, rows: np.ndarray,
    at: OutputPlaces, outputs: np.ndarray, work: Workspace,
) -> None:  # fmt: skip
    regimes, size, history = len(model.start), model.noise.shape[1], len(model.carry)
    means, joints, prior, places = work.means, work.joints, work.prior, work.places
    y, inputs = work.y, work.features[history:]
    for s in range(len(rows)):
        probabilities, slots = belief.probabilities[s], belief.slots[s]
        past_means, past_covs, surprises = belief.means[s], belief.covs[s], belief.surprises[s]
        for t in range(rows.shape[1]):
            out, age, count = outputs[s, t], belief.ages[s], 0
            split_row(layout, rows[s, t], belief.last[s], age == 0, y, inputs, work.gains)
            for i in range(history):
                places[count] = i
                count += slots[i] >= 0
            unknown = places[:count]
            if age:
                _centre(probabilities, past_means, past_covs, unknown, work)
            for k in range(regimes if age else 0):
                prior[k] = mix(probabilities, model.transitions[:, k], unknown, work)
                own = model.coefficients[k]
                predict(own, work.gains, model.noise[k], unknown, work, means[k], joints[k])
            # This is tested only in an outage. With readings, regimes may rightly part as widely.
            if age and count == history and _has_diverged(model, len(y), work):
                surprises[:], age = 0.0, 0
            if age == 0:
                _start(model, inputs, prior, means, joints)
            elif model.prior_power:
                _apply_regime_priors(model, size + count, work)
            if _apply_gate(gate, age, work, surprises, out[at.innovations :]):
                _start(model, inputs, prior, means, joints)
                for o in range(len(y)):
                    surprises[o], work.used[o], age = 0.0, not math.isnan(y[o]), 0
            for i in range(history if age == 0 else 0):
                slots[i], count = i, history
            belief.ages[s] = age + 1
            out[at.log_likelihood] = update(y, size + count, model.freedom, work, probabilities)
            _report(probabilities, work, at, out)
            _shift(model.carry, size, y, work, slots, past_means, past_covs)
            if at.quantiles > at.forecasts:
                ahead = out[at.forecasts : at.quantiles]
                forecast(model, probabilities, past_means, inputs, work.ahead, work.row, ahead)


@compiled
def extend(
    model: LinearRegimes, gate: Gate, layout: RowLayout, belief: Belief, rows: np.ndarray,
    at: OutputPlaces, outputs: np.ndarray,
) -> None:  # fmt: skip
    """Filter the next rows of each series, `[series, time, column]`, into outputs that are 0."""
    regimes, size, history = len(model.start), model.noise.shape[1], len(model.carry)
    width, pairs = size + history, history * (history + 3) // 2
    features = model.coefficients.shape[3]
    work = Workspace(
        means=np.zeros((regimes, width)),
        joints=np.zeros((regimes, size + history, width)),
        moments=np.zeros((regimes, pairs)),
        mixed=np.zeros(pairs),
        features=np.zeros(features),
        cov=np.zeros((history, history)),
        slopes=np.zeros((history, size)),
        row=np.zeros(width),
        odds=np.zeros(regimes),
        prior=np.zeros(regimes),
        known=np.zeros(history),
        places=np.zeros(history, np.int64),
        y=np.zeros(layout.observed),
        gains=np.zeros(model.coefficients.shape[1]),
        used=np.zeros(layout.observed, np.bool_),
        ahead=np.zeros((2, regimes, features)),
    )
    _steps(model, gate, layout, belief, rows, at, outputs, work)
