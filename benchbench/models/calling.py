"""Calling a method in the user's own process."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench.contracts.estimate import Estimate
from benchbench.errors import InputError, RunError
from benchbench.trial.devices import CPU, repeatable


@contextmanager
def guarded(doing: str, device: torch.device = CPU) -> Iterator[None]:
    """Report a method's exception as a `RunError`, and put the global generators back after it."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        with (
            torch.random.fork_rng(devices=[device] if device.type == "cuda" else []),
            repeatable(device),
        ):
            yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"{doing} failed: {type(error).__name__}: {error}") from error
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def each_part(estimate: Estimate, change: Callable[[Tensor], Tensor]) -> Estimate:
    """Apply `change` to every tensor of `estimate`."""
    parts: dict[str, Any] = {}
    for name, part in vars(estimate).items():
        if isinstance(part, dict):
            parts[name] = {key: change(value) for key, value in part.items()}
        elif part is not None:
            parts[name] = change(part)
    return Estimate(**parts)


def on_cpu(estimate: Estimate) -> Estimate:
    """Detach every part of `estimate`, and bring it to the CPU."""
    return each_part(
        estimate,
        lambda part: part.detach().cpu() if part.requires_grad or not part.is_cpu else part,
    )
