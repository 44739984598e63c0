"""Parts that the fused kernels do not know exactly run on the torch path."""

from dataclasses import dataclass, replace

import pytest
import torch

from benchbench import Context, CountSwitching, InputError, Protocol, Switching
from benchbench_methods.paper import RLPFMSE
from benchbench_methods.particles.regime_models import RegimeNetworks
from benchbench_methods.particles.schemes import Bootstrap
from benchbench_methods.particles.switching import GatedSwitching
from benchbench_tasks.paper import Markov

CONTEXT = Context(seed=1, protocol=Protocol(particles=16, test_particles=32))
SERIES = Markov().simulate(10, 6, torch.Generator().manual_seed(1)).series


def always_first(memory):
    return torch.eye(3)[0].expand(*memory.shape[:-1], 3)


class Overriding(GatedSwitching):
    def probabilities(self, memory):
        return always_first(memory)


class Unrelated(Switching):
    regimes, memory_size = 3, 1

    def initial(self):
        return torch.ones(3) / 3

    def remember(self, memory, regimes):
        return memory

    def probabilities(self, memory):
        return always_first(memory)


def patched(context):
    switching = GatedSwitching(3, 3, 3, False, context)
    switching.probabilities = always_first
    return switching


def with_switching(make):
    return type("Own", (RLPFMSE,), {"switching": lambda self, context: make(context)})(epochs=1)


@pytest.mark.parametrize(
    "make", [lambda c: Overriding(3, 3, 3, False, c), lambda c: Unrelated(), patched]
)
def test_a_switching_of_ones_own_is_the_one_that_runs(make):
    method = with_switching(make)
    assert method.backend(CONTEXT) == "torch"
    method.fit(SERIES, SERIES, replace(CONTEXT))
    probabilities = method.filter(SERIES.observations, CONTEXT).regime_probabilities
    torch.testing.assert_close(probabilities[:, 1:, 0], torch.ones(10, 5))
    with pytest.raises(InputError, match="no kernel for"):
        method.backend(replace(CONTEXT, backend="fused"))


def test_counts_that_learn_get_their_gradient():
    def make(context):
        switching = CountSwitching(torch.ones(3, 3))
        switching.matrix = torch.nn.Parameter(switching.matrix)
        return switching

    method = with_switching(make)
    method.fit(SERIES, SERIES, replace(CONTEXT))
    assert method.backend(CONTEXT) == "torch" and method.model.switching.matrix.grad.abs().max() > 0


class OwnScheme(Bootstrap):
    pass


class OwnNetworks(RegimeNetworks):
    pass


@dataclass
class OwnDynamics(RLPFMSE):
    def build(self, observation_size, state_size, context):
        parts = super().build(observation_size, state_size, context)
        parts.regime_models.dynamics = OwnNetworks(8, state_size, 4, state_size, False, context)
        return parts


@pytest.mark.parametrize(
    "members", [{"scheme": OwnScheme()}, {"training_scheme": OwnScheme()}, {"build": None}]
)
def test_any_other_unknown_part_chooses_torch(members):
    kind = OwnDynamics if "build" in members else type("Own", (RLPFMSE,), members)
    assert (RLPFMSE().backend(CONTEXT), kind().backend(CONTEXT)) == ("fused", "torch")


def test_a_filter_that_exists_only_in_torch_ignores_the_choice_of_back_end():
    method = type("Plain", (RLPFMSE,), {"backends": ("torch",)})()
    assert method.backend(replace(CONTEXT, backend="fused")) == "torch"
