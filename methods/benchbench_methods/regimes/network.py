"""The LSTM that corrects a hidden Markov model's odds, one way to filter or both ways to smooth."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from benchbench_methods.networks.soap import SOAP
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.reader import Network
from benchbench_methods.regimes.steps import ages

WINDOW, STEPS_A_BATCH, CHECK_EVERY, PATIENCE = 100, 2400, 10, 6
LEARNING_RATE, WEIGHT_DECAY = 0.02, 1.0


class Lessons(NamedTuple):
    """What a network is given at each step, and last the probabilities that it should give."""

    inputs: Any
    log_odds: Any
    trust: Any
    shares: Any


class Corrector(nn.Module):
    def __init__(self, inputs: int, regimes: int, two_way: bool, hidden: int) -> None:
        super().__init__()
        self.recurrence = nn.LSTM(inputs, hidden, batch_first=True, bidirectional=two_way)
        self.head = nn.Linear(hidden * (1 + two_way), regimes)
        for weights in self.head.parameters():  # It starts from the chain's own odds.
            nn.init.zeros_(weights)

    def forward(self, inputs: Tensor, log_odds: Tensor, trust: Tensor) -> Tensor:
        return log_odds + trust[..., None] * self.head(self.recurrence(inputs)[0])

    def loss(self, lessons: Lessons) -> Tensor:
        return -(lessons.shares * self(*lessons[:3]).log_softmax(-1)).sum() / lessons.shares.sum()

    def plain(self) -> Network:
        *matrices, bias, other_bias = self.recurrence.parameters()
        gates = torch.cat([*matrices, (bias + other_bias)[:, None]], 1)
        head = torch.cat([self.head.weight, self.head.bias[:, None]], 1)
        return Network._make(layer.detach().double().numpy().T.copy() for layer in (gates, head))

    @staticmethod
    def two_way(weights: dict[str, Tensor]) -> "Corrector":
        (gates, inputs), regimes = (
            weights["recurrence.weight_ih_l0"].shape,
            len(weights["head.bias"]),
        )
        network = Corrector(inputs, regimes, True, gates // 4)
        network.load_state_dict(weights)
        return network


def _windows(lessons: Lessons, first: np.ndarray, chosen: np.ndarray) -> Lessons:
    """Cut the chosen series into padded windows. The padding has no shares, so it costs nothing."""
    places = ages(first)[chosen] % WINDOW
    numbers = np.cumsum(places == 0) - 1
    windows = []
    for part in lessons:
        windows.append(torch.zeros(numbers[-1] + 1, places.max() + 1, *part.shape[1:]).float())
        windows[-1][numbers, places] = torch.from_numpy(part[chosen]).float()
    return Lessons._make(windows)


@torch.enable_grad()
def train(
    lessons: Lessons, first: np.ndarray, held_out: np.ndarray, two_way: bool, updates: int,
    rng: np.random.Generator,
) -> tuple[Corrector, np.ndarray]:  # fmt: skip
    """Keep the weights that do best on the held-out steps, and give their log odds there."""
    taught, checked = _windows(lessons, first, ~held_out), _windows(lessons, first, held_out)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**62)))
        network = Corrector(
            lessons.inputs.shape[1], lessons.shares.shape[1], two_way, LIMITS.hidden
        )
    optimiser = SOAP(network.parameters(), WEIGHT_DECAY, most_norm=1.0)
    count, length = taught.trust.shape
    best, least, best_update = deepcopy(network), np.inf, 0
    for update in range(updates + 1):
        if update % CHECK_EVERY == 0:
            with torch.no_grad():
                if (checked_loss := network.loss(checked).item()) < least:
                    best, least, best_update = deepcopy(network), checked_loss, update
            if update - best_update >= PATIENCE * CHECK_EVERY:
                break
        batch = rng.permutation(count)[: STEPS_A_BATCH // length]
        loss = network.loss(Lessons._make(part[batch] for part in taught))
        rate = LEARNING_RATE * min((update + 1) / 10, 1, 2 * (1 - update / (updates + 1)))
        optimiser.step(torch.autograd.grad(loss, list(network.parameters())), rate)
    with torch.no_grad():
        return best, best(*checked[:3])[checked.shares.sum(-1) > 0].double().numpy()
