"""A linear differentiable particle filter, built with pydpf (github.com/John-JoB/pydpf).

benchbench run --task polya --method examples/pydpf_filter.py:LinearDPF --quick
"""

from dataclasses import dataclass

import pydpf
import torch
from torch import Tensor, nn

from benchbench import Context, Estimate, Method, Series


def linear_gaussian(inputs: int, outputs: int, context: Context) -> pydpf.LinearGaussian:
    parts = 0.5 * torch.eye(outputs, inputs), torch.zeros(outputs), torch.eye(outputs)
    weight, bias, scale = (nn.Parameter(part.to(context.device)) for part in parts)
    return pydpf.LinearGaussian(weight, bias, scale, True, generator=context.generator)


@dataclass
class LinearDPF(Method):
    """One linear Gaussian regime, trained through soft resampling on the MSE."""

    epochs: int = 20
    learning_rate: float = 0.05

    quick = {"epochs": 2}

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        observed, hidden = train.observations.shape[-1], train.states.shape[-1]
        self.generator = context.generator
        model = pydpf.FilteringModel(
            prior_model=pydpf.StandardGaussian(hidden, self.generator),
            dynamic_model=linear_gaussian(hidden, hidden, context),
            observation_model=linear_gaussian(hidden, observed, context),
        )
        self.dpf = pydpf.SoftDPF(model, resampling_generator=self.generator)
        optimiser = torch.optim.Adam(self.dpf.parameters(), self.learning_rate)
        for epoch in range(self.epochs):
            for indices in torch.randperm(len(train)).split(context.batch_size):
                batch = train[indices]
                means = self.means(batch.observations, context.protocol.particles)
                optimiser.zero_grad()
                (means - batch.states)[batch.mask].square().mean().backward()
                optimiser.step()
            context.report(epoch + 1, self.epochs)

    def means(self, observations: Tensor, particles: int) -> Tensor:
        self.dpf.update()  # pydpf caches what it derives from the parameters, and puts time first
        steps = observations.transpose(0, 1)
        return self.dpf(particles, len(steps) - 1, pydpf.FilteringMean(), steps).transpose(0, 1)

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        self.generator.manual_seed(context.seed)
        return Estimate(self.means(observations, context.particles))
