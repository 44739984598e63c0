"""The global settings under which every trial runs, and putting the user's own back."""

import os
import random
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits


def reset_torch() -> None:
    """Undo the global settings that an earlier trial, or a plug-in's import, changed."""
    # Torch splits a long sum between its threads, which changes the last bits of the result.
    # With one thread always, scores cannot depend on --workers or on the number of cores.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.set_default_dtype(torch.float32)
    torch.set_default_device(None)
    torch.set_grad_enabled(True)
    torch.set_float32_matmul_precision("highest")


@contextmanager
def as_in_a_worker() -> Iterator[None]:
    """Give NumPy one thread too. Afterwards the settings and global generators are as they were."""
    # Before torch 2.10, `get_default_device` raises once the default has been set to None.
    device = torch.empty(0).device
    flushed = torch.full((), 1e-40, dtype=torch.float32, device="cpu").mul(2).item() == 0
    with ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(torch.set_flush_denormal, flushed)
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        undo.callback(torch.set_default_device, None if device.type == "cpu" else device)
        undo.callback(torch.set_grad_enabled, torch.is_grad_enabled())
        undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        undo.callback(np.random.set_state, np.random.get_state())
        undo.callback(os.chdir, os.getcwd())  # the results folder may be given from here
        undo.callback(random.setstate, random.getstate())
        undo.enter_context(threadpool_limits(1, "blas"))
        yield
