from dataclasses import dataclass

import pytest
import torch

import benchbench
from benchbench import (
    AffineMeans,
    CountSwitching,
    Estimate,
    Method,
    RegimeModels,
    Stream,
    SwitchingModel,
    Task,
)

RIDGE = """
from dataclasses import dataclass

import torch
from benchbench import Estimate, Method


@dataclass
class Ridge(Method):
    penalty: float = 1.0
    grid = {"penalty": [1e6, 0.1]}

    def fit(self, train, validation, context):
        y, x = train.observations[train.mask], train.states[train.mask]
        gram = y.T @ y + self.penalty * torch.eye(y.shape[1], device=context.device)
        self.weights = torch.linalg.solve(gram, y.T @ x)

    def filter(self, observations, context):
        return Estimate(mean=observations @ self.weights)
"""


@dataclass
class Doubler(Method):
    """Twice the first observation, with every optional part, so that outputs are known exactly."""

    def filter(self, observations, context):
        mean = 2 * observations[..., :1]
        return Estimate(
            mean,
            variance=torch.full_like(mean, 4.0),
            regime_probabilities=torch.tensor([0.25, 0.75]).expand(*mean.shape[:2], 2),
            log_likelihood=-mean[..., 0].abs(),
            forecasts={1: mean + 1},
        )

    def stream(self, context):
        method = self

        class Steps(Stream):
            def step(self, observation):
                return method.filter(observation[:, None], context)

        return Steps()


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("room") / "room.csv"
    benchbench.write_example(path, seed=3)
    return path


@pytest.fixture(scope="session")
def ridge(tmp_path_factory):
    path = tmp_path_factory.mktemp("ridge") / "fitted_ridge.py"
    path.write_text(RIDGE)
    return f"{path}:Ridge"


@pytest.fixture(scope="session")
def ridge_file(room, ridge, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "ridge.model"
    benchbench.fit(room, ridge, path, search=False, seed=3)
    return path


@pytest.fixture(scope="session")
def doubler(room):
    return benchbench.fit(room, Doubler, seed=3)


def three_regimes(order=(0, 1, 2)):
    """Two states and two observations, with the regimes relabelled by `order`."""
    order = list(order)
    slopes = torch.tensor([0.2, 0.5, -0.4])[order, None, None]
    offsets = torch.tensor([[-3.0, 1.0], [0.0, -2.0], [4.0, 3.0]])[order]
    mixing = torch.tensor([[0.0, 3.0], [2.0, 0.0]]).expand(3, 2, 2)
    noise = torch.full((3, 2), 0.2)
    models = RegimeModels(
        AffineMeans(slopes * torch.eye(2), offsets),
        AffineMeans(mixing, offsets),
        noise,
        noise,
        torch.zeros(3, 2),
        torch.ones(3, 2),
    )
    chain = torch.tensor([[0.9, 0.1, 0.0], [0.0, 0.7, 0.3], [0.2, 0.0, 0.8]])
    return SwitchingModel(models, CountSwitching(chain[order][:, order]))


class ThreeRegimes(Task):
    def true_model(self):
        return three_regimes()


class Relabelled(Method):
    def filter(self, observations, context):
        uniform = torch.full((*observations.shape[:2], 3), 1 / 3)
        return Estimate(observations, torch.ones_like(observations), regime_probabilities=uniform)

    def fitted_model(self):
        return three_regimes((2, 0, 1))


@pytest.fixture(scope="session")
def relabelled():
    return benchbench.fit(ThreeRegimes(), Relabelled, quick=True, seed=3)
