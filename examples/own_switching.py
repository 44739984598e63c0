"""The RLPF with a switching network of your own.

    benchbench run --task polya --method examples/own_switching.py:GRUFilter --quick

The fused kernels do not know this network, so it runs on the torch path, as its rows say.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from benchbench import Context, Switching
from benchbench_methods.paper import RLPFLambda


class GRUSwitching(Switching):
    """A gated recurrent unit remembers the regimes, and a linear layer reads it."""

    def __init__(self, regimes: int, memory_size: int) -> None:
        super().__init__()
        self.regimes, self.memory_size = regimes, memory_size
        self.start = nn.Parameter(torch.zeros(regimes))
        self.cell = nn.GRUCell(regimes, memory_size)
        self.readout = nn.Linear(memory_size, regimes)

    def initial(self) -> Tensor:
        return self.start.softmax(0)

    def remember(self, memory: Tensor, regimes: Tensor) -> Tensor:
        visits = nn.functional.one_hot(regimes.flatten(), self.regimes).float()
        return self.cell(visits, memory.flatten(0, -2)).view(memory.shape)

    def probabilities(self, memory: Tensor) -> Tensor:
        return self.readout(memory).softmax(-1)


@dataclass
class GRUFilter(RLPFLambda):
    """The RLPF, with a GRU in place of the paper's switching network."""

    memory_size: int = 8

    def switching(self, context: Context) -> Switching:
        return GRUSwitching(self.regimes, self.memory_size).to(context.device)
