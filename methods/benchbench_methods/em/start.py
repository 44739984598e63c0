"""Turning EM's mixture into an RLPF."""

import torch
from torch import Tensor, nn

from benchbench import Context, RegimeModels, Series
from benchbench_methods.em.features import Layer, Points
from benchbench_methods.em.mixture import Mixture
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.regime_models import (
    RegimeNetworks,
    gaussian_log_density,
)
from benchbench_methods.particles.switching import GatedSwitching

# The first states' moments in each regime lean on those of all regimes, by this many series.
POOLED_SERIES = 5.0
READOUT_ITERATIONS = 60
READOUT_PENALTY = 0.05


class OwnNoiseRegimes(nn.Module):
    """Regime models in which each regime has its own noise and its own first state."""

    def __init__(
        self, regimes: int, observation_size: int, state_size: int, hidden: int, context: Context
    ) -> None:
        super().__init__()

        def table(size: int) -> nn.Parameter:
            return nn.Parameter(torch.zeros(regimes, size, device=context.device))

        self.dynamics = RegimeNetworks(regimes, state_size, hidden, state_size, True, context)
        self.observation = RegimeNetworks(
            regimes, state_size, hidden, observation_size, True, context
        )
        self.log_state_scale, self.log_observation_scale = (
            table(state_size),
            table(observation_size),
        )
        self.initial_mean, self.log_initial_scale = table(state_size), table(state_size)

    def forward(self) -> RegimeModels:
        logs = (self.log_state_scale, self.log_observation_scale, self.log_initial_scale)
        state, observation, initial = (log.exp().clamp(min=LIMITS.least_scale) for log in logs)
        return RegimeModels(
            self.dynamics, self.observation, state, observation, self.initial_mean, initial
        )


@torch.no_grad()
def adopt_regimes(models: OwnNoiseRegimes, mixture: Mixture, points: Points, layer: Layer) -> None:
    """Copy the mixture's regressions into the networks."""
    size = layer.weights.shape[1]
    columns = [column for regression in points.regressions for column in regression.columns]
    order = torch.tensor(columns, device="cpu").argsort()
    weights = torch.cat([fit.weights for fit in mixture.fits], 1)[:, order]
    log_scales = torch.cat([fit.scales for fit in mixture.fits], 1)[:, order].log()
    for network, log_scale, outputs in (
        (models.dynamics, models.log_state_scale, slice(size)),
        (models.observation, models.log_observation_scale, slice(size, None)),
    ):
        network.first.copy_(layer.weights)
        network.first_bias.copy_(layer.bias)
        network.second_bias.copy_(weights[:, outputs, 0])
        network.slopes.copy_(weights[:, outputs, 1 : size + 1])
        network.second.copy_(weights[:, outputs, size + 1 :])
        log_scale.copy_(log_scales[:, outputs])


@torch.no_grad()
def fit_first_states(
    models: OwnNoiseRegimes, switching: GatedSwitching, train: Series, typical: Tensor
) -> None:
    """Fit P(k_0) and p(x_0 | k_0) by EM, from `typical`, each regime's share of all steps."""
    x, y = train.states[:, :1], train.observations[:, :1]
    parts, regimes = models(), torch.arange(len(typical), device=x.device)
    fit = gaussian_log_density(y, parts.observation(x, regimes), parts.observation_scale)
    centre, variance = x.mean(0), x.var(0, correction=0) + LIMITS.least_scale**2
    prior, means, variances = typical, centre, variance
    for _ in range(3):
        shares = (prior.log() + fit + gaussian_log_density(x, means, variances.sqrt())).softmax(1)
        counts, weights = shares.sum(0)[:, None] + POOLED_SERIES, shares[..., None]
        means = ((weights * x).sum(0) + POOLED_SERIES * centre) / counts
        variances = ((weights * (x - means).square()).sum(0) + POOLED_SERIES * variance) / counts
        prior = shares.sum(0) + POOLED_SERIES * typical
    models.initial_mean.copy_(means)
    models.log_initial_scale.copy_(variances.log() / 2)
    switching.start.copy_(prior.log())


def new_switching(regimes: int, context: Context) -> GatedSwitching:
    """A memory that starts with two traces of each regime, and three hidden units to read them.

    One trace grows during a stay and is wiped when it ends. The other adds up all visits. The
    units tell which regime is current, how long it has lasted, and how much it has been used.
    """
    switching = GatedSwitching(regimes, 2 * regimes, 3 * regimes, True, context)
    own = torch.eye(regimes, device=context.device)
    reading = own.new_tensor([[30.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    with torch.no_grad():
        for layer in (switching.recurrent, switching.inner, switching.outer):
            layer.zero_()
        switching.recurrent[-1] = 6.0
        switching.keep.copy_(torch.cat([8.2 * own - 6.0, torch.full_like(own, 6.0)], 1))
        switching.content.copy_(2.0 * own.repeat(1, 2))
        switching.admit.copy_(torch.cat([2.8 * own - 5.0, 1.5 * own - 5.0], 1))
        switching.inner[:-1] = torch.kron(reading, own)
    return switching


def fit_readout(switching: GatedSwitching, labels: Tensor, real: Tensor) -> None:
    """Fit the last layer to regimes `[time, window]` that the mixture inferred, by L-BFGS.

    Ties between a regime's own units and its own odds get one shared weight each, beside a
    penalised weight for every pair, so that what all regimes do alike is learned from all.
    """
    regimes = switching.regimes
    if len(labels) < 2 or regimes < 2:
        return
    with torch.no_grad():
        memories = [real.new_zeros(real.shape[1], switching.memory_size)]
        for step in labels[:-1]:
            memories.append(switching.remember(memories[-1], step))
        counted = real[1:] > 0
        hidden, targets = switching.read(torch.stack(memories[1:])[counted]), labels[1:][counted]
    own = torch.eye(regimes, device=real.device)
    free = torch.zeros_like(switching.outer, requires_grad=True)
    shared = real.new_zeros(3, 1, requires_grad=True)
    stiffness = torch.cat([own.new_ones(regimes), own.new_full((2 * regimes + 1,), 20.0)])[:, None]

    def layer() -> Tensor:
        return free + torch.nn.functional.pad(torch.kron(10 * shared, own), (0, 0, 0, 1))

    def loss() -> Tensor:
        optimiser.zero_grad()
        weights = layer()
        odds = switching.odds(torch.addmm(weights[-1], hidden, weights[:-1]))
        fit = (odds.gather(1, targets[:, None])[:, 0] / odds.sum(1)).log().sum()
        value = (READOUT_PENALTY * (stiffness * free.square()).sum() - fit) / max(len(targets), 1)
        value.backward()
        return value.detach()

    optimiser = torch.optim.LBFGS(
        [free, shared], max_iter=READOUT_ITERATIONS, history_size=20, line_search_fn="strong_wolfe"
    )
    optimiser.step(loss)
    with torch.no_grad():
        switching.outer.copy_(layer())
