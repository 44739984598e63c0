"""The user's equations with their learned terms and noise, as expressions."""

import math

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions import lost
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import rotations, stated
from benchbench_methods.physics.chart import Chart, unit
from benchbench_methods.physics.inputs import Held, take
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


def context_shapes(physics: BoundPhysics, parameters: Parameters) -> Shapes:
    """What every filter carries besides its belief. All start at 0, but for a hypothesis's own."""
    n, k = len(physics.state_names), len(physics.input_names)
    return {
        "age": (),
        "located": (),  # whether any reading has come
        "start_mean": (n,),
        "start_spread": (n,),  # where it is not 0, these two replace the learned prior
        # Whether each state starts in the middle of a series, where its `[start]` does not hold.
        "midway": (n if physics.regime_names or stated.start_deviations(physics) else 0,),
        "level": (min(len(parameters.swaying), 1),),  # whether an accelerometer has given the tilt
        "anchor": (n,),  # where to linearise the sensors for the first reading
        "doubted_first": (len(physics.sensor_names),),  # whether a first reading is left out
        **dict.fromkeys(Held._fields, (k + len(parameters.covariates),)),
        "memory": (len(THRESHOLDS.input_memories), k - 1 if learned_sensors(physics).any() else 0),
        "blind": (),  # for how many rows there has been no reading, while an input was overdue
        "heard": (len(physics.sensor_names),),  # whether each sensor has given a reading
        "surprises": (len(physics.sensor_names),),  # see `decisions.lost`
    }


def learned_sensors(physics: BoundPhysics) -> np.ndarray:
    return np.array([name not in physics.equations.sensors for name in physics.sensor_names])


def learned_states(physics: BoundPhysics) -> np.ndarray:
    return np.array([name not in physics.equations.states for name in physics.state_names])


def unknown_values(parameters: Parameters) -> Array:
    return parameters.unknown_scale * (s.exp(parameters.unknowns) - s.exp(-parameters.unknowns)) / 2


def white_noise(p: Parameters) -> np.ndarray:
    """`[K, m]`: each sensor's learned deviation, with that of its rounding."""
    return np.hypot(np.exp(p.sensor_noise), p.resolution / 12**0.5)


def chart_of(physics: BoundPhysics, p: Parameters) -> Chart:
    """Of all the states that a filter keeps."""
    more = np.zeros(len(p.drifting) + len(p.swaying[:2]))
    return Chart(np.r_[physics.turns(physics.state_names), more], p.rotations)


def plain(p: Parameters) -> Parameters:
    """Leave out the states that the physics does not have."""
    return p._replace(drifting=p.drifting[:0], drift=p.drift[:, :0], swaying=p.swaying[:0])


class Model:
    """The model at one row, which holds the readings and then the inputs.

    Its states are those of the physics, then the persistent errors of sensors, and then any sway.
    """

    def __init__(self, physics: BoundPhysics, p: Parameters, state: Named, row: Array) -> None:
        self.physics, self.p, self.state = physics, p, state
        self.n, m, k = len(physics.state_names), len(physics.sensor_names), len(p.input_centre)
        self.chart = chart_of(physics, p)
        self.turns, self.size = self.chart.turns, len(self.chart.turns)
        self.drifts = slice(self.n, self.n + len(p.drifting))
        self.unit_vectors = [
            v for v in map(list, physics.unit_vectors) if {*v}.isdisjoint(p.rotations.flat)
        ]
        """Those that are not rotations."""
        self.sensor_turns = np.array(physics.turns(physics.sensor_names))
        self.unknowns = unknown_values(p)
        self.age, self.located = state["age"][()], state["located"][()]
        self.given = s.present(row[:m])
        self.seen = self.given
        if p.gate:
            self.seen = self.given * s.less(state["doubted_first"], state["heard"] + 0.5)
        self.readings = s.where(self.seen, row[:m], p.reading_centre)

        # Before an input's first value, its mean stands in for it.
        columns = np.r_[m : m + k, p.covariates]
        centre = np.r_[p.reading_centre, p.input_centre][columns]
        scale = np.r_[p.reading_scale, p.input_scale][columns]
        turns = np.r_[self.sensor_turns, physics.turns(physics.input_names)][columns]
        values = row[columns]
        last = s.where(self.age, state["held"], s.where(s.present(values), values, centre))
        dt = s.where(s.present(values[k - 1]), values[k - 1], last[k - 1])
        self.steps = dt / p.input_centre[-1]
        paused = 1.0 - s.less(dt, float(p.longest_step)) if p.longest_step < np.inf else 0.0
        before = Held(*(state[name] for name in Held._fields))._replace(held=last)
        taken = [
            take(p, column, turn, Held(*own), row[column], self.steps, paused)
            for column, turn, *own in zip(columns, turns, *before, strict=True)
        ]
        self.held, self.stale, self.doubted, self.restless = s.array([[*t[0]] for t in taken]).T
        self.inputs, self.input_doubt = self.held[:k], s.array([doubt for _, doubt in taken])
        late = s.less(p.input_blanks[columns], self.stale) * (1.0 - s.present(values))
        self.lacks_input = s.largest(np.r_[0.0, late[:k][p.input_jumps[m:] < np.inf]])
        standard = s.clip(s.nearest(self.held - centre, turns) / scale, THRESHOLDS.feature_reach)
        self.controls, self.covariates = standard[: k - 1], standard[k:]
        rates = s.maximum(1.0 / (self.age + 2.0), 1 / np.array(THRESHOLDS.input_memories))[:, None]
        memory = state["memory"]
        self.memory = memory + rates * (self.controls[: memory.shape[1]] - memory)

    def context(self, squared_innovations: Array) -> Named:
        """The next values of `context_shapes`."""
        before, rate = self.state["surprises"], lost.rate_for(float(self.p.patience))
        surprises = lost.surprised(before, squared_innovations, rate) if rate else before
        # With no readings and no inputs, the state may go further than one Gaussian can follow.
        blind = s.where(
            self.lacks_input * (1.0 - s.largest(self.given)), self.state["blind"][()] + 1.0, 0.0
        )
        astray = s.less(THRESHOLDS.most_blind_rows, blind) if rate else 0.0
        surprises = s.where(astray, lost.LOST.largest_square, s.where(self.seen, surprises, before))
        return {
            "blind": blind,
            "age": self.age + 1.0,
            "located": s.maximum(self.located, s.largest(self.seen)),
            "held": self.held,
            "stale": self.stale,
            "doubted": self.doubted,
            "restless": self.restless,
            "memory": self.memory,
            "heard": s.maximum(self.state["heard"], self.given),
            "surprises": surprises,
        }

    def prior(self, regime: int) -> tuple[Array, Array]:
        """The mean of the first state, and the variances of its coordinates."""
        p, spread = self.p, self.state["start_spread"]
        regime = 0 if self.physics.regime_names else regime
        mean = s.where(spread, self.state["start_mean"], p.centre + p.scale * p.start_mean[regime])
        learned = s.array(s.exp(p.start_noise[regime]))
        learned[[i for parts in self.unit_vectors for i in parts]] = THRESHOLDS.unit_vector_spread
        spread = s.where(spread, spread, learned)
        for number, q in enumerate(self.chart.rotations):
            levelled = len(p.swaying) and not number
            spread[q[1:3]] = THRESHOLDS.levelled_tilt if levelled else THRESHOLDS.first_tilt
            if rotations.structure(self.physics).headless[number]:
                spread[q[3]] = 1e-6  # Its heading is counted from the start.
            learned[q] = spread[q]
        named = self.named(mean) | dict(
            zip(self.physics.sensor_names, s.where(self.seen, self.readings, np.nan), strict=True)
        )
        values = self.physics.equations.evaluate("start", named)
        for i, deviation in stated.start_deviations(self.physics).items():
            value = values[self.physics.state_names[i]]
            holds = s.present(value) * (1.0 - self.state["midway"][i])
            least = THRESHOLDS.least_stated_share * p.scale[i]
            own = learned[i] if deviation is None else max(deviation, least)
            mean[i], spread[i] = s.where(holds, value, mean[i]), s.where(holds, own, spread[i])
        for q in self.chart.rotations:
            mean[q] = unit(mean[q])
        swaying = [
            THRESHOLDS.unseen_sway * rotations.structure(self.physics).gravity
            for _ in p.swaying[:2]
        ]
        spread = np.r_[spread, s.exp(p.drift[0]), swaying][self.chart.axes]
        return np.r_[mean, np.zeros(self.size - self.n)], spread * spread

    def named(self, x: Array) -> Named:
        return self.physics.named(x[: self.n], self.inputs, self.unknowns, self.readings)

    def own(self, regime: int) -> int:
        """The regime of the equations. Those that were learned all share the first."""
        return regime if self.physics.regime_names else 0

    def anchored(self, mean: Array) -> Array:
        """Where to linearise the sensors."""
        point = np.r_[s.where(self.located, mean[: self.n], self.state["anchor"]), mean[self.n :]]
        for q in self.chart.rotations:  # Until a reading has been located, the anchor is all zeros.
            point[q] = s.where(point[q] @ point[q], point[q], mean[q])
        return point

    def standard(self, x: Array) -> Array:
        return s.nearest(x[: self.n] - self.p.centre, self.turns[: self.n]) / self.p.scale

    def motion_features(self, x: Array) -> Array:
        return np.r_[1.0, s.clip(self.standard(x), THRESHOLDS.feature_reach), self.controls]

    def sensor_features(self, x: Array, clipped: bool = True, shift: Array = 0.0) -> Array:
        """An angle gives its sine in its own place, and its cosine after the states."""
        controls = self.controls + shift / self.p.input_scale[:-1]
        z, angles = self.standard(x), np.flatnonzero(self.turns)
        z = s.clip(z, THRESHOLDS.feature_reach) if clipped else z
        radians = (x[angles] - self.p.centre[angles]) * (math.tau / self.turns[angles])
        z[angles] = s.sin(radians)
        return np.r_[1.0, z, s.cos(radians), controls, self.memory.ravel(), self.covariates]

    def by_equations(self, x: Array, inputs: Array, regime: int = 0) -> Array:
        method = int(self.p.substeps), bool(self.p.stiff), self.own(regime)
        return s.array(self.physics.next_states(x[: self.n], inputs, self.unknowns, *method))

    def move(self, regime: int, x: Array) -> Array:
        """The mean of the next state."""
        p = self.p
        correction = (p.step_scale[:, None] * p.corrections[regime]) @ self.motion_features(x)
        moved = self.by_equations(x, self.inputs, regime) + self.steps * correction
        return np.r_[moved, self._retained() * x[self.drifts], x[self.drifts.stop :]]

    def stated_noise(self, regime: int, x: Array) -> tuple[np.ndarray, Array]:
        """Which of `stated.noisy_names` have their noise stated, and those variances, or 0."""
        physics, p, names = self.physics, self.p, stated.noisy_names(self.physics)
        found = physics.equations.evaluate("noise", self.named(x), self.own(regime))
        given = stated.noise(physics, names)[self.own(regime)]
        deviations = s.array([found.get(physics.column_of(name), 0.0) for name in names])
        # No factor could show that a noise of 0 is wrong, so there a small one stands in for it.
        small = np.r_[p.step_scale / np.sqrt(p.input_centre[-1]), 0.1 * p.reading_scale]
        small = 0.1 * np.r_[small, 0.1 * p.input_scale[:-1]] * given * (deviations == 0)
        deviations = deviations + (s.exp(p.restated) - 1.0) * (deviations + small)
        return given, deviations * deviations

    def motion_noise(self, regime: int, x: Array) -> Array:
        """The covariance that a step adds to the coordinates: a random walk's, and the inputs'."""
        p, n, m = self.p, self.n, len(self.seen)
        given, variances = self.stated_noise(regime, x)
        chart = Chart(self.turns[:n], p.rotations)
        axes, size = chart.axes, len(chart.axes)
        learned = 1.0 * ~given[axes, None]
        factor = np.tril(p.process_coupling[regime], -1)[np.ix_(axes, axes)] + np.eye(size)
        factor = learned * s.exp(p.process_noise[regime, axes])[:, None] * factor
        if self.physics.elapsed:
            # Noise that comes early in a long step is carried through its rest: on average,
            # through half of what it lasts beyond the usual step. So velocity's reaches position.
            slopes = chart.into(
                *chart.linearise(lambda x: self.by_equations(x, self.inputs, regime), x[:n])
            )
            share = 0.5 - 0.5 / s.maximum(self.steps, 1e-6)
            factor = factor + learned * share * ((slopes - np.eye(size)) @ factor)
        controls, dt = self.inputs[:-1], self.inputs[-1]
        effects = chart.into(
            *s.linearise(lambda u: self.by_equations(x, np.r_[u, dt], regime), controls)
        )
        fixed, relative = s.exp(2.0 * p.input_noise[regime])
        noise = self.steps * (factor @ factor.T) + np.diag(dt * variances[axes])
        if len(controls):
            # A state's stated noise is all that it has, unless an input's is stated or it is blank.
            known = variances[n + m :] + self.input_doubt[: len(controls)]
            guessed = (fixed + relative * (controls * controls)) * (1.0 * ~given[n + m :])
            if learned.all():
                noise += (effects * (guessed + known)) @ effects.T
            else:
                noise += (learned * effects * guessed) @ (learned * effects).T
                noise += (effects * known) @ effects.T
        # This keeps the variance of a first-order Gauss-Markov process steady.
        retained = self._retained()
        drifts = s.exp(2.0 * p.drift[0]) * (1.0 - retained * retained)
        whole = s.array(np.diag(np.r_[np.zeros(size), drifts, np.zeros(len(p.swaying[:2]))]))
        whole[:size, :size] = noise
        return whole

    def sense(self, x: Array, regime: int = 0, shift: Array = 0.0) -> Array:
        """The mean of the readings, if the inputs other than `dt` are really `shift` higher."""
        p, inputs = self.p, np.r_[self.inputs[:-1] + shift, self.inputs[-1]]
        near, far = (self.sensor_features(x, clipped, shift) for clipped in (True, False))
        terms = (p.sensor_weights * np.where(p.extrapolates[:, None], far, near)).sum(1)
        if len(p.sensor_layer):
            terms = terms + p.sensor_outputs @ s.tanh(p.sensor_layer @ near)
        own = self.physics.expected_readings(x[: self.n], inputs, self.unknowns, self.own(regime))
        expected = s.array(own) + learned_sensors(self.physics) * p.reading_centre
        expected = expected + p.reading_scale * terms
        expected[p.drifting] += x[self.drifts]
        return expected

    def sensor_noise(self, regime: int, x: Array) -> Array:
        """The variance of each reading. Rounding alone gives it a twelfth of the squared step."""
        p, own = self.p, slice(self.n, self.n + len(self.seen))
        given, variances = (part[own] for part in self.stated_noise(regime, x))
        least = (THRESHOLDS.least_stated_share * p.reading_scale) ** 2
        # An expression may give NaN where its sensor has no reading.
        variances = s.where(self.seen, s.maximum(variances, least), 1.0)
        learned = s.exp(2.0 * p.sensor_noise[regime]) + p.resolution**2 / 12
        return np.where(given, variances, learned) + self._through_inputs(regime, x)

    def _through_inputs(self, regime: int, x: Array) -> Array:
        """The variance that a blank or wild input adds to each reading that depends on it."""
        k = len(self.controls)
        if not np.isfinite(self.p.input_jumps[len(self.seen) :][:k]).any():
            return 0.0
        slopes = s.linearise(lambda shift: self.sense(x, regime, shift), np.zeros(k))[1]
        # A slope may be infinite where the equation is not, and must then spoil no ordinary row.
        return s.where(self.stale[:k], slopes * slopes * self.input_doubt[:k], 0.0).sum(1)

    def normalised(self, x: Array) -> Array:
        """Divide each unit vector by its length."""
        x = x.copy()
        for parts in self.unit_vectors:
            x[parts] = unit(x[parts])
        return x

    def residuals(self, expected: Array) -> Array:
        """The readings less `expected`, and 0 where there is none."""
        return s.where(self.seen, s.nearest(self.readings - expected, self.sensor_turns), 0.0)

    def _retained(self) -> Array:
        return s.exp(-s.exp(-self.p.drift[1]) * self.steps)
