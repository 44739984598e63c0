"""Training and running a causal sequence network."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from benchbench import Context, Series
from benchbench_methods.common.filter import Array, Filter, State, Summary, as_array, as_tensor
from benchbench_methods.common.learned import LearnedMethod
from benchbench_methods.common.training import cosine, descend
from benchbench_methods.networks.limits import LIMITS

# cuDNN refuses a recurrence of more than 65,535 steps.
MOST_RECURRENT_STEPS = 2**15

Memory = Any
"""What a network carries from one step to the next. None is the start of a series."""


def recur(layer: nn.Module, inputs: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
    """Run one of torch's recurrent layers over series of any length."""
    outputs = []
    for part in inputs.split(MOST_RECURRENT_STEPS, 1):
        output, memory = layer(part, memory)
        outputs.append(output)
    return outputs[0] if len(outputs) == 1 else torch.cat(outputs, 1), memory


def with_past(inputs: Tensor, memory: Memory, steps: int) -> tuple[Tensor, Memory]:
    """Put the last `steps` inputs, at first zeros, in front of `inputs`."""
    past = inputs.new_zeros(len(inputs), steps, inputs.shape[2]) if memory is None else memory
    padded = torch.cat([past, inputs], 1)
    return padded, padded[:, inputs.shape[1] :]


class Stack(nn.Sequential):
    """Layers in a row. One that looks back has `advance`, and its own part of the memory."""

    def forward(self, inputs: Tensor, memory: Memory = None) -> tuple[Tensor, Memory]:
        kept = []
        for layer, own in zip(self, memory or [None] * len(self), strict=True):
            advance = getattr(layer, "advance", None)
            inputs, own = (layer(inputs), None) if advance is None else advance(inputs, own)
            kept.append(own)
        return inputs, kept


def sharpen(weight: Tensor, bias: Tensor, gain: float) -> None:
    """Start a first layer with steep units spread over the observations' range.

    Torch's own start is nearly linear in standardised inputs, and learns fine detail slowly.
    """
    observed = weight.shape[1] // 2
    nn.init.uniform_(weight[:, :observed], -gain / observed**0.5, gain / observed**0.5)
    nn.init.uniform_(bias, -gain / 2, gain / 2)


def advance(network: nn.Module, observations: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
    """Run a network, with a flag beside each observation that tells it of a gap."""
    values = observations.nan_to_num().clamp(-LIMITS.input_limit, LIMITS.input_limit)
    return network(torch.cat([values, observations.isnan().float()], -1), memory)


@dataclass(frozen=True)
class NetworkFilter(Filter):
    network: nn.Module

    def start(self, series: int) -> State:
        return {"memory": None}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        means, memory = advance(self.network, as_tensor(rows), state["memory"])
        return {"memory": memory}, Summary(as_array(means))


@dataclass
class SequenceMethod(LearnedMethod[nn.Module]):
    """A network from observations to states, trained on the MSE with cosine decay."""

    epochs: int = 100
    learning_rate: float = 0.02
    weight_decay: float = 0.01
    input_gain: float = 10.0

    quick = {"epochs": 15}
    accepts_missing_states = True

    @abstractmethod
    def network(self, input_size: int, state_size: int) -> nn.Module:
        """Make a causal map from `[series, time, input]` and a memory to states and a memory."""

    def fastest_device(self, context: Context) -> str | None:
        return "gpu"

    def build(self, observation_size: int, state_size: int, context: Context) -> nn.Module:
        # Torch's layers start from the global generator, so it is seeded here and put back.
        with torch.random.fork_rng(devices=[]), torch.device("cpu"):
            torch.default_generator.manual_seed(context.seed)
            network = self.network(2 * observation_size, state_size)
        return network.to(context.device)

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        def error(series: Series) -> Tensor:
            return self.scaling.error(advance(self.model, series.observations, None)[0], series)

        rates = cosine(self.epochs, self.learning_rate)
        descend(
            self.model, error, lambda: error(validation), train, rates, self.weight_decay, context
        )

    def make_filter(self, context: Context) -> Filter:
        return NetworkFilter(self.model)
