"""The two tasks of Brady et al., Regime Learning for Differentiable Particle Filters."""

import torch

from benchbench import AffineMeans, CountSwitching, RegimeModels, SwitchingModel, Task

SLOPES = (-0.1, -0.3, -0.5, -0.9, 0.1, 0.3, 0.5, 0.9)
OFFSETS = (0.0, -2.0, 2.0, -4.0, 0.0, 2.0, -2.0, 4.0)
NOISE_VARIANCE = 0.1
REGIMES = len(SLOPES)


def _regime_models() -> RegimeModels:
    slopes, offsets = torch.tensor(SLOPES)[:, None, None], torch.tensor(OFFSETS)[:, None]
    noise = torch.full((REGIMES, 1), NOISE_VARIANCE**0.5)
    return RegimeModels(
        dynamics=AffineMeans(slopes, offsets),
        observation=AffineMeans(slopes, offsets, root=True),
        state_scale=noise,
        observation_scale=noise,
        initial_mean=torch.zeros(REGIMES, 1),
        initial_scale=torch.full((REGIMES, 1), 12**-0.5),  # that of U(-0.5, 0.5)
        initial_uniform=True,
    )


class Markov(Task):
    """Eight regimes in a Markov chain that mostly stays, or moves to the next."""

    def true_model(self) -> SwitchingModel:
        matrix = torch.full((REGIMES, REGIMES), 1 / 120)
        here = torch.arange(REGIMES)
        matrix[here, here] = 0.8
        matrix[here, (here + 1) % REGIMES] = 0.15
        return SwitchingModel(_regime_models(), CountSwitching(matrix))


class Polya(Task):
    """Eight regimes drawn from a Pólya urn: each visit makes the next more likely."""

    def true_model(self) -> SwitchingModel:
        urn = CountSwitching(torch.eye(REGIMES), base=1.0, decay=1.0)
        return SwitchingModel(_regime_models(), urn)
