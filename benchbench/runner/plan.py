"""Decide which trials a campaign consists of. Bad input is refused here, before Ray starts."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from benchbench.contracts.method import Method
from benchbench.data.options import DataOptions
from benchbench.data.task import check_for_comparing, refuse_unused_options
from benchbench.errors import InputError, unknown
from benchbench.registry import Plugin, resolve_method
from benchbench.registry.entries import MissingExtraError
from benchbench.results.purposes import CONSTANT, HYPERPARAMETER, SIZE, TASK, Curve
from benchbench.runner.pairing import Pairing
from benchbench.runner.stored import Stored
from benchbench.runner.sweep import Sweep
from benchbench.runner.tasks import find_task, with_data
from benchbench.runner.variations import Setting, checked_sizes, read_settings, with_parameters
from benchbench.trial import hyperparameters
from benchbench.trial.calls import can_tell, oracle_refusal
from benchbench.trial.hyperparameters import Config, as_json
from benchbench.trial.identity import plugin_key

_QUICK_POINTS = 2
_MOST_POINTS = 100_000
_TEST_SIZES = ("test_particles", "test_series")


@dataclass(frozen=True)
class Plan:
    """Every method on every task that it can run on."""

    pairings: list[Pairing]
    skipped: list[str]
    """Why some of a sweep's methods are left out on some tasks."""
    notes: list[str] = field(default_factory=list)
    """Where a key that was set or varied does not apply."""


def plugins_for(pairings: Iterable[Pairing | Stored]) -> dict[str, Plugin]:
    """Gather what the workers need, under the keys by which trials ask for it."""
    plugins = {
        plugin_key(plugin.kind, plugin.name, plugin.parameters): plugin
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
    plugins, lacking = _installed_methods(methods or sweep.methods, optional=not methods)
    if data is not None:
        check_for_comparing([task.load() for task in tasks], [each.load() for each in plugins])
    sweep = _tables_by_name(sweep, plugins)
    settings = read_settings({**sweep.task_parameters, **overrides}, sweep.vary, tasks, plugins)

    pairings: dict[tuple[Any, ...], Pairing] = {}
    skipped, notes = [], []
    for task in tasks:
        absent = {key: None for each in settings for key in each.values if not key.applies_to(task)}
        notes += [f"{key} does not apply to {task.name}." for key in absent]
        for plugin in plugins:
            if not can_tell(task.load(), plugin.load()):
                skipped.append(f"{plugin.name} {oracle_refusal(plugin.load(), task.name)}")
                continue
            for setting in settings:
                pairing = _pairing(task, plugin, sweep, setting.on(task), backend)
                values = [pairing.task.parameters, *pairing.points]
                key = task.name, plugin.name, pairing.protocol, *map(as_json, values)
                twin = pairings.get(key, pairing)
                pairings[key] = replace(twin, curves=twin.curves | pairing.curves)
    # A sweep's tasks may include some on which an oracle named by --method cannot run.
    if skipped and (not pairings or (methods and not sweep.methods)):
        raise InputError(f"{skipped[0]} Leave it out, or choose a task with a known model.")
    return Plan(list(pairings.values()), [*lacking, *skipped], notes)


def _installed_methods(given: Sequence[Any], optional: bool) -> tuple[list[Plugin], list[str]]:
    """Resolve the methods. A sweep's are `optional`: it runs without those that lack an extra."""
    found, lacking = [], []
    for method in given:
        try:
            found.append(resolve_method(method))
        except MissingExtraError as error:
            lacking.append(str(error))
    if lacking and not (optional and found):
        raise MissingExtraError(lacking[0])
    return _distinct("method", found), lacking


def _pairing(task: Plugin, method: Plugin, sweep: Sweep, setting: Setting, backend: str) -> Pairing:
    kind, sizes, varied = method.load(), checked_sizes(setting), setting.varied
    points, tuning, variant = _space(kind, method.name, sweep, setting.of(HYPERPARAMETER))
    own = {
        k: v for k, v in setting.values.items() if k.kind != HYPERPARAMETER or k.name in points[0]
    }
    curves = []
    if varied is not None:
        others = {key: value for key, value in variant.items() if key != str(varied)}
        whose = varied.kind if varied in own else CONSTANT
        curves.append(Curve(str(varied), whose, as_json(others), sweep.search))
    searched = {size: value for size, value in sizes.items() if size not in _TEST_SIZES}
    return Pairing(
        with_parameters(task, setting.of(TASK)),
        method,
        points,
        tuning,
        sweep.with_sizes(sizes),
        backend,
        variant,
        frozenset(curves),
        sweep.with_sizes(searched),
        {
            str(key): value
            for key, value in own.items()
            if key == varied or key.kind in (SIZE, TASK)
        },
    )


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


def _space(
    method: type[Method], name: str, sweep: Sweep, overrides: Mapping[str, Any]
) -> tuple[list[Config], str, Config]:
    """List the configurations to choose from, how the choice is made, and what the user changed."""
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
    usual, base = base, base | fixed

    declared = method_grid(method, name, sweep) if sweep.search else {}
    grid = {key: values for key, values in declared.items() if key not in fixed | quick}
    points = hyperparameters.grid_points(base, grid)
    if sweep.protocol.quick:
        # The points nearest the defaults: a grid's corners are often poor on purpose.
        distances = [sum(key not in base or p[key] != base[key] for key in grid) for p in points]
        nearest = sorted(range(len(points)), key=distances.__getitem__)[:_QUICK_POINTS]
        points = [points[index] for index in sorted(nearest)]
    for point in points:
        _require_buildable(method, name, point, [*fixed, *grid])
    # Even at its default, a key that is kept out of a search makes that another search.
    withheld = set(declared) | set(method.grid) if len(points) > 1 else set()
    pinned = {key: values[0] for key, values in grid.items() if len(values) == 1}
    given = {key: pinned[key] for key in pinned if name in sweep.grids} | fixed
    variant = {
        key: value
        for key, value in given.items()
        if key not in usual
        or as_json({key: value}) != as_json({key: usual[key]})
        or (key in withheld and key not in quick)
    }
    tuning = "search" if len(points) > 1 else "fixed" if fixed or grid else "defaults"
    return points, tuning, variant


def method_grid(method: type[Method], name: str, sweep: Sweep) -> dict[str, list[Any]]:
    """Return the checked grid that `sweep` gives the method, or else its own."""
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
