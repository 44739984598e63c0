"""First values for the learned terms, by regression on the true states, or else on estimates."""

import numpy as np
import torch

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench.tracing.expression import ancestors
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import stated
from benchbench_methods.physics.data import Data, average, positive, root_mean_square
from benchbench_methods.physics.model import (
    Model,
    context_shapes,
    learned_sensors,
    learned_states,
    plain,
)
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


def along(physics: BoundPhysics, p: Parameters, data: Data, states: np.ndarray) -> Named:
    """The features at `states`, and how far the next states and the readings are from the model."""
    n, width = len(p.centre), data.rows.shape[2]
    p = plain(p)

    def step(state: Named, row: Array) -> tuple[Named, Named]:
        model = Model(physics, p, state, row[:width])
        before, now = row[width:].reshape(2, n)
        moved = s.nearest(now - model.by_equations(before, model.inputs), model.turns)
        return model.context(0.0 * model.seen), {
            "motion_features": model.motion_features(before) * s.sqrt(model.steps),
            "motion": moved / (p.step_scale * s.sqrt(model.steps)),
            "sensor_features": model.sensor_features(now),
            "readings": s.nearest(row[: len(model.seen)] - model.sense(now), model.sensor_turns)
            / p.reading_scale,
        }

    recurrence = Recurrence(step, context_shapes(physics, p), width + 2 * n)
    states = np.where(data.real[..., None], states, np.nan)
    before = np.concatenate([np.nan * states[:, :1], states[:, :-1]], 1)
    rows = np.concatenate([data.rows, before, states], 2)
    return recurrence.run(np.zeros((len(rows), recurrence.state.size)), rows)[1]


def ridge(features: np.ndarray, target: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, float]:
    """Regress on the features that `mask` allows. Return the weights and the residual's size."""
    x, y = features[..., mask].reshape(target.size, -1), target.ravel()
    usable = np.isfinite(x).all(1) & np.isfinite(y)
    x, y, weights = x[usable], y[usable], np.zeros(len(mask))
    if len(y) <= mask.sum():
        return weights, np.nan
    penalty = 1.0
    for _ in range(
        2
    ):  # a prior of variance 1 on each weight, so the penalty is the noise's variance
        weights[mask] = np.linalg.solve(x.T @ x + penalty * np.eye(mask.sum()), x.T @ y)
        penalty = max(((y - x @ weights[mask]) ** 2).sum() / (len(y) - mask.sum()), 1e-8)
    return weights, penalty**0.5


def motion_mask(physics: BoundPhysics, p: Parameters) -> np.ndarray:
    """The features of the dynamics that mean the same at any place and heading."""
    turns = np.array(physics.turns((*physics.state_names, *physics.input_names[:-1])))
    placed = np.isin(range(len(turns)), np.r_[np.flatnonzero(p.cyclic), p.rotations.ravel()])
    return np.r_[True, ~placed & (turns == 0)]


def constants(physics: BoundPhysics, p: Parameters) -> np.ndarray:
    """Find the states that their equations keep as they are, such as a bias or a scale.

    A velocity may be written so too, but it moves a position whatever the inputs are.
    """
    states, inputs = s.variables(len(p.centre)), s.variables(len(p.input_centre))
    unknowns = list(physics.unknowns.values())
    slopes = s.linearise(lambda x: physics.next_states(x, inputs, unknowns, 1), states)[1]
    kept = np.equal(physics.next_states(states, inputs, unknowns, 1), states).astype(bool)
    others = ~np.eye(len(states), dtype=bool) & p.cyclic[:, None]
    velocities = [
        any(slope != 0 and {*inputs[:-1]}.isdisjoint(ancestors([slope])) for slope in own[moved])
        for own, moved in zip(slopes.T, others.T, strict=True)
    ]
    return kept & ~np.array(velocities) & ~learned_states(physics)


def fit_states(physics: BoundPhysics, p: Parameters, data: Data, states: np.ndarray) -> Parameters:
    """Give each state that has no equation a linear one."""
    found, corrections, noise = (
        along(physics, p, data, states),
        p.corrections.copy(),
        p.process_noise.copy(),
    )
    for i in np.flatnonzero(learned_states(physics)):
        corrections[:, i], size = ridge(
            found["motion_features"], found["motion"][..., i], motion_mask(physics, p)
        )
        noise[:, i] = np.log(p.step_scale[i] * positive(size, 1.0))
    return p._replace(corrections=corrections, process_noise=noise)


def fit_sensors(
    physics: BoundPhysics, p: Parameters, data: Data, states: np.ndarray, rng: np.random.Generator
) -> Parameters:
    """Give each sensor that has no equation a linear one, and a small network if data allow."""
    learned, m = np.flatnonzero(learned_sensors(physics)), len(p.reading_centre)

    def blank(covariates: np.ndarray) -> Parameters:
        width = p.sensor_weights.shape[1] - len(p.covariates) + len(covariates)
        return p._replace(
            covariates=covariates,
            sensor_weights=np.zeros((m, width)),
            sensor_layer=np.zeros((0, width)),
            sensor_outputs=np.zeros((m, 0)),
        )

    found, explained = along(physics, blank(learned[:0]), data, states), np.zeros(m)
    features = found["sensor_features"]
    for j in learned:
        size = ridge(features, found["readings"][..., j], np.ones(features.shape[2], bool))[1]
        explained[j] = np.nan_to_num(1 - size**2)
    weak = learned[np.argsort(explained[learned])][
        : min(THRESHOLDS.most_covariates, len(learned) - 1)
    ]
    p = blank(np.sort(weak[explained[weak] < THRESHOLDS.max_covariate_share]))._replace(
        extrapolates=explained > THRESHOLDS.min_direct_share
    )
    return _add_terms(physics, p, data._replace(states=states), learned, rng)


def correct_sensors(
    physics: BoundPhysics, p: Parameters, data: Data, held_out: Data, rng: np.random.Generator
) -> Parameters:
    """Add a learned term to each sensor's equation whose held-out error it clearly lowers."""
    (written,) = np.nonzero(~learned_sensors(physics) & ~stated.sensors(physics))
    if not 0 < len(written) <= THRESHOLDS.most_corrected_sensors:
        return p
    tried = _add_terms(physics, p, data, written, rng)
    before, after = (
        average(np.abs(along(physics, each, held_out, held_out.states)["readings"]), np.nan)
        for each in (p, tried)
    )
    helped = after < THRESHOLDS.max_error_ratio * before
    if not helped.any():
        return p
    unchanged = written[~helped[written]]
    tried.sensor_weights[unchanged] = tried.sensor_outputs[unchanged] = 0.0
    return tried._replace(sensor_noise=np.where(helped, tried.sensor_noise, p.sensor_noise))


def _add_terms(
    physics: BoundPhysics, p: Parameters, data: Data, sensors: np.ndarray, rng: np.random.Generator
) -> Parameters:
    """Fit what `p` leaves of `sensors` by a linear term, and by more tanh units if data allow."""
    found, weights = along(physics, p, data, data.states), p.sensor_weights.copy()
    features, residuals, sizes = found["sensor_features"], found["readings"], np.ones(len(weights))
    places = np.arange(features.shape[2])
    for j in sensors:
        # No covariate reads another, so that the likelihood stays a density.
        mask = places < len(places) - len(p.covariates) * (j in p.covariates)
        weights[j], size = ridge(features, residuals[..., j], mask)
        sizes[j] = positive(size, 1.0)
    p = p._replace(sensor_weights=weights)
    usable, modelled = np.isfinite(features).all(2), np.setdiff1d(sensors, p.covariates)
    residuals = (residuals - features @ weights.T)[usable][:, modelled] / sizes[modelled]
    units = min(
        THRESHOLDS.most_units, int(np.isfinite(residuals).any(1).sum()) // THRESHOLDS.rows_a_unit
    )
    outputs = np.zeros((len(weights), units if units >= 3 else 0))
    if outputs.size:
        layer, outputs[modelled], left = _network(features[usable], residuals, units, rng)
        p = p._replace(sensor_layer=np.r_[p.sensor_layer, layer])
        outputs *= sizes[:, None]
        sizes[modelled] *= positive(left, 1.0)
    noise = p.sensor_noise.copy()
    noise[:, sensors] = np.log(p.reading_scale * sizes)[sensors]
    return p._replace(sensor_noise=noise, sensor_outputs=np.c_[p.sensor_outputs, outputs])


def _network(
    features: np.ndarray, targets: np.ndarray, units: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Fit a tanh layer. Return its weights, those after it, and the size of what is left."""
    some = rng.permutation(len(features))[:4000]
    x, y = torch.from_numpy(features[some]), torch.from_numpy(targets[some])
    layer = torch.tensor(
        rng.standard_normal((units, x.shape[1])) / x.shape[1] ** 0.5, requires_grad=True
    )
    outputs = torch.zeros(y.shape[1], units, dtype=x.dtype, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [layer, outputs], max_iter=100, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        errors = ((x @ layer.T).tanh() @ outputs.T - y.nan_to_num()) * y.isfinite()
        # Residuals of a recording persist, so the weights are held as if it had far fewer rows.
        total = (errors.square().sum() + 5 * (layer.square().sum() + outputs.square().sum())) / len(
            x
        )
        total.backward()
        return total

    optimiser.step(loss)
    weights = layer.detach().numpy(), outputs.detach().numpy()
    return *weights, root_mean_square(np.tanh(features @ weights[0].T) @ weights[1].T - targets)
