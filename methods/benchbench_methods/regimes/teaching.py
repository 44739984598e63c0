"""Fitting a reader, and its smoother, to the regimes that were found in the training steps."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_softmax, softmax

from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.common.chain import backward, forward
from benchbench_methods.common.smoothing import smooth_regimes
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import chain_of, densities_of
from benchbench_methods.regimes.network import Corrector, Lessons, train
from benchbench_methods.regimes.reader import KINDS, Reader, Senses, network_inputs, perceive
from benchbench_methods.regimes.regression import Density, Regression
from benchbench_methods.regimes.search import Found
from benchbench_methods.regimes.steps import UNLABELLED, Projection, Steps


class Hindsight(NamedTuple):
    """What smoothing adds to a reader: its chain's backward pass, corrected by a two-way LSTM."""

    weights: dict[str, Any] | None
    sharpness: float

    @torch.no_grad()
    def __call__(self, reader: Reader, found: Named) -> np.ndarray:
        """`found` are all the outputs of the reader's step, `[series, time, ...]`."""
        log_odds = _logs(smooth_regimes(found["chain"], reader.transitions))
        if self.weights is not None:
            given = (torch.tensor(p).float() for p in (found["inputs"], log_odds, found["trust"]))
            log_odds = Corrector.two_way(self.weights)(*given).double().numpy()
        return softmax(self.sharpness * log_odds, -1)


class Taught(NamedTuple):
    reader: Reader
    hindsight: Hindsight | None
    held_out: np.ndarray
    """Which steps the network did not train on."""
    probabilities: np.ndarray
    """The reader's, at those steps."""


def teach(
    steps: Steps, projections: list[Projection], found: Found, updates: int, smoothing: bool,
    rng: np.random.Generator,
) -> Taught:  # fmt: skip
    """Fit the chain's densities, then their powers, and then the networks that correct it."""
    shares, labelled = found.shares, (steps.labels != UNLABELLED)[:, None]
    weight = min(len(labelled) / max(labelled.sum(), 1), LIMITS.most_label_weight)
    wanted = shares * np.where(labelled, weight, 1.0)
    senses = Senses._make(projection.matrix for projection in projections)
    seen, (transitions, start) = _perceived(senses, steps), chain_of(found.switches)
    roundings = [np.zeros(senses.states.shape[1]), projections[1].rounding]
    roundings.append(np.concatenate(roundings))
    regressions = []
    for kind, rounding, trust in zip(KINDS, roundings, seen["trust"].T, strict=True):
        inputs, targets = np.hsplit(seen[kind], [seen[kind].shape[1] - len(rounding)])
        regressions.append(Regression(inputs, targets, trust > 0.5, rounding))
    densities, logs = zip(*(_fitted(r, shares, steps.folds) for r in regressions), strict=True)
    evidences = np.stack(logs, -1) * seen["trust"][:, None]

    def chain(powers: np.ndarray) -> np.ndarray:
        return forward(densities_of(evidences @ powers), transitions, start, steps.first)[0]

    def loss(log_powers: np.ndarray) -> float:
        return log_loss(np.exp(log_powers[3]) * _logs(chain(np.exp(log_powers[:3]))), wanted)

    first, options = np.log([0.3, 0.3, 0.1, 1.0]), {"maxfun": 50, "eps": 1e-5}
    powers = np.exp(minimize(loss, first, bounds=[(-7, 1)] * 4, options=options).x[:3])
    pooled = [r.density(r.moments(np.ones((len(shares), 1)))) for r in regressions[:2]]
    reader = Reader(senses, list(densities), powers, pooled, transitions, start, None, 1.0)
    filtered, held_out = chain(powers), steps.folds == steps.folds[0]
    inputs = network_inputs(reader, seen, evidences @ powers, _logs(filtered))

    def corrected(chances: np.ndarray, two_way: bool) -> tuple[Corrector | None, float, np.ndarray]:
        lessons = Lessons(inputs, _logs(chances), seen["trust"][:, 2], shares)
        sharpness = _sharpness(lessons.log_odds, wanted)
        plain, checked = sharpness * lessons.log_odds[held_out], wanted[held_out]
        if shares.shape[1] > 1:
            network, log_odds = train(lessons, steps.first, held_out, two_way, updates, rng)
            own, bar = _sharpness(log_odds, checked), log_loss(plain, checked)
            if log_loss(own * log_odds, checked) < (1 - LIMITS.least_network_gain) * bar:
                return network, own, own * log_odds
        return None, sharpness, plain

    network, sharpness, log_odds = corrected(filtered, two_way=False)
    reader = reader._replace(network=network.plain() if network else None, sharpness=sharpness)
    hindsight = None
    if smoothing:
        network, sharpness, _ = corrected(backward(filtered, transitions, steps.first)[0], True)
        hindsight = Hindsight(dict(network.state_dict()) if network else None, sharpness)
    return Taught(reader, hindsight, held_out, softmax(log_odds, -1))


def log_loss(log_odds: np.ndarray, shares: np.ndarray) -> float:
    return -(shares * log_softmax(log_odds, -1)).sum() / shares.sum()


def _logs(probabilities: np.ndarray) -> np.ndarray:
    return np.log(probabilities + LIMITS.least_probability)


def _sharpness(log_odds: np.ndarray, shares: np.ndarray) -> float:
    """Calibrate by temperature scaling (Guo et al., arXiv 1706.04599)."""
    loss = lambda factor: log_loss(factor * log_odds, shares)  # noqa: E731
    return float(minimize_scalar(loss, bounds=(0.05, 2.0), options={"xatol": 0.01}).x)


def _perceived(senses: Senses, steps: Steps) -> Named:
    """Run all series through `perceive` as one, and clear its memory at the start of each."""
    recurrence = Recurrence(partial(_afresh, senses), senses.shapes, 1 + senses.width)
    rows = np.c_[steps.first, steps.rows, steps.estimates]
    seen = recurrence.run(np.zeros((1, recurrence.state.size)), rows[None])[1]
    return {name: part[0] for name, part in seen.items()}


def _afresh(senses: Senses, memory: Named, row: Array) -> tuple[Named, Named]:
    cleared = {name: s.where(row[0], 0.0, part) for name, part in memory.items()}
    return perceive(senses, cleared, row[1:])


def _fitted(
    regression: Regression, shares: np.ndarray, folds: np.ndarray
) -> tuple[Density, np.ndarray]:
    """Fit the regimes to all steps. Also weigh each step by regimes fitted without its fold."""
    whole, weights = regression.robust_moments(shares)
    logs = np.empty(shares.shape)
    for own in (folds == fold for fold in np.unique(folds)):
        others = regression.density(regression.moments(shares * ~own[:, None], weights))
        logs[own] = others.weigh(regression.features[own])[0]
    return regression.density(whole), logs
