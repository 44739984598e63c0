"""The Python call behind `benchbench speed`."""

import json
import platform
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from benchbench.cluster import BACKENDS, usable_cores
from benchbench.contracts.protocol import Protocol
from benchbench.errors import InputError, unknown, whole
from benchbench.registry.isolation import IsolatedError, call_isolated
from benchbench.registry.listing import list_plugins
from benchbench.runner.plan import make_plan
from benchbench.runner.sweep import Sweep, choose_protocol, read_sweep, several
from benchbench.speed.timing import SEED, Job, time_job
from benchbench.trial import hyperparameters

FACTOR = 10
_THREAD_LIMITS = ("OMP", "MKL", "OPENBLAS", "NUMBA")
_GROWN = {
    "series": ("train_series", "validation_series", "test_series"),
    "steps": ("steps",),
    "particles": ("particles", "test_particles"),
}

Figures = dict[str, Any]


def measure_speed(
    task: Any = None,
    method: Any = None,
    *,
    backend: str | list[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    threads: int = 1,
    quick: bool = False,
    epochs: int = 4,
    scaling: bool = False,
    protocol: Protocol | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Figures:
    """Time methods on the CPU, each back end in a fresh process, and return what `--json` prints.

    By default that is every installed method, on the last task of the paper's sweep. A
    measurement that fails has an `error` in place of its figures.
    """
    threads, epochs = whole("--threads", threads, least=1), whole("--epochs", epochs, least=2)
    if threads > usable_cores():
        raise InputError(f"--threads is {threads}, but there are {usable_cores()} cores.")
    backends = several(backend)
    for name in backends:
        if name not in BACKENDS:
            raise unknown("back end", name, BACKENDS)
    sizes = choose_protocol(quick, protocol)
    sizes = _scaling_base(sizes) if scaling else sizes
    methods = several(method)
    usable = (
        [] if methods else [p.name for p in list_plugins() if p.kind == "method" and not p.broken]
    )
    tasks = [read_sweep("paper").tasks[-1] if task is None else task]
    sweep = Sweep(tasks, usable, search=False, protocol=sizes)
    jobs = []
    for pairing in make_plan(sweep, methods, overrides or {}, None, "auto").pairings:
        kind, config = pairing.method.load(), pairing.points[0]
        if "epochs" in hyperparameters.names(kind) and "epochs" not in (overrides or {}):
            config = config | {"epochs": epochs}
        # Ten times the steps or particles would take the torch path tens of gigabytes.
        wanted = backends or (["auto"] if scaling else kind.backends)
        for name in dict.fromkeys(n for n in wanted if n in (*kind.backends, "auto")):
            jobs.append(Job(pairing.task, pairing.method, config, name, sizes, threads))
    if not jobs:
        raise InputError(f"none of these methods has the back end {' or '.join(backends)}.")

    results = []
    for number, job in enumerate(jobs, 1):
        progress(f"[{number}/{len(jobs)}] {job.method.name}, {job.backend}")
        result = _measure(job)
        results.append(result | {"scaling": _scale(job, result)} if scaling else result)
    return {
        "format": 1,
        "task": jobs[0].task.name,
        "seed": SEED,
        "threads": threads,
        "protocol": asdict(sizes),
        "machine": platform.machine(),
        "versions": {name: version(name) for name in ("benchbench-filters", "torch", "numba")},
        "results": results,
        "ratios": _backend_ratios(results),
    }


def _scaling_base(sizes: Protocol) -> Protocol:
    """A tenth of the series, but a whole batch, so that the grown runs cost about one full one."""
    return replace(
        sizes,
        train_series=max(sizes.train_series // FACTOR, sizes.batch_size),
        validation_series=max(sizes.validation_series // FACTOR, 1),
        test_series=max(sizes.test_series // FACTOR, 1),
    )


def _measure(job: Job) -> Figures:
    result: Figures = {"method": job.method.name, "backend": job.backend, "error": None}
    result["config"] = json.loads(hyperparameters.as_json(job.config))
    limits = {f"{library}_NUM_THREADS": str(job.threads) for library in _THREAD_LIMITS}
    try:
        return result | call_isolated(time_job, job, environment=limits)
    except IsolatedError as error:
        return result | {"error": f"it {error}"}


def _scale(job: Job, base: Figures) -> list[Figures]:
    results = []
    for axis, sizes in _GROWN.items():
        if base["error"] or (axis == "particles" and base["particle_step_ns"] is None):
            continue
        larger = {size: FACTOR * getattr(job.protocol, size) for size in sizes}
        grown = _measure(replace(job, protocol=replace(job.protocol, **larger)))
        results.append({"grown": axis, "factor": FACTOR} | grown | _ratios(grown, base))
    return results


def _backend_ratios(results: list[Figures]) -> list[Figures]:
    reference = {result["method"]: result for result in results if result["backend"] == "torch"}
    return [
        {"method": result["method"]} | _ratios(reference[result["method"]], result)
        for result in results
        if result["backend"] == "fused" and result["method"] in reference
    ]


def _ratios(above: Figures, below: Figures) -> Figures:
    pairs = {p: (above.get(f"{p}_seconds"), below.get(f"{p}_seconds")) for p in ("epoch", "test")}
    return {f"{part}_ratio": a / b if a and b else None for part, (a, b) in pairs.items()}
