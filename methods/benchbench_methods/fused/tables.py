"""Networks of a scalar state as piecewise cubics, which cost a few operations for any width."""

import numpy as np

from benchbench_methods.fused.layout import TABLE_REACH, Floats, Gaussians, zeros

CELLS = (256, 1024, 4096)
TOLERANCE = 2e-6
"""In standardised units, at the middle of each cell, where a Hermite cubic errs most."""


def tabulated(net: Gaussians) -> Gaussians:
    """Give `net` the coarsest table that is accurate enough, if that would save any work."""
    (_, units, inputs), outputs = net.first.shape, net.scale.shape[1]
    if inputs != 2 or net.root or units < 4 * outputs:
        return net
    for cells in CELLS:
        values, slopes = _exact(net, np.linspace(-TABLE_REACH, TABLE_REACH, 2 * cells + 1))
        table = _hermite(values[..., ::2], slopes[..., ::2] * 2 * TABLE_REACH / cells)
        middles = table.astype(float) @ 0.5 ** np.arange(4)
        if np.abs(middles - values[..., 1::2]).max() < TOLERANCE:
            return net._replace(table=table)
    return net


def _exact(net: Gaussians, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and their slopes, `[regime, out, point]`."""
    gain, slope = net.first[..., :1], net.affine[..., :1]
    hidden = np.tanh(gain * x + net.first[..., 1:])
    values = net.second @ hidden + slope * x + net.affine[..., 1:]
    return values, net.second @ (gain * (1 - hidden**2)) + slope


def _hermite(values: np.ndarray, slopes: np.ndarray) -> Floats:
    """Each cell's coefficients, in rising powers of the share of the cell."""
    rise, left, right = np.diff(values), slopes[..., :-1], slopes[..., 1:]
    parts = [values[..., :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.stack(parts, -1, out=zeros(*rise.shape, 4), casting="same_kind")
