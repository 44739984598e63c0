"""The RLPF's learned switching."""

import torch
from torch import Tensor, nn

from benchbench import Context, Switching
from benchbench_methods.common.learned import uniform
from benchbench_methods.particles.columns import columns, one_hot, rows
from benchbench_methods.particles.limits import LIMITS

OPEN_GATE = 3.0


def _dense(layer: Tensor, inputs: Tensor) -> Tensor:
    return torch.addmm(layer[-1:].T, layer[:-1].T, inputs)


class GatedSwitching(Switching):
    """A gated memory of past regimes, and a two-layer network from it to the next one's odds.

    The odds are the output's absolute value, as in the paper, or with `smooth`, 1 + elu of it.
    A layer's last row is its bias. A layer on the one-hot regime is a table, and needs none.
    """

    def __init__(
        self, regimes: int, memory_size: int, hidden: int, smooth: bool, context: Context
    ) -> None:
        super().__init__()
        self.regimes, self.memory_size, self.smooth = regimes, memory_size, smooth
        table = (regimes, memory_size)
        self.recurrent = uniform((memory_size + 1, memory_size), memory_size**-0.5, context)  # Θ1
        self.keep = uniform(table, 1.0, context)  # Θ2
        self.content = uniform(table, 1.0, context)  # Θ3
        self.admit = uniform(table, 1.0, context)  # Θ4
        self.outer = uniform((hidden + 1, regimes), hidden**-0.5, context)  # Θ5
        self.inner = uniform((memory_size + 1, hidden), memory_size**-0.5, context)  # Θ6
        self.start = nn.Parameter(torch.zeros(regimes, device=context.device))
        # Odds start well above zero, where the absolute value has its kink: nearly uniform.
        # The gates start nearly open, or no gradient would show the use of a long memory.
        with torch.no_grad():
            self.outer[-1] = 1.0
            self.recurrent[-1] += OPEN_GATE
            self.keep += OPEN_GATE  # type: ignore[misc]
            self.admit -= OPEN_GATE / 2  # type: ignore[misc]

    def tables(self) -> tuple[Tensor, Tensor]:
        """How much of the memory each regime keeps, and what it writes there."""
        return self.keep.sigmoid(), self.content.tanh() * self.admit.sigmoid()

    def initial(self) -> Tensor:
        return self.start.softmax(0)

    def remember(self, memory: Tensor, regimes: Tensor) -> Tensor:
        (keep, write), own, past = self.tables(), one_hot(regimes, self.regimes), columns(memory)
        kept = _dense(self.recurrent, past).sigmoid_() * (keep.T @ own) * past
        return rows(torch.addmm(kept, write.T, own), regimes.shape)

    def read(self, memory: Tensor) -> Tensor:
        """The hidden layer."""
        return rows(_dense(self.inner, columns(memory)).tanh_(), memory.shape[:-1])

    def odds(self, output: Tensor) -> Tensor:
        if self.smooth:
            return output.relu() + output.clamp(max=0).exp() + LIMITS.least_odds
        return output.abs() + LIMITS.least_odds

    def probabilities(self, memory: Tensor) -> Tensor:
        odds = self.odds(_dense(self.outer, columns(self.read(memory))))
        return rows(odds / odds.sum(0), memory.shape[:-1])
