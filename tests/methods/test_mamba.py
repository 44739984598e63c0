import torch

from benchbench_methods.networks.mamba import STRETCH, scan


def test_the_scan_is_the_step_by_step_recurrence():
    generator, steps = torch.Generator().manual_seed(1), 2 * STRETCH + 5
    values = torch.randn(2, 3, steps, 4, generator=generator, dtype=torch.float64)
    log_decays = -torch.rand(2, 3, steps, generator=generator, dtype=torch.float64) / 3
    writes, reads = torch.randn(2, 2, 1, steps, 5, generator=generator, dtype=torch.float64)
    state, expected = torch.zeros(2, 3, 5, 4, dtype=torch.float64), []
    for t in range(steps):
        state = log_decays[:, :, t, None, None].exp() * state
        state = state + writes[:, :, t, :, None] * values[:, :, t, None]
        expected.append((reads[:, :, t, :, None] * state).sum(2))
    outputs, last = scan(values, log_decays, writes, reads, None)
    torch.testing.assert_close(outputs, torch.stack(expected, 2))
    torch.testing.assert_close(last, state)
