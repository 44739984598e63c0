"""The extended Kalman filter that knows a system's constants and noise, and which values are bad.

Its state is the system's, then each sensor's persistent error, and then each input's error.
"""

import numpy as np

from tests.generated.logs import PERSISTENT, ROUNDED_NOISE, ROUNDING


def filtered(system, log):
    """Return the means and the variances of the states, `[series, time, state]`."""
    n, m, k = map(len, (system.states, system.sensors, system.inputs))
    values = np.where(log.bad, np.nan, np.dstack([log.readings, log.inputs]))
    _, centres, spreads, motion = map(np.array, zip(*system.states.values(), strict=True))
    noise = np.array([sensor.noise for sensor in system.sensors.values()]) ** 2
    drift = system.erring() * (system.error == "persistent") * PERSISTENT**2 * noise
    if system.error == "rounded":
        noise = noise * np.where(system.erring(), ROUNDED_NOISE**2 + ROUNDING**2 / 12, 1)
    input_noise = np.array([own.noise for own in system.inputs.values()]) ** 2
    changes = np.nanmean(np.diff(values[..., m:], axis=1) ** 2, (0, 1))

    series, size = len(values), n + m + k
    mean = np.tile(np.r_[centres, np.zeros(m + k)], (series, 1))
    covariance = np.tile(np.diag(np.r_[spreads**2, drift, np.zeros(k)]), (series, 1, 1))
    for i in map(list(system.states).index, system.angles):  # One Gaussian cannot find an angle.
        mean[:, i], covariance[:, i, i] = log.states[:, 0, i], 0.3**2
    held, blank, found = values[:, 0, m:], np.zeros((series, k)), []
    for t in range(values.shape[1]):
        # A blank input keeps its last value, and its error is then a random walk.
        missing = np.isnan(values[:, t, m:])
        held, blank = np.where(missing, held, values[:, t, m:]), missing * (blank + 1)
        kept = np.c_[np.ones((series, n + m)), blank > 1]
        mean, covariance = mean * kept, covariance * kept[:, :, None] * kept[:, None]
        covariance += _diagonal(np.zeros((series, n + m)), np.where(missing, changes, input_noise))

        left = log.time[:, t] - log.time[:, max(t - 1, 0)]
        while (left > 0).any():
            dt = np.where(left > 2 * system.step, system.step, left)
            left, retained = left - dt, np.exp(-dt / system.life)[:, None]

            def move(z, dt=dt, retained=retained, held=held):
                x = system.move(z[..., :n], held + z[..., n + m :], dt)
                return np.dstack([x, retained * z[..., n : n + m], z[..., n + m :]])

            mean, slopes = _linearised(move, mean)
            covariance = slopes @ covariance @ slopes.swapaxes(1, 2)
            added = dt[:, None] * motion**2, drift * (1 - retained**2), np.zeros((series, k))
            covariance += _diagonal(*added)

        def sense(z, held=held):
            return system.sense(z[..., :n], held) + z[..., n : n + m]

        expected, slopes = _linearised(sense, mean)
        seen = ~np.isnan(values[:, t, :m])
        slopes, innovations = slopes * seen[..., None], np.nan_to_num(values[:, t, :m] - expected)
        cross = covariance @ slopes.swapaxes(1, 2)
        gain = cross @ np.linalg.inv(slopes @ cross + np.diag(noise))
        mean, rest = mean + (gain @ innovations[..., None])[..., 0], np.eye(size) - gain @ slopes
        covariance = rest @ covariance @ rest.swapaxes(1, 2) + gain * noise @ gain.swapaxes(1, 2)
        found.append((mean[:, :n], covariance.diagonal(0, 1, 2)[:, :n].copy()))
    return np.array(found).transpose(1, 2, 0, 3)


def _diagonal(*parts):
    values = np.hstack(parts)
    return values[..., None] * np.eye(values.shape[1])


def _linearised(function, points):
    """The values at `[series, entry]`, and the Jacobians by finite differences."""
    values = function(points + 1e-6 * np.eye(points.shape[1] + 1, points.shape[1], -1)[:, None])
    return values[0], (1e6 * (values[1:] - values[0])).transpose(1, 2, 0)
