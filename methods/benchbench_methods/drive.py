"""How a particle filter conditions on known inputs.

A linear model, fitted by least squares, gives the inputs' effect on the states and on the
observations. That effect is taken out of the data, the filter runs on what is left, and the effect
is put back into its estimates. This is exact if all regimes answer the inputs alike and linearly.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from benchbench import Estimate, Series
from benchbench_methods.scaling import Scaler

RIDGE = 1e-6
# An effect that never faded would carry a long series out of the range that training saw.
MOST_PERSISTENCE = 0.999

Memory = tuple[Tensor, Tensor]
"""The last step's inputs, and their effect on the states so far."""


class Drive(nn.Module):
    """s_t = s_{t-1} A + (u_t, u_{t-1}) B is the effect on x_t, and (s_t, u_t) C that on y_t."""

    persistence: Tensor
    gain: Tensor
    sensing: Tensor

    def __init__(self, inputs: int, observed: int, states: int, device: torch.device) -> None:
        super().__init__()
        self.scaler = Scaler(inputs, device)
        self.register_buffer("persistence", torch.zeros(states, states, device=device))
        self.register_buffer("gain", torch.zeros(2 * inputs, states, device=device))
        self.register_buffer("sensing", torch.zeros(states + inputs, observed, device=device))

    def measure(self, train: Series) -> None:
        y, inputs = train.observations.tensor_split([self.sensing.shape[1]], -1)
        self.scaler.measure(inputs, train.mask)
        u, x, later = self.scaler(inputs), train.states, train.mask[:, 1:]
        slopes = _slopes(torch.cat([x[:, :-1], u[:, 1:], u[:, :-1]], -1)[later], x[:, 1:][later])
        persistence, self.gain = slopes.tensor_split([x.shape[-1]])
        radius = torch.linalg.eigvals(persistence.cpu()).abs().max().item()
        self.persistence = persistence * MOST_PERSISTENCE / max(radius, MOST_PERSISTENCE)
        causes = torch.cat([x, u], -1)[train.mask]
        self.sensing = torch.cat([_slopes(causes, each[:, None]) for each in y[train.mask].T], 1)

    def remove(self, observations: Tensor, memory: Memory | None = None) -> tuple[Tensor, Memory]:
        """Return the measured columns less the inputs' effect, and every step's memory."""
        y, inputs = observations.tensor_split([self.sensing.shape[1]], -1)
        u = self.scaler(inputs).nan_to_num()
        if memory is None:
            memory = u[:, :1], u.new_zeros(len(u), 1, len(self.persistence))
        pushes = torch.cat([u, torch.cat([memory[0][:, -1:], u[:, :-1]], 1)], -1) @ self.gain
        effects = [memory[1][:, -1]]
        for push in pushes.unbind(1):
            effects.append(push.addmm(effects[-1], self.persistence))
        effect = torch.stack(effects[1:], 1)
        return y - torch.cat([effect, u], -1) @ self.sensing, (u, effect)

    def residual(self, series: Series) -> Series:
        y, (_, effect) = self.remove(series.observations)
        return Series(y, series.states - effect, series.lengths)

    def restore(self, estimate: Estimate, memory: Memory) -> Estimate:
        """Put the effect back. Forecasts take the inputs to stay as they are."""
        (u, effect), forecasts = memory, estimate.forecasts
        ahead = [effect]
        for _ in range(max(forecasts or [0])):
            ahead.append(ahead[-1] @ self.persistence + torch.cat([u, u], -1) @ self.gain)
        return replace(
            estimate,
            mean=estimate.mean + effect,
            lower=None if estimate.lower is None else estimate.lower + effect,
            upper=None if estimate.upper is None else estimate.upper + effect,
            forecasts=forecasts and {h: values + ahead[h] for h, values in forecasts.items()},
        )


def _slopes(causes: Tensor, effects: Tensor) -> Tensor:
    """Regress with an intercept, on the rows where `effects` are known."""
    known = ~effects.isnan().any(1)
    x, y = (part[known].double() - part[known].double().mean(0) for part in (causes, effects))
    gram = x.T @ x
    return torch.linalg.solve(gram + torch.diag(RIDGE * gram.diagonal() + 1e-30), x.T @ y).float()
