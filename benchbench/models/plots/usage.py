"""Where in the data a switching model uses each regime, and what it does there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from benchbench.contracts.model import SwitchingModel
from benchbench.contracts.series import Series

Part = Literal["dynamics", "observation"]
_FEWEST_STEPS = 5


@dataclass(frozen=True)
class Usage:
    """A model, and the regime that it gives each step of some series."""

    model: SwitchingModel
    series: Series
    regimes: Tensor
    """`[series, time]`, and -1 in the padding."""
    switches: np.ndarray
    """P(next regime | regime), averaged over the histories seen. NaN for a regime never used."""

    @classmethod
    @torch.no_grad()
    def decode(cls, model: SwitchingModel, series: Series, known: Tensor | None = None) -> Usage:
        """Take the `known` regimes, or step by step the likeliest given states and observations."""
        switching, mask = model.switching, series.mask
        memory = series.states.new_zeros(len(series), switching.memory_size)
        prior = switching.initial().expand(len(series), -1)
        totals = series.states.new_zeros(switching.regimes, switching.regimes)
        path = []
        for step in range(mask.shape[1]):
            if known is None:
                regimes = (prior.log() + _log_fit(model, series, step)).argmax(-1)
            else:
                regimes = known[:, step].long()
            memory = switching.remember(memory, regimes)
            prior = switching.probabilities(memory)
            totals.index_add_(0, regimes, prior * mask[:, step, None])
            path.append(regimes)
        switches = (totals / totals.sum(-1, keepdim=True)).cpu().numpy()
        return cls(model, series, torch.stack(path, 1).masked_fill(~mask, -1), switches)

    def shares(self) -> list[float]:
        """Each regime's share of the steps."""
        used = self.regimes[self.regimes >= 0]
        return (used.bincount(minlength=len(self.switches)) / len(used)).tolist()

    def points(self, part: Part, regime: int) -> tuple[Tensor, Tensor]:
        """The inputs and outputs of `part` at the steps of `regime`."""
        states, here = self.series.states, self.regimes == regime
        if part == "observation":
            return states[here], self.series.observations[here]
        return states[:, :-1][here[:, 1:]], states[:, 1:][here[:, 1:]]

    @torch.no_grad()
    def curve(self, part: Part, regime: int, across: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Sweep input `across` over the regime's range. Return it, and the means `[point, out]`.

        The other inputs follow their linear trend in that regime, so the sweep stays in the data.
        """
        inputs = self.points(part, regime)[0]
        if len(inputs) < _FEWEST_STEPS:
            return None
        low, high = inputs[:, across].quantile(inputs.new_tensor([0.01, 0.99])).tolist()
        sweep = torch.linspace(low, high, 101, device=inputs.device)
        centre = inputs.mean(0)
        offsets = inputs - centre
        trend = (offsets[:, across] @ offsets / offsets[:, across].square().sum()).nan_to_num()
        line = centre + (sweep - centre[across])[:, None] * trend
        labels = torch.full_like(sweep, regime, dtype=torch.long)
        means = getattr(self.model.regime_models, part)(line, labels)
        return sweep.cpu().numpy(), means.cpu().numpy()

    def most_telling_state(self, observation: int) -> int:
        """The state dimension along which an observation's curves move the most."""

        def movement(state: int) -> float:
            curves = (self.curve("observation", k, state) for k in range(len(self.switches)))
            pairs = zip(self.shares(), curves, strict=True)
            return sum(share * curve[1][:, observation].std() for share, curve in pairs if curve)

        return max(range(self.series.states.shape[-1]), key=movement)


def match_labels(truth: Usage, learned: Usage) -> dict[int, int]:
    """Pair true regimes with learned ones, so that the two agree at the most steps."""
    true, found = (usage.regimes[usage.regimes >= 0].cpu().numpy() for usage in (truth, learned))
    agreement = np.zeros((len(truth.switches), len(learned.switches)))
    np.add.at(agreement, (true, found), 1)
    rows, columns = linear_sum_assignment(agreement, maximize=True)
    return dict(zip(rows.tolist(), columns.tolist(), strict=True))


def _log_fit(model: SwitchingModel, series: Series, step: int) -> Tensor:
    """log p(x_t, y_t | x_{t-1}, k) up to a constant, `[series, regime]`."""
    parts, count = model.regime_models, model.switching.regimes
    labels = torch.arange(count, device=series.states.device).expand(len(series), count)

    def log_density(values: Tensor, means: Tensor, scales: Tensor) -> Tensor:
        return (-0.5 * ((values - means) / scales).square() - scales.log()).nansum(-1)

    states = series.states[:, step, None].expand(-1, count, -1)
    observed = series.observations[:, step, None]
    fit = log_density(observed, parts.observation(states, labels), parts.observation_scale)
    if step == 0:
        return fit + log_density(states, parts.initial_mean, parts.initial_scale)
    before = series.states[:, step - 1, None].expand(-1, count, -1)
    return fit + log_density(states, parts.dynamics(before, labels), parts.state_scale)
