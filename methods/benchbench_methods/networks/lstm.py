"""The LSTM baseline."""

from dataclasses import dataclass

from torch import Tensor, nn

from benchbench_methods.networks.base import Memory, SequenceMethod, recur, sharpen
from benchbench_methods.networks.limits import LIMITS


class _Network(nn.Module):
    def __init__(self, input_size: int, hidden: int, state_size: int, gain: float) -> None:
        super().__init__()
        self.recurrence = nn.LSTM(input_size, hidden, batch_first=True)
        parameter = self.recurrence.get_parameter
        sharpen(parameter("weight_ih_l0"), parameter("bias_ih_l0"), gain)
        self.head = nn.Linear(hidden, state_size)

    def forward(self, inputs: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        hidden, memory = recur(self.recurrence, inputs, memory)
        return self.head(hidden), memory


@dataclass
class LSTM(SequenceMethod):
    """A one-way LSTM with a linear head."""

    hidden: int = 32

    limits = LIMITS
    grid = {"hidden": [32, 64], "input_gain": [2.0, 10.0], "learning_rate": [0.005, 0.02, 0.08]}

    def network(self, input_size: int, state_size: int) -> nn.Module:
        return _Network(input_size, self.hidden, state_size, self.input_gain)
