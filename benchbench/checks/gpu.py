"""Tensors that stand in for a GPU's on a machine that may have none."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


class NeedsTheCPU(BaseException):
    """NumPy was given a tensor that would be on the GPU. No `except Exception` hides this."""


class OnGPU(Tensor):
    """Whatever is computed from one is another, until `cpu` or `to` brings it back."""

    @classmethod
    def __torch_function__(
        cls, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func in (Tensor.numpy, Tensor.__array__) and not (kwargs or {}).get("force"):
            raise NeedsTheCPU
        result = super().__torch_function__(func, types, args, kwargs)
        named = [*args[1:], *(kwargs or {}).values()]
        moves = func is Tensor.to and any(isinstance(part, str | torch.device) for part in named)
        return result.as_subclass(Tensor) if moves or func is Tensor.cpu else result
