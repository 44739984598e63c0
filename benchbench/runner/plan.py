"""Decide which trials a campaign consists of. Bad input is refused here, before Ray starts."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from benchbench.contracts.method import Method
from benchbench.contracts.task import Task
from benchbench.data.options import DataOptions
from benchbench.data.task import refuse_unused_options
from benchbench.errors import InputError, unknown
from benchbench.registry import Plugin, resolve_method
from benchbench.runner.pairing import Pairing
from benchbench.runner.stored import Stored
from benchbench.runner.sweep import Sweep
from benchbench.runner.tasks import find_task, with_data
from benchbench.trial import hyperparameters
from benchbench.trial.calls import can_tell, oracle_refusal
from benchbench.trial.hyperparameters import Config
from benchbench.trial.identity import plugin_key

_QUICK_POINTS = 2
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Plan:
    """Every method on every task that it can run on."""

    pairings: list[Pairing]
    skipped: list[str]
    """Why some of a sweep's methods are left out on some tasks."""


def plugins_for(pairings: Iterable[Pairing | Stored]) -> dict[str, Plugin]:
    """Gather what the workers need, under the keys by which trials ask for it."""
    plugins = {
        plugin_key(plugin.kind, plugin.name): plugin
        for pairing in pairings
        for plugin in (pairing.task, pairing.method)
    }
    return {key: with_data(p) if p.kind == "task" else p for key, p in plugins.items()}


def make_plan(
    sweep: Sweep,
    methods: Sequence[Any],
    overrides: Mapping[str, Any],
    data: DataOptions | None,
    backend: str,
) -> Plan:
    """Plan `sweep`, with `methods` in place of its own if any are given."""
    if not sweep.tasks or not (methods or sweep.methods):
        missing = "--method" if sweep.tasks else "--task"
        raise InputError(f"give {missing}, or a --sweep that has one. See `benchbench list`.")
    tasks = _distinct("task", (find_task(task, data) for task in sweep.tasks))
    refuse_unused_options(data, [task.load() for task in tasks])
    plugins = _distinct("method", map(resolve_method, methods or sweep.methods))
    sweep = _tables_by_name(sweep, plugins)
    classes: dict[str, type[Method]] = {plugin.name: plugin.load() for plugin in plugins}
    _require_owners(overrides, classes)
    spaces = {name: _space(method, name, sweep, overrides) for name, method in classes.items()}

    pairings, skipped = [], []
    for task in tasks:
        instance: Task = task.load()
        for plugin in plugins:
            method = classes[plugin.name]
            if not can_tell(instance, method):
                skipped.append(f"{plugin.name} {oracle_refusal(method, task.name)}")
            else:
                pairings.append(Pairing(task, plugin, *spaces[plugin.name], sweep, backend))
    # A sweep's tasks may include some on which an oracle named by --method cannot run.
    if skipped and (not pairings or (methods and not sweep.methods)):
        raise InputError(f"{skipped[0]} Leave it out, or choose a task with a known model.")
    return Plan(pairings, skipped)


def _distinct(kind: str, plugins: Iterable[Plugin]) -> list[Plugin]:
    by_name: dict[str, Plugin] = {}
    for plugin in plugins:
        if by_name.setdefault(plugin.name, plugin).fingerprint != plugin.fingerprint:
            raise InputError(f"two different {kind}s are called {plugin.name!r}. Rename one.")
    return list(by_name.values())


def _tables_by_name(sweep: Sweep, running: list[Plugin]) -> Sweep:
    """A sweep's tables may call a method by its name or as `methods` spells it."""
    names = {plugin.name: plugin.name for plugin in running}
    keys = [*sweep.grids, *sweep.fixed]
    if not set(keys) <= names.keys():
        for spec in sweep.methods:
            name = resolve_method(spec).name if ":" in spec else spec
            names |= {name: name, spec: name, spec.rpartition("/")[2]: name}
    for key in keys:
        if key not in names:
            raise unknown("method in the sweep", key, set(names.values()))
    return replace(
        sweep,
        grids={names[key]: grid for key, grid in sweep.grids.items()},
        fixed={names[key]: values for key, values in sweep.fixed.items()},
    )


def _require_owners(overrides: Mapping[str, Any], classes: dict[str, type[Method]]) -> None:
    known = {key for method in classes.values() for key in hyperparameters.names(method)}
    for key in overrides:
        if key not in known:
            raise unknown(f"hyperparameter of {' or '.join(classes)}", str(key), known)


def _space(
    method: type[Method], name: str, sweep: Sweep, overrides: Mapping[str, Any]
) -> tuple[list[Config], str]:
    """List the configurations to choose from, and say how the choice is made."""
    own = {key: value for key, value in overrides.items() if key in hyperparameters.names(method)}
    fixed = {
        key: hyperparameters.checked(method, name, key, value)
        for key, value in (sweep.fixed.get(name, {}) | own).items()
    }
    base = hyperparameters.defaults(method)
    quick = method.quick if sweep.protocol.quick else {}
    for key, value in quick.items():
        hyperparameters.require_known(method, name, key)
        base[key] = hyperparameters.normalised(method, key, value)
    base |= fixed

    grid = _grid(method, name, sweep) if sweep.search else {}
    grid = {key: values for key, values in grid.items() if key not in fixed | quick}
    points = hyperparameters.grid_points(base, grid)
    if sweep.protocol.quick:
        # The points nearest the defaults: a grid's corners are often poor on purpose.
        distances = [sum(key not in base or p[key] != base[key] for key in grid) for p in points]
        nearest = sorted(range(len(points)), key=distances.__getitem__)[:_QUICK_POINTS]
        points = [points[index] for index in sorted(nearest)]
    for point in points:
        _require_buildable(method, name, point, [*fixed, *grid])
    return points, "search" if len(points) > 1 else "fixed" if fixed or grid else "defaults"


def _grid(method: type[Method], name: str, sweep: Sweep) -> dict[str, list[Any]]:
    grid, size = {}, 1
    declared = sweep.grids.get(name, method.grid)
    if not isinstance(declared, Mapping):
        raise InputError(f"{name}: grid must map each hyperparameter to a list of values.")
    for key, values in declared.items():
        hyperparameters.require_known(method, name, key)
        if isinstance(values, str) or not isinstance(values, Iterable) or not list(values):
            raise InputError(f"{name}: the grid of {key} is {values!r}. It needs a list of values.")
        grid[key] = [
            hyperparameters.checked(method, name, key, value)
            if name in sweep.grids
            else hyperparameters.normalised(method, key, value)
            for value in values
        ]
        size *= len(grid[key])
    if size > _MOST_POINTS:
        raise InputError(f"{name}: the grid has {size:,} points. The limit is {_MOST_POINTS:,}.")
    return grid


def _require_buildable(method: type[Method], name: str, config: Config, shown: list[str]) -> None:
    for key in hyperparameters.names(method):
        if key not in config:
            raise InputError(f"{name}: {key} has no default. Give one with --set {key}=VALUE.")
    try:
        method(**deepcopy(config))
    except Exception as error:
        values = ", ".join(f"{key}={config[key]!r}" for key in shown) or "its defaults"
        raise InputError(f"{name} cannot be built with {values}: {error}") from None
