"""The method of `layers.model`, which holds one value of each kind that format 1 can."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from benchbench import Estimate, Method


class Body(nn.Module):
    def __init__(self, size):
        super().__init__()
        self.memory = nn.GRU(size, 2, batch_first=True)
        self.head = nn.Linear(2, 1)
        self.squash = torch.tanh

    def forward(self, observations):
        return self.head(self.squash(self.memory(observations)[0]))


@dataclass
class Layers(Method):
    limits: tuple = (-float("inf"), 100.0)
    last: type = nn.Softplus

    def fit(self, train, validation, context):
        self.body = Body(train.observations.shape[-1])
        self.centre = train.observations.mean((0, 1))
        self.level = {"mean": train.states.numpy().mean(), "spread": np.array([3.0], np.float32)}
        self.layout = [context.device, torch.float32, torch.Size([1])]

    def filter(self, observations, context):
        device, dtype, shape = self.layout
        spread = torch.tensor(self.level["spread"], device=device, dtype=dtype).view(shape)
        mean = self.last()(self.body(observations - self.centre)) * spread + self.level["mean"]
        return Estimate(mean.clamp(*self.limits))
