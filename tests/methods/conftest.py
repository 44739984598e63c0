"""Small models for the filter tests."""

import pytest
import torch

from benchbench import (
    AffineMeans,
    Context,
    CountSwitching,
    RegimeModels,
    SwitchingModel,
)
from benchbench_methods.fused import backend
from benchbench_methods.particles import reference


@pytest.fixture(params=[reference, backend], ids=["torch", "fused"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def linear_model():
    """Build a scalar linear Gaussian model from per-regime lists."""

    def build(slope, offset, gain, state_sd, observation_sd, switching=None):
        def column(values):
            return torch.tensor(values, dtype=torch.float32)[:, None]

        zero = torch.zeros(len(slope), 1)
        models = RegimeModels(
            AffineMeans(column(slope)[..., None], column(offset)),
            AffineMeans(column(gain)[..., None], zero),
            column(state_sd),
            column(observation_sd),
            zero,
            zero + 1,
        )
        return SwitchingModel(models, switching or CountSwitching(torch.ones(1, 1)))

    return build


@pytest.fixture(scope="session")
def context_for():
    """Build a context that gives a method the parts of a true model that it needs."""

    def build(method, truth, **options):
        needs = ("switching", "regime_models") if "filter" in method.needs else method.needs
        return Context(
            true_switching=truth.switching if "switching" in needs else None,
            true_regime_models=truth.regime_models if "regime_models" in needs else None,
            **options,
        )

    return build
