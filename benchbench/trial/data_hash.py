"""A hash that says whether two trials saw the same data, on whichever machines they ran."""

import hashlib
from collections.abc import Sequence

import numpy as np

from benchbench.contracts.series import Series

_PROJECTIONS = 8
_STEPS_A_UNIT = 16


def data_hash(splits: Sequence[Series]) -> str:
    """Hash the shapes, gaps and lengths exactly, and the values through a coarse sketch.

    Processors round differently, and any rounding of 200,000 values would put some of them on
    the other side of a boundary. So only a few numbers are rounded: fixed random projections of
    the standardised values, and their overall size. Noise in the last bit changes the hash about
    once in 100,000 draws; a change of a few percent of the data's spread nearly always does.
    """
    digest = hashlib.sha256()
    standardised, sizes = [], []
    for series in splits:
        digest.update(series.mask.sum(1).numpy().astype("<i8").tobytes())
        for tensor in (series.observations, series.states):
            values = np.ma.masked_invalid(tensor.detach().double().flatten(0, 1).numpy())
            digest.update(repr(tuple(tensor.shape)).encode())
            digest.update(np.packbits(np.ma.getmaskarray(values)).tobytes())
            standardised.append(((values - values.mean(0)) / values.std(0)).filled(0).ravel())
            sizes.append(np.log2(np.mean(values.filled(0) ** 2) + 1e-300))
    flat = np.concatenate(standardised)
    bits = np.random.PCG64(0).random_raw(len(flat))  # a stream that numpy promises to keep
    sketch = [
        np.where(bits & np.uint64(1 << bit), flat, -flat).sum() / np.sqrt(len(flat))
        for bit in range(_PROJECTIONS)
    ]
    digest.update(np.rint(np.array([*sketch, sum(sizes)]) * _STEPS_A_UNIT).astype("<i8").tobytes())
    return digest.hexdigest()[:16]
