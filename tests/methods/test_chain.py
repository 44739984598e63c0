"""The forward-backward algorithm against the sum over every path."""

from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench_methods.common.chain import forward_backward


@settings(max_examples=20)
@given(st.integers(1, 10**6), st.integers(1, 3))
def test_it_agrees_with_enumeration_over_several_series(seed, regimes):
    rng = np.random.default_rng(seed)
    transitions, start = rng.dirichlet(np.ones(regimes), regimes), rng.dirichlet(np.ones(regimes))
    densities, first = rng.random((5, regimes)), np.r_[True, rng.random(4) < 0.3]
    shares, counts, total = np.zeros((5, regimes)), np.zeros((regimes, regimes)), 0.0
    for path in map(np.array, product(range(regimes), repeat=5)):
        before = np.roll(path, 1)
        chances = np.where(first, start[path], transitions[before, path])
        weight = (chances * densities[range(5), path]).prod()
        shares[range(5), path] += weight
        np.add.at(counts, (before[~first], path[~first]), weight)
        total += weight
    found = forward_backward(densities, transitions, start, first)
    np.testing.assert_allclose(found.shares, shares / total)
    np.testing.assert_allclose(found.counts, counts / total)
    np.testing.assert_allclose(found.log_likelihood, np.log(total))
