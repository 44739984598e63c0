"""`rspf` against the exact filter of `markov`, by quadrature from the task's stated laws."""

import numpy as np
import torch
from scipy import stats

from benchbench import Protocol
from benchbench_methods.paper import RSPF
from benchbench_tasks.paper import Markov

A = np.array([-0.1, -0.3, -0.5, -0.9, 0.1, 0.3, 0.5, 0.9])[:, None, None]
B = np.array([0, -2, 2, -4, 0, 2, -2, 4])[:, None, None]
SD = 0.1**0.5


def exact_means(observations, reach, width):
    """Filtering means of `[series, time]` observations, on cells that tile ±`reach`."""
    x = np.arange(width / 2 - reach, reach, width)
    switch = np.full((8, 8), 1 / 120)
    switch[range(8), range(8)], switch[range(8), np.roll(range(8), -1)] = 0.8, 0.15
    move = stats.norm.pdf(x, A * x[:, None] + B, SD)
    belief, means = np.tile(abs(x) < 0.5, (8, len(observations), 1)).astype(float), []
    for step, y in enumerate(observations.T):
        if step:
            belief = np.tensordot(switch.T, belief, 1) @ move
        belief *= np.exp(-0.5 * ((y[:, None] - A * abs(x) ** 0.5 - B) / SD) ** 2)
        belief /= belief.sum((0, 2), keepdims=True)
        means.append(belief.sum(0) @ x)
    return np.array(means).T


def test_rspf_matches_quadrature_on_markov(context_for):
    runs, truth, method = 40, Markov().true_model(), RSPF()
    series = truth.simulate(4, 5, torch.Generator().manual_seed(1)).series
    context = context_for(method, truth, seed=1, protocol=Protocol(test_particles=20_000))
    method.fit(series, series, context)
    means = method.filter(series.observations.repeat(runs, 1, 1), context).mean
    means = means.double().numpy().reshape(runs, 4, 5)
    y = series.observations[..., 0].numpy()
    coarse, exact = (exact_means(y, 16, width) for width in (0.05, 0.025))
    tolerance = 5 * means.std(0, ddof=1) / runs**0.5 + abs(coarse - exact)
    assert tolerance.max() < 0.1
    assert (abs(means.mean(0) - exact) <= tolerance).all()
