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
    """Eight regimes in a Markov chain that mostly stays, or moves to the next.

    **Columns.** One observation y and one state x, neither with a unit.

    **Derivation.** x_0 is uniform on [-0.5, 0.5] and k_0 on the eight regimes. Both noises are
    Gaussian, with variance 0.1.

        x_t = a[k_t] x_{t-1}   + b[k_t] + noise
        y_t = a[k_t] sqrt|x_t| + b[k_t] + noise
        a = -0.1, -0.3, -0.5, -0.9, 0.1, 0.3, 0.5, 0.9
        b =    0,   -2,    2,   -4,   0,   2,  -2,   4

    The regime stays with probability 0.8, goes to the next with 0.15, and to each other with 1/120.

    **What makes it hard.** Several regimes give nearly the same observation, so only their order
    tells them apart.

    **Oracle.** The interacting particle filter, with 8000 particles.

    **Source and citation.** Simulated here, after Brady, Luo, Wang, Elvira and Li, *Regime Learning
    for Differentiable Particle Filters*, arXiv 2405.04865. **Terms.** MIT, as benchbench.
    """

    def true_model(self) -> SwitchingModel:
        matrix = torch.full((REGIMES, REGIMES), 1 / 120)
        here = torch.arange(REGIMES)
        matrix[here, here] = 0.8
        matrix[here, (here + 1) % REGIMES] = 0.15
        return SwitchingModel(_regime_models(), CountSwitching(matrix))


class Polya(Task):
    """Eight regimes drawn from a Pólya urn: each visit makes the next more likely.

    **Columns.** One observation y and one state x, neither with a unit.

    **Derivation.** x_0 is uniform on [-0.5, 0.5] and k_0 on the eight regimes. Both noises are
    Gaussian, with variance 0.1.

        x_t = a[k_t] x_{t-1}   + b[k_t] + noise
        y_t = a[k_t] sqrt|x_t| + b[k_t] + noise
        a = -0.1, -0.3, -0.5, -0.9, 0.1, 0.3, 0.5, 0.9
        b =    0,   -2,    2,   -4,   0,   2,  -2,   4

    P(k_t = k) is (1 + visits to k before t) / (8 + t).

    **What makes it hard.** Several regimes give nearly the same observation, so only the whole past
    tells them apart.

    **Oracle.** The interacting particle filter, with 8000 particles.

    **Source and citation.** Simulated here, after Brady, Luo, Wang, Elvira and Li, *Regime Learning
    for Differentiable Particle Filters*, arXiv 2405.04865. **Terms.** MIT, as benchbench.
    """

    def true_model(self) -> SwitchingModel:
        urn = CountSwitching(torch.eye(REGIMES), base=1.0, decay=1.0)
        return SwitchingModel(_regime_models(), urn)
