"""A trial, a fit and a sweep on a device, each beside the same on the CPU."""

import time
from dataclasses import replace

import torch
from tabulate import tabulate

import benchbench
from benchbench import Context, Estimate, Layout, Protocol
from benchbench.registry import resolve_method
from benchbench.trial.calls import fastest_device
from benchbench.trial.coding import decode, encode_states
from benchbench_tasks.paper import Markov

# A GPU draws other random numbers, so two trainings differ as two repeats do.
TRAINED_RATIO = 3.0
# One model gives the same error on both, but for rounding and a particle filter's own noise.
SAME_MODEL_RATIO, SAME_PARTICLES_RATIO = 1.01, 1.5
OPTIONS = {"quick": True, "seed": 1, "backend": "torch", "quiet": True}


def methods_for_gpus():
    """The built-in methods that do not keep to the CPU when they run in torch."""
    own = [p for p in benchbench.list_plugins() if p.package == "benchbench-filters"]
    kinds = {p.name: resolve_method(p.name).load() for p in own if p.kind == "method"}
    context = Context(backend="torch")
    return [name for name, kind in kinds.items() if fastest_device(kind, {}, context) != "cpu"]


def compare(methods, device, folder, workers=None):
    """Print a table for each comparison, and return what went wrong."""
    share, failures = float(device != "cpu"), []
    checks = {
        "A trial": lambda name: trial(name, share, folder),
        "A fit, whose file then filters on both": lambda name: fit(name, device, share, folder),
    }
    for title, check in checks.items():
        lines = []
        for name in methods:
            try:
                line = check(name)
            except Exception as error:  # one method's fault must not hide the others'
                line = {"verdict": f"{type(error).__name__}: {error}"}
            lines += [{"method": name} | line] if line else []
        failures += report(title, lines)
    failures += report("A sweep, with a search", sweep(methods, share, folder, workers))
    return failures + report("Quaternions", [quaternions(device)])


def report(title, lines):
    print(f"\n{title}\n{tabulate(lines, 'keys', floatfmt='.3g')}", flush=True)
    bad = [line for line in lines if line["verdict"] != "ok"]
    return [f"FAILED: {title}: {line.get('method', '')} {line['verdict']}" for line in bad]


def verdict(cpu, gpu, ratio):
    return "ok" if 1 / ratio < gpu / cpu < ratio else f"the errors differ over {ratio:g} times"


def side_by_side(cpu, gpu, share):
    """Compare one method's rows from the two devices."""
    for rows in (cpu, gpu):
        if len(bad := rows.query("status != 'ok'")):
            return {"verdict": f"{bad.status.iloc[0]} on {bad.device.iloc[0]}: {bad.error.iloc[0]}"}
    if share and set(gpu.device) != {"cuda"}:
        return {"verdict": "it ran on the CPU"}
    line = {}
    for column, head in {
        "test_mse": "MSE",
        "train_seconds": "train s",
        "test_seconds": "test s",
    }.items():
        line |= {f"CPU {head}": cpu[column].mean(), f"GPU {head}": gpu[column].mean()}
    return line | {"verdict": verdict(line["CPU MSE"], line["GPU MSE"], TRAINED_RATIO)}


def on_both(methods, share, folder, **options):
    return [
        benchbench.run(
            "markov", methods, results=folder / side, gpus_per_trial=gpus, **OPTIONS, **options
        )
        for side, gpus in (("cpu", 0), ("gpu", share))
    ]


def trial(name, share, folder):
    rows = on_both(name, share, folder / "trial", search=False, repeats=1, workers=0)
    return side_by_side(*rows, share)


def sweep(methods, share, folder, workers):
    """Through Ray, with two trials to a GPU."""
    both = on_both(methods, share / 2, folder / "sweep", repeats=2, workers=workers)
    return [
        {"method": name} | side_by_side(*(rows[rows.method == name] for rows in both), share)
        for name in methods
    ]


def fit(name, device, share, folder):
    kind, path = resolve_method(name).load(), folder / f"{name}.model"
    if kind.needs:
        return None  # an oracle has no model file
    began = time.perf_counter()
    benchbench.fit("markov", name, path, search=False, gpus_per_trial=share, **OPTIONS)
    line = {"GPU fit s": time.perf_counter() - began}
    series = Markov().draw("test", 1, replace(Protocol(), test_series=200)).series
    for side, where in (("CPU", "cpu"), ("GPU", device)):
        model = benchbench.load_model(path, device=where, backend="torch")
        began = time.perf_counter()
        mean = model.filter_padded(series.observations).mean.cpu()
        line[f"{side} filter s"] = time.perf_counter() - began
        line[f"{side} MSE"] = (mean - series.states).square().mean().item()
    ratio = SAME_PARTICLES_RATIO if "fused" in kind.backends else SAME_MODEL_RATIO
    return line | {"verdict": verdict(line["CPU MSE"], line["GPU MSE"], ratio)}


def quaternions(device, count=40_000):
    """cuSOLVER is reported to fail on over 32,000 small matrices, so these must not reach it."""
    given = torch.randn(1, count, 4, generator=torch.Generator().manual_seed(1))
    given = (given / given.norm(dim=-1, keepdim=True)).to(device)
    layout = Layout(state_quaternions=((0, 1, 2, 3),))
    back = decode(Estimate(encode_states(given, layout)), layout).mean
    same = back.device == given.device and (back * given).sum(-1).abs().min() > 0.9999
    return {"rotations": count, "verdict": "ok" if same else "they did not come back"}
