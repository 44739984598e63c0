import pytest
import torch

from benchbench.trial.settings import as_in_a_worker, reset_torch


@pytest.mark.parametrize("device", [None, "meta"])
def test_the_users_default_device_comes_back_after_each_fit(device):
    torch.set_default_device(device)
    try:
        for _ in range(2):
            with as_in_a_worker():
                reset_torch()
                assert torch.empty(0).device.type == "cpu"
            assert torch.empty(0).device.type == (device or "cpu")
    finally:
        torch.set_default_device(None)
