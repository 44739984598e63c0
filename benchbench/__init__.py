"""A benchmark suite for learning to filter systems that switch between regimes.

Names load on first use, so that `benchbench --help` does not wait for torch or Ray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchbench.contracts.context import Context as Context
    from benchbench.contracts.estimate import Estimate as Estimate
    from benchbench.contracts.method import Method as Method
    from benchbench.contracts.method import Stream as Stream
    from benchbench.contracts.model import AffineMeans as AffineMeans
    from benchbench.contracts.model import CountSwitching as CountSwitching
    from benchbench.contracts.model import RegimeModels as RegimeModels
    from benchbench.contracts.model import Switching as Switching
    from benchbench.contracts.model import SwitchingModel as SwitchingModel
    from benchbench.contracts.protocol import Protocol as Protocol
    from benchbench.contracts.series import Sample as Sample
    from benchbench.contracts.series import Series as Series
    from benchbench.contracts.task import Task as Task
    from benchbench.errors import InputError as InputError
    from benchbench.results import compact as compact
    from benchbench.results import read_rows as read_rows
    from benchbench.runner.campaign import run as run
    from benchbench.runner.failures import RunError as RunError

_HOMES = {
    "AffineMeans": "contracts.model",
    "Context": "contracts.context",
    "CountSwitching": "contracts.model",
    "Estimate": "contracts.estimate",
    "InputError": "errors",
    "Method": "contracts.method",
    "Protocol": "contracts.protocol",
    "RegimeModels": "contracts.model",
    "Sample": "contracts.series",
    "Series": "contracts.series",
    "Stream": "contracts.method",
    "Switching": "contracts.model",
    "SwitchingModel": "contracts.model",
    "Task": "contracts.task",
    "compact": "results",
    "read_rows": "results",
    "RunError": "runner.failures",
    "run": "runner.campaign",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'benchbench' has no attribute {name!r}")
    return getattr(import_module(f"benchbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
