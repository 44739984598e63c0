"""The interacting multiple models filter of Blom and Bar-Shalom, for the model of `layout.py`.

A step mixes the regimes' beliefs about w, predicts the joint Gaussian of z and w in each regime,
screens the readings, and conditions on those that pass. The compiled functions are all in this
one file, because numba notices an edit only to the file of the function that it caches.
"""

import math

import numpy as np

from benchbench_methods.gaussian.layout import Belief, LinearRegimes, Report, Screen
from benchbench_methods.kernels import compiled

PATIENCE, LONG_PATIENCE = 2, 25
"""How many readings in a row are refused before the filter doubts itself instead.

The long one is for readings that training never saw the like of, once the filter has settled.
"""
SETTLED = 4
LEAST_GATE = 5.0
"""In deviations. It is also the gate for a reading outside the range that training saw."""
LEAST_PROBABILITY = 1e-100


@compiled
def _mix(
    odds: np.ndarray, means: np.ndarray, covs: np.ndarray, unknown: np.ndarray,
    mean: np.ndarray, cov: np.ndarray,
) -> None:  # fmt: skip
    """Match the moments of the regimes' beliefs, weighed by `odds`, which sum to 1."""
    count = len(unknown)
    for i in range(means.shape[1]):
        mean[i] = means[0, i]
    for a in range(count):
        total = 0.0
        for j in range(len(odds)):
            total += odds[j] * means[j, unknown[a]]
        mean[unknown[a]] = total
        for b in range(a + 1):
            total = 0.0
            for j in range(len(odds)):
                apart = (means[j, unknown[a]] - mean[unknown[a]]) * (
                    means[j, unknown[b]] - mean[unknown[b]]
                )
                total += odds[j] * (covs[j, a, b] + apart)
            cov[a, b] = cov[b, a] = total


@compiled
def _predict(
    matrix: np.ndarray, noise: np.ndarray, features: np.ndarray, cov: np.ndarray,
    unknown: np.ndarray, mean: np.ndarray, joint: np.ndarray,
) -> None:  # fmt: skip
    """Write the mean and covariance of z followed by the unknown entries of w."""
    size, count = len(noise), len(unknown)
    for a in range(count):
        mean[size + a] = features[unknown[a]]
        for b in range(count):
            joint[size + a, size + b] = cov[a, b]
    for i in range(size):
        total = 0.0
        for f in range(len(features)):
            total += matrix[i, f] * features[f]
        mean[i] = total
        for a in range(count):
            total = 0.0
            for b in range(count):
                total += matrix[i, unknown[b]] * cov[a, b]
            joint[i, size + a] = joint[size + a, i] = total
        for j in range(i + 1):
            total = noise[i, j]
            for a in range(count):
                total += joint[i, size + a] * matrix[j, unknown[a]]
            joint[i, j] = joint[j, i] = total


@compiled
def _start(model: LinearRegimes, inputs: np.ndarray, means: np.ndarray, joints: np.ndarray) -> None:
    joints[:] = model.first_cov
    for k in range(len(means)):
        means[k] = model.first_mean[k] @ inputs


@compiled
def _draw_home(
    model: LinearRegimes, size: int, prior: np.ndarray, means: np.ndarray, joints: np.ndarray,
    logs: np.ndarray,
) -> None:  # fmt: skip
    """Favour the regimes in whose homes the state is, and draw each regime's state to its home.

    A regime's regressions say how the state moves, but not where. Without this, knowing the
    regime would tell the filter nothing of a state that changes slowly.
    """
    first = model.noise.shape[1] - model.homes.shape[1]
    for k in range(len(prior)):
        mean, joint, logs[k] = means[k], joints[k], math.log(prior[k])
        for x in range(model.homes.shape[1]):
            o, reach = first + x, model.reaches[k, x] / model.pull
            variance, residual = joint[o, o] + reach, model.homes[k, x] - mean[o]
            logs[k] -= (residual * residual / variance + math.log(variance / reach)) / 2
            logs[k] -= model.pull * math.log(reach) / 2
            for i in range(size):  # row o goes last, since the others read it
                row = i if i < o else i + 1 if i < size - 1 else o
                gain = joint[o, row] / variance
                mean[row] += gain * residual
                for j in range(size):
                    joint[row, j] -= gain * joint[o, j]
    peak, total = logs.max(), 0.0
    for k in range(len(prior)):
        prior[k] = math.exp(logs[k] - peak) + LEAST_PROBABILITY
        total += prior[k]
    for k in range(len(prior)):
        prior[k] /= total


@compiled
def _surprise(
    value: float, o: int, smooth: bool, prior: np.ndarray, means: np.ndarray, joints: np.ndarray
) -> float:
    """Count deviations from the regime that expects `value` best, which allows for any switch.

    For a `smooth` reading, which costs little to do without, count them from all regimes at once.
    """
    least, centre, spread = np.inf, 0.0, 0.0
    for k in range(len(prior)):
        least = min(least, (value - means[k, o]) ** 2 / joints[k, o, o])
        centre += prior[k] * means[k, o]
    if not smooth:
        return math.sqrt(least)
    for k in range(len(prior)):
        spread += prior[k] * (joints[k, o, o] + (means[k, o] - centre) ** 2)
    return abs(value - centre) / math.sqrt(spread)


@compiled
def _screen(
    screen: Screen, y: np.ndarray, prior: np.ndarray, means: np.ndarray, joints: np.ndarray,
    age: int, refusals: np.ndarray, surprise: np.ndarray, refused: np.ndarray,
) -> bool:  # fmt: skip
    """Mark the readings not to believe. Return whether the filter should start again instead."""
    # A series that starts with all its drifting readings out of range is elsewhere, not faulty.
    elsewhere = True
    for o in range(len(y) if age == 0 else 0):
        elsewhere &= not (screen.drifts[o] and screen.low[o] <= y[o] <= screen.high[o])
    seen = insisting = 0
    for o in range(len(y)):
        if math.isnan(y[o]):
            continue
        seen += 1
        surprise[o] = _surprise(y[o], o, screen.smooth[o], prior, means, joints)
        strange = not screen.low[o] <= y[o] <= screen.high[o]
        if age == 0:
            believed = screen.drifts[o] and elsewhere if strange else surprise[o] <= screen.gates[o]
        else:
            believed = surprise[o] <= (LEAST_GATE if strange else screen.gates[o])
        if believed:
            refusals[o] = 0
            continue
        patience = LONG_PATIENCE if strange and age >= SETTLED else PATIENCE
        if age == 1 and strange and screen.drifts[o] and refusals[o]:
            return True  # it has said so twice from the start
        if not strange and not screen.low[o] <= means[0, o] <= screen.high[o]:
            patience = 0  # it is the filter that has strayed
        refusals[o] += 1
        insisting += refusals[o] > patience
        refused[o] = strange or refusals[o] <= patience
    return insisting > 0 and 2 * insisting >= seen


@compiled
def _condition(
    y: np.ndarray, used: np.ndarray, size: int, mean: np.ndarray, joint: np.ndarray, freedom: float
) -> float:
    """Condition on each used reading in turn, and return their log density."""
    squares, volume, count, first = 0.0, 0.0, 0, 0
    for o in range(len(y)):
        if not used[o]:
            continue
        first += first == o  # everything before `first` is settled
        variance, residual = max(joint[o, o], 1e-300), y[o] - mean[o]
        for i in range(first, size):
            if i > o or not used[i]:
                gain = joint[o, i] / variance
                mean[i] += gain * residual
                for j in range(np.uint32(first), np.uint32(size)):  # unsigned, to be vectorised
                    joint[i, j] -= gain * joint[o, j]
        mean[o] = y[o]
        squares += residual * residual / variance
        volume += math.log(variance)
        count += 1
    if math.isinf(freedom):
        return -(squares + volume + count * math.log(math.tau)) / 2
    return -((freedom + count) * math.log1p(squares / freedom) + volume) / 2


@compiled
def _student_constant(freedom: float, count: int) -> float:
    if math.isinf(freedom):
        return 0.0
    gammas = math.lgamma((freedom + count) / 2) - math.lgamma(freedom / 2)
    return gammas - count / 2 * math.log(freedom * math.pi)


@compiled
def _forecast(
    model: LinearRegimes, odds: np.ndarray, means: np.ndarray, inputs: np.ndarray, out: np.ndarray
) -> None:
    """Carry each regime's mean forward, which is exact. The inputs stay as they are now."""
    regimes, history = means.shape
    size = model.noise.shape[1]
    parts = np.empty((regimes, history + len(inputs)))
    for k in range(regimes):
        parts[k, :history], parts[k, history:] = odds[k] * means[k], odds[k] * inputs
    mixed, z = np.empty_like(parts), np.empty(size)
    for ahead in range(len(out)):
        mixed[:] = 0.0
        for j in range(regimes):
            for k in range(regimes):
                for f in range(parts.shape[1]):
                    mixed[k, f] += model.transitions[j, k] * parts[j, f]
        for k in range(regimes):
            for i in range(size):
                total = 0.0
                for f in range(parts.shape[1]):
                    total += model.coefficients[k, 0, i, f] * mixed[k, f]
                z[i] = total
            for i in range(out.shape[1]):
                out[ahead, i] += z[size - out.shape[1] + i]
            for f in range(parts.shape[1]):
                source = model.carry[f] if f < history else size + f
                parts[k, f] = z[source] if source < size else mixed[k, source - size]


@compiled
def extend(
    model: LinearRegimes, screen: Screen, belief: Belief,
    y: np.ndarray, inputs: np.ndarray, gains: np.ndarray, out: Report,
) -> None:  # fmt: skip
    """Filter the next steps of each series. `y`, `inputs` and `gains` are `[series, time, ...]`."""
    regimes, size, history = len(model.start), model.noise.shape[1], len(model.carry)
    observed = y.shape[2]
    means, joints = np.empty((regimes, size + history)), np.empty(model.first_cov.shape)
    features, cov = np.empty(history + inputs.shape[2]), np.empty((history, history))
    odds, prior, matrix = (
        np.empty(regimes),
        np.empty(regimes),
        np.empty(model.coefficients.shape[2:]),
    )
    unknown, places = np.empty(history, np.int64), np.empty(history, np.int64)
    used, known = np.empty(observed, np.bool_), np.empty(history)
    for s in range(len(y)):
        probabilities, slots = belief.probabilities[s], belief.slots[s]
        past_means, past_covs, refusals = belief.means[s], belief.covs[s], belief.refusals[s]
        for t in range(y.shape[1]):
            reading, refused, age, count = y[s, t], out.refused[s, t], belief.ages[s], 0
            for i in range(history):
                if slots[i] >= 0:
                    unknown[count] = i
                    count += 1
            for f in range(inputs.shape[2]):
                features[history + f] = inputs[s, t, f]
            for k in range(regimes if age else 0):
                prior[k] = 0.0
                for j in range(regimes):
                    odds[j] = probabilities[j] * model.transitions[j, k] + LEAST_PROBABILITY
                    prior[k] += odds[j]
                for j in range(regimes):
                    odds[j] /= prior[k]
                _mix(odds, past_means, past_covs, unknown[:count], features, cov)
                for i in range(size):
                    for f in range(len(features)):
                        matrix[i, f] = model.coefficients[k, 0, i, f]
                    for g in range(1, gains.shape[2]):
                        for f in range(len(features)):
                            matrix[i, f] += gains[s, t, g] * model.coefficients[k, g, i, f]
                _predict(
                    matrix, model.noise[k], features, cov, unknown[:count], means[k], joints[k]
                )
            if age == 0:
                _start(model, inputs[s, t], means, joints)
                prior[:] = model.start
            elif model.pull:
                _draw_home(model, size + count, prior, means, joints, odds)
            if _screen(
                screen, reading, prior, means, joints, age, refusals, out.surprise[s, t], refused
            ):
                _start(model, inputs[s, t], means, joints)
                refusals[:], refused[:], age = 0, False, 0
            if age == 0:
                prior[:], slots[:], count = model.start, np.arange(history), history
            belief.ages[s] = age + 1

            seen = 0
            for o in range(observed):
                used[o] = not (math.isnan(reading[o]) or refused[o])
                seen += used[o]
            peak, total = -np.inf, 0.0
            for k in range(regimes):
                odds[k] = _condition(
                    reading, used, size + count, means[k], joints[k], model.freedom
                )
                peak = max(peak, odds[k])
            for k in range(regimes):
                probabilities[k] = prior[k] * math.exp(odds[k] - peak)
                total += probabilities[k]
            if seen:
                constant = _student_constant(model.freedom, seen)
                out.log_likelihood[s, t] = peak + math.log(total) + constant
            for k in range(regimes):
                probabilities[k] /= total
                out.probabilities[s, t, k] = probabilities[k]
            for i in range(observed, size):
                centre, spread = 0.0, 0.0
                for k in range(regimes):
                    centre += probabilities[k] * means[k, i]
                for k in range(regimes):
                    spread += probabilities[k] * (joints[k, i, i] + (means[k, i] - centre) ** 2)
                out.mean[s, t, i - observed] = centre
                out.variance[s, t, i - observed] = max(spread, 0.0)

            # Shift the history: find each of its next entries in the joint, or among the known.
            for i in range(history):
                source = model.carry[i]
                if source < size:
                    exact = source < observed and used[source]
                    places[i], known[i] = -1 if exact else source, means[0, source]
                else:
                    slot = slots[source - size]
                    places[i], known[i] = (
                        -1 if slot < 0 else size + slot,
                        past_means[0, source - size],
                    )
            count = 0
            for i in range(history):
                slots[i] = -1 if places[i] < 0 else count
                if places[i] >= 0:
                    unknown[count] = places[i]
                    count += 1
            for k in range(regimes):
                for i in range(history):
                    past_means[k, i] = known[i] if places[i] < 0 else means[k, places[i]]
                for a in range(count):
                    for b in range(a + 1):
                        past_covs[k, a, b] = joints[k, unknown[a], unknown[b]]
            if out.forecasts.shape[2]:
                _forecast(model, probabilities, past_means, inputs[s, t], out.forecasts[s, t])
