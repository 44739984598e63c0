"""Training and running a causal sequence network."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from benchbench import Context, Estimate, Series
from benchbench_methods.learned import LearnedMethod
from benchbench_methods.training import cosine, descend

# In standard deviations. Past it, an outlier would only overflow the first layer.
INPUT_LIMIT = 1e4


def sharpen(weight: Tensor, bias: Tensor, gain: float) -> None:
    """Start a first layer with steep units spread over the observations' range.

    Torch's own start is nearly linear in standardised inputs, and learns fine detail slowly.
    """
    observed = weight.shape[1] // 2
    nn.init.uniform_(weight[:, :observed], -gain / observed**0.5, gain / observed**0.5)
    nn.init.uniform_(bias, -gain / 2, gain / 2)


@dataclass
class SequenceMethod(LearnedMethod[nn.Module]):
    """A network from observations to states, trained on the MSE with cosine decay."""

    epochs: int = 100
    learning_rate: float = 0.02
    weight_decay: float = 0.01
    input_gain: float = 10.0

    quick = {"epochs": 15}

    @abstractmethod
    def network(self, input_size: int, state_size: int) -> nn.Module:
        """Make a causal map from `[series, time, input]` to `[series, time, state]`."""

    def build(self, observation_size: int, state_size: int, context: Context) -> nn.Module:
        # Torch's layers start from the global generator, so it is seeded here and put back.
        with torch.random.fork_rng(devices=[]), torch.device("cpu"):
            torch.default_generator.manual_seed(context.seed)
            network = self.network(2 * observation_size, state_size)
        return network.to(context.device)

    def _means(self, observations: Tensor) -> Tensor:
        """Run the network, with a flag beside each observation that tells it of a gap."""
        values = observations.nan_to_num().clamp(-INPUT_LIMIT, INPUT_LIMIT)
        return self.model(torch.cat([values, observations.isnan().float()], -1))

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        def error(series: Series) -> Tensor:
            return self.scaling.error(self._means(series.observations), series)

        rates = cosine(self.epochs, self.learning_rate)
        descend(
            self.model, error, lambda: error(validation), train, rates, self.weight_decay, context
        )

    @torch.no_grad()
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        means = self._means(self.scaling.observations(observations))
        return Estimate(self.scaling.states.restore(means))
