"""Plan trials, run them through Ray Tune and store their rows.

Names load on first use: the process that drives Ray imports this package, and needs no torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchbench.runner.campaign import choose_config, run

__all__ = ["choose_config", "run"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("benchbench.runner.campaign"), name)
