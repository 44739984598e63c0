"""The Transformer baseline."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from benchbench_methods.networks.base import SequenceMethod, sharpen

# How far back attention reaches, which keeps a long recording's cost linear in its length.
WINDOW = 256


class _Block(nn.Module):
    """Causal self-attention, then a perceptron, each after a layer norm and around a residual."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.perceptron = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def _attend(self, projected: Tensor, start: int) -> Tensor:
        """Attend from one window of steps to the past.

        Order enters as a penalty on distance, steep for the first head and slight for the last,
        so that nothing depends on the length of the training series.
        """
        first, stop = max(0, start - WINDOW), min(start + WINDOW, projected.shape[3])
        times = torch.arange(first, stop, device=projected.device)
        lag = times[start - first :, None] - times
        slopes = torch.logspace(0, -2, self.heads, device=projected.device)[:, None, None]
        bias = torch.where((lag >= 0) & (lag <= WINDOW), -slopes * lag, -torch.inf)
        queries, keys, values = projected[..., first:stop, :]
        return scaled_dot_product_attention(
            queries[:, :, start - first :], keys, values, bias[None]
        )

    def forward(self, inputs: Tensor) -> Tensor:
        projected = self.project(inputs).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        windows = [self._attend(projected, start) for start in range(0, inputs.shape[1], WINDOW)]
        mixed = inputs + self.merge(torch.cat(windows, 2).transpose(1, 2).flatten(2))
        return mixed + self.perceptron(mixed)


@dataclass
class Transformer(SequenceMethod):
    """A decoder-only Transformer that knows order through distance penalties."""

    learning_rate: float = 0.01
    width: int = 16
    layers: int = 3
    heads: int = 2

    grid = {"layers": [2, 3, 4], "learning_rate": [0.005, 0.01, 0.02, 0.04]}
    quick = {"epochs": 6}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width % self.heads:
            raise ValueError(f"width ({self.width}) must be a multiple of heads ({self.heads}).")

    def network(self, input_size: int, state_size: int) -> nn.Module:
        features = nn.Linear(input_size, 2 * self.width)
        sharpen(features.weight, features.bias, self.input_gain)
        return nn.Sequential(
            features,
            nn.Tanh(),
            nn.Linear(2 * self.width, self.width),
            *(_Block(self.width, self.heads) for _ in range(self.layers)),
            nn.Linear(self.width, state_size),
        )
