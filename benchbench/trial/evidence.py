"""Tells a real difference between two random outputs from chance."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

import torch
from torch import Tensor

Outputs = dict[str, Tensor]

CERTAINTY = 1e7
"""By Ville's inequality, a fair bet multiplies its wealth this much once in as many tries."""
_STAKE = 0.8
"""With this stake, a difference must keep its direction over about 30 seeds to count."""
_BANKRUPT = 0.03
_MOST_PAIRS = 100


def differences(one: Outputs, other: Outputs, tolerance: float) -> Outputs:
    """Subtract field by field, taking what rounding could explain as zero.

    Each result stacks the change in value and the change in size, which shows rescaled noise.
    """
    result = {}
    for name in one:
        if name in other and one[name].shape == other[name].shape:
            a, b = (side[name].nan_to_num(1e30, 1e30, -1e30) for side in (one, other))
            finite = a[one[name].isfinite()]
            spread = finite.std(correction=0) if len(finite) else 0.0
            change = torch.stack([b - a, b.abs() - a.abs()])
            result[name] = change * (change.abs() > tolerance * (spread + 0.02 * a.abs()))
    return result


def persistent_difference(pairs: Iterable[tuple[Outputs, Outputs]], tolerance: float) -> str | None:
    """Name the field that differs in one direction in pair after pair, if there is one.

    Bet that each pair differs the way the earlier ones did. If both sides have one distribution
    the bet is fair and is soon lost, so honest methods cost only a few pairs.
    """
    history: dict[str, list[Tensor]] = defaultdict(list)
    wealth = 1.0
    for index, pair in enumerate(islice(pairs, _MOST_PAIRS)):
        latest = differences(*pair, tolerance)
        if index >= 2:
            votes = {name: _agreement(history[name], change) for name, change in latest.items()}
            wealth *= 1 + _STAKE if sum(votes.values()) > 0 else 1 - _STAKE
            if wealth >= CERTAINTY:
                return max(votes, key=votes.__getitem__)
            if wealth < _BANKRUPT:
                return None
        for name, change in latest.items():
            history[name].append(change)
    return None


def _agreement(earlier: list[Tensor], change: Tensor) -> float:
    """Project `change` on the earlier ones, trusting most the entries that were steadiest."""
    if not earlier:
        return 0.0
    variance, mean = torch.var_mean(torch.stack(earlier), 0, correction=0)
    noise = variance + variance.mean() + 1e-6 * mean.square().mean() + 1e-200
    return (mean * change / noise).sum().item()
