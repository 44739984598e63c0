"""Switching systems unlike the paper's, as tasks to give to `--task systems.py:Name`."""

import torch

from benchbench import CountSwitching, RegimeModels, Switching, SwitchingModel, Task


def column(*values):
    return torch.tensor(values, dtype=torch.float32)[:, None]


def sticky(regimes, stay):
    return CountSwitching(
        torch.full((regimes, regimes), (1 - stay) / (regimes - 1)).fill_diagonal_(stay)
    )


def model(dynamics, observation, state_sd, observation_sd, switching, start=0.0, start_sd=1.0):
    zero = torch.zeros_like(state_sd)
    parts = dynamics, observation, state_sd, observation_sd, zero + start, zero + start_sd
    return SwitchingModel(RegimeModels(*parts), switching)


class Timed(Switching):
    """Each regime lasts about its own number of steps, then mostly yields to the next."""

    def __init__(self, *durations):
        super().__init__()
        self.regimes = self.memory_size = len(durations)
        self.durations = torch.tensor(durations)

    def initial(self):
        return torch.full((self.regimes,), 1 / self.regimes)

    def remember(self, memory, regimes):
        return (memory + 1) * torch.nn.functional.one_hot(regimes, self.regimes)

    def probabilities(self, memory):
        now = (memory > 0).float()
        overdue = (memory - now * self.durations).sum(-1, keepdim=True)
        leave = (1.2 * overdue).sigmoid().clamp(0.005, 0.99)
        onward = 0.9 * now.roll(1, -1) + 0.1 * (1 - now) / (self.regimes - 1)
        return now * (1 - leave) + leave * onward


class Sines(Task):
    """Four regimes with sinusoidal dynamics and their own noise."""

    def true_model(self):
        a, w = column(2, -2, 1, 0.5), column(1, 1, 2, 0.5)
        b, c, bend = column(0, 0, 1, -1.5), column(1, 0.7, -1, 0.3), column(0, 0.15, 0, 0.15)
        return model(
            lambda x, k: a[k] * (w[k] * x).sin() + b[k] + 0.3 * x,
            lambda x, k: c[k] * x + bend[k] * x * x + b[k],
            column(0.3, 0.5, 0.2, 0.4),
            column(0.3, 0.2, 0.5, 0.3),
            sticky(4, 0.9),
        )


class Turns(Task):
    """Four rotations of a plane with timed stays, seen by saturating sensors of odd scales."""

    def true_model(self):
        angle = torch.tensor([0.4, -0.4, 0.0, 1.2])
        turn = 0.93 * torch.stack([angle.cos(), -angle.sin(), angle.sin(), angle.cos()], 1)
        drift, unit = torch.tensor([[0, 0], [0.3, 0], [0, -0.2], [0, 0]]), torch.tensor([100, 50.0])
        view = 0.3 * torch.randn(4, 3, 2, generator=torch.Generator().manual_seed(1))
        view, gains = (
            view + torch.tensor([[1, 0], [0, 1], [0.5, 0.5]]),
            torch.tensor([1, 1e-3, 1e3]),
        )

        def times(matrices, x):
            return (matrices * ((x - 500) / unit)[..., None, :]).sum(-1)

        return model(
            lambda x, k: (times(turn.view(4, 2, 2)[k], x) + drift[k]) * unit + 500,
            lambda x, k: (times(view[k], x) / 2).tanh() * gains,
            0.2 * unit.expand(4, 2),
            0.12 * gains.expand(4, 3),
            Timed(5, 8, 12, 6),
            start=500.0,
            start_sd=70.0,
        )


class Noises(Task):
    """Three long-lived regimes that differ in their noise alone."""

    def true_model(self):
        noise = column(0.1, 1, 0.3), column(1, 0.3, 2.5)
        return model(lambda x, k: 0.9 * x, lambda x, k: x, *noise, sticky(3, 0.96))


class Growth(Task):
    """Five short-lived, sharply bent regimes, seen through parabolas."""

    def true_model(self):
        a, b = column(0.5, -0.4, 0.7, 0.2, -0.7), column(8, 5, -6, 12, 0)
        c, d = column(0, 3, -3, 0, 1), column(0.05, -0.05, 0.03, 0.08, 0)
        return model(
            lambda x, k: a[k] * x + b[k] * x / (1 + x * x) + c[k],
            lambda x, k: d[k] * x * x + c[k] + 0.2 * x,
            torch.full((5, 1), 0.7),
            torch.full((5, 1), 0.3),
            sticky(5, 0.7),
        )


class Quiet(Task):
    """Three regimes with very little noise."""

    def true_model(self):
        a, b = column(0.95, 0.6, -0.8), column(0, 1, 0.3)
        return model(
            lambda x, k: a[k] * x + b[k],
            lambda x, k: (x + k[..., None]).sin() + 0.5 * x,
            torch.full((3, 1), 0.03),
            torch.full((3, 1), 0.05),
            sticky(3, 0.9),
        )


class Tangle(Task):
    """Six random tanh networks in four dimensions, seen through two folded projections."""

    def true_model(self):
        generator = torch.Generator().manual_seed(3)
        shapes = (6, 4, 4), (6, 4), (6, 2, 4), (6, 2)
        a, b, c, d = (torch.randn(shape, generator=generator) for shape in shapes)
        return model(
            lambda x, k: 1.5 * (0.5 * a[k] * x[..., None, :]).sum(-1).tanh() + 0.5 * b[k],
            lambda x, k: (0.6 * c[k] * x[..., None, :]).sum(-1).abs() + d[k],
            torch.full((6, 4), 0.15),
            torch.full((6, 2), 0.2),
            sticky(6, 0.85),
        )
