"""Which GPUs work, and the settings under which a device gives the same scores again."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch

CPU = torch.device("cpu")


def usable_gpus() -> tuple[list[int], str | None]:
    """List the GPUs on which a tiny kernel runs, and say why the first of any others does not.

    Torch also counts a card that is too old for it, and one whose driver is.
    """
    usable, problems = [], []
    for index in range(torch.cuda.device_count()):
        try:
            _try_kernel(index)
            usable.append(index)
        except Exception as error:
            reason = (str(error).strip() or type(error).__name__).splitlines()[0]
            problems.append(f"GPU {index} is not used, as torch cannot run on it: {reason}")
    return usable, next(iter(problems), None)


def _try_kernel(index: int) -> None:
    if (torch.ones(2, device=f"cuda:{index}") + 1).sum().item() != 4:
        raise RuntimeError("a sum came out wrong")


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """Turn TF32 off and, on a GPU, deterministic algorithms on. Afterwards all is as it was.

    Where torch has no deterministic algorithm, it warns and goes on.
    """
    cudnn = torch.backends.cudnn
    with ExitStack() as undo:
        for name, value in (("allow_tf32", False), ("benchmark", False), ("deterministic", True)):
            with suppress(RuntimeError):  # it refuses the old names to one who has used the new
                undo.callback(setattr, cudnn, name, getattr(cudnn, name))
            setattr(cudnn, name, value)
        if device.type == "cuda":
            os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
            undo.callback(
                torch.use_deterministic_algorithms,
                torch.are_deterministic_algorithms_enabled(),
                warn_only=torch.is_deterministic_algorithms_warn_only_enabled(),
            )
            torch.use_deterministic_algorithms(True, warn_only=True)
        yield
