"""A benchmark suite for learning to filter systems that switch between regimes.

Names load on first use, so that `benchbench --help` does not wait for torch or Ray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchbench.checks.conformance import check as check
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
    from benchbench.data.example import write_example as write_example
    from benchbench.data.options import DataOptions as DataOptions
    from benchbench.errors import InputError as InputError
    from benchbench.models.filtering import filter_file as filter_file
    from benchbench.models.fitting import fit as fit
    from benchbench.models.loading import load_model as load_model
    from benchbench.models.model import Model as Model
    from benchbench.models.plots.picture import plot_model as plot_model
    from benchbench.registry.listing import list_plugins as list_plugins
    from benchbench.report import leaderboard as leaderboard
    from benchbench.results import compact as compact
    from benchbench.results import read_rows as read_rows
    from benchbench.runner.campaign import run as run
    from benchbench.runner.failures import RunError as RunError
    from benchbench.scaffold.package import new as new
    from benchbench.speed.benchmark import measure_speed as measure_speed

_HOMES = {
    "AffineMeans": "contracts.model",
    "Context": "contracts.context",
    "CountSwitching": "contracts.model",
    "DataOptions": "data.options",
    "Estimate": "contracts.estimate",
    "InputError": "errors",
    "Method": "contracts.method",
    "Model": "models.model",
    "Protocol": "contracts.protocol",
    "RegimeModels": "contracts.model",
    "RunError": "runner.failures",
    "Sample": "contracts.series",
    "Series": "contracts.series",
    "Stream": "contracts.method",
    "Switching": "contracts.model",
    "SwitchingModel": "contracts.model",
    "Task": "contracts.task",
    "check": "checks.conformance",
    "list_plugins": "registry.listing",
    "measure_speed": "speed.benchmark",
    "new": "scaffold.package",
    "compact": "results",
    "leaderboard": "report",
    "filter_file": "models.filtering",
    "fit": "models.fitting",
    "load_model": "models.loading",
    "plot_model": "models.plots.picture",
    "read_rows": "results",
    "run": "runner.campaign",
    "write_example": "data.example",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'benchbench' has no attribute {name!r}")
    return getattr(import_module(f"benchbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
