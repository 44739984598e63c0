"""Calling a method in the user's own process."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

import numpy as np
import torch

from benchbench.contracts.estimate import Estimate
from benchbench.errors import InputError, RunError


@contextmanager
def guarded(doing: str) -> Iterator[None]:
    """Report a method's exception as a `RunError`, and put the global generators back after it."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"{doing} failed: {type(error).__name__}: {error}") from error
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def on_cpu(estimate: Estimate) -> Estimate:
    """Detach every part of `estimate`, and bring it to the CPU."""
    parts = {}
    for field in fields(estimate):
        part = getattr(estimate, field.name)
        if isinstance(part, dict):
            parts[field.name] = {key: value.detach().cpu() for key, value in part.items()}
        elif part is not None:
            parts[field.name] = part.detach().cpu()
    return Estimate(**parts)  # type: ignore[arg-type]
