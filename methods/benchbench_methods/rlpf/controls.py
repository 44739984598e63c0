"""How a particle filter conditions on known inputs.

A linear model, fitted by least squares, gives the inputs' effect on the states and on the
observations. That effect is taken out of the data, the filter runs on what is left, and the effect
is put back into its estimates. This is exact if all regimes answer the inputs alike and linearly.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from benchbench import Series
from benchbench_methods.common.filter import (
    Array,
    Call,
    Composite,
    Filter,
    State,
    Summary,
    as_array,
    as_tensor,
)
from benchbench_methods.particles.limits import LIMITS

RIDGE = 1e-6
# An effect that never faded would carry a long series out of the range that training saw.
MOST_PERSISTENCE = 0.999


class ControlEffect(NamedTuple):
    """s_t = s_{t-1} A + (u_t, u_{t-1}) B is the effect on x_t, and (s_t, u_t) C that on y_t."""

    persistence: Tensor
    gain: Tensor
    sensing: Tensor

    @staticmethod
    def measure(train: Series, inputs: int) -> "ControlEffect":
        y, u = train.observations.tensor_split([-inputs], -1)
        x, later = train.states, train.mask[:, 1:]
        slopes = _slopes(torch.cat([x[:, :-1], u[:, 1:], u[:, :-1]], -1)[later], x[:, 1:][later])
        persistence, gain = slopes.tensor_split([x.shape[-1]])
        radius = torch.linalg.eigvals(persistence.cpu()).abs().max().item()
        causes = torch.cat([x, u], -1)[train.mask]
        sensing = torch.cat([_slopes(causes, each[:, None]) for each in y[train.mask].T], 1)
        persistence = persistence * MOST_PERSISTENCE / max(radius, MOST_PERSISTENCE)
        # A model file stores them row by row. Another layout would round products differently, and
        # resampling would then make a saved model's estimates differ from the fitted one's.
        return ControlEffect._make(part.contiguous() for part in (persistence, gain, sensing))

    def remove(self, rows: Tensor, last: State) -> tuple[Tensor, Tensor, Tensor]:
        """Return the readings less the inputs' effect, the inputs, and their effect on x."""
        y, u = rows.tensor_split([self.sensing.shape[1]], -1)
        u = u.nan_to_num().clamp(-LIMITS.largest_input, LIMITS.largest_input)
        before = torch.cat([last.get("inputs", u[:, :1]), u[:, :-1]], 1)
        effects = [last.get("effect", u.new_zeros(len(u), len(self.persistence)))]
        for push in (torch.cat([u, before], -1) @ self.gain).unbind(1):
            effects.append(push.addmm(effects[-1], self.persistence))
        effect = torch.stack(effects[1:], 1)
        return y - torch.cat([effect, u], -1) @ self.sensing, u, effect

    def residual(self, series: Series) -> Series:
        y, _, effect = self.remove(series.observations, {})
        return replace(series, observations=y, states=series.states - effect)


class Controlled(Composite):
    """A filter of what the inputs leave unexplained, as a filter of whole rows."""

    def __init__(self, inner: Filter, controls: ControlEffect) -> None:
        self.parts, self.controls = {"inner": inner}, controls

    def apply(self, rows: Array, call: Call, memory: State) -> Summary:
        """Forecasts take the inputs to stay as they are."""
        y, u, effect = self.controls.remove(as_tensor(rows), memory)
        memory.update(inputs=u[:, -1:], effect=effect[:, -1])
        summary, now, ahead = call("inner", as_array(y)), as_array(effect), [effect]
        if summary.variance is None:
            return Summary(summary.mean + now)
        push = torch.cat([u, u], -1) @ self.controls.gain
        for _ in range(summary.forecasts.shape[2]):
            ahead.append(ahead[-1] @ self.controls.persistence + push)
        return summary._replace(
            mean=summary.mean + now,
            lower=summary.lower + now,
            upper=summary.upper + now,
            forecasts=summary.forecasts + as_array(torch.stack(ahead, 2)[:, :, 1:]),
            quantiles=summary.quantiles + now[:, :, None],
        )


def _slopes(causes: Tensor, effects: Tensor) -> Tensor:
    """Regress with an intercept, on the rows where `effects` are known."""
    known = ~effects.isnan().any(1)
    x, y = (part[known].double() - part[known].double().mean(0) for part in (causes, effects))
    gram = x.T @ x
    return torch.linalg.solve(gram + torch.diag(RIDGE * gram.diagonal() + 1e-30), x.T @ y).float()
