"""The speed figures as text."""

from collections.abc import Mapping
from typing import Any

from tabulate import tabulate

_RESULTS = {
    "method": "method",
    "backend": "back end",
    "epoch_seconds": "epoch, s",
    "test_seconds": "test pass, s",
    "stream_step_ms": "stream step, ms",
    "particle_step_ns": "ns a particle-step",
    "floor_ns": "floor, ns",
    "peak_memory_mb": "peak memory, MB",
}
_RATIOS = {"method": "torch time / fused time", "epoch_ratio": "epoch", "test_ratio": "test pass"}
_SCALING = {
    "method": "method",
    "backend": "back end",
    "grown": "10 times the",
    "epoch_ratio": "epoch, times",
    "test_ratio": "test pass, times",
    "test_memory_mb": "test pass adds, MB",
    "test_data_mb": "its input and output, MB",
}


def speed_tables(figures: Mapping[str, Any]) -> str:
    """Lay out what `measure_speed` returned."""
    sizes, results = figures["protocol"], figures["results"]
    parts = [
        f"{figures['task']}{' (quick)' if sizes['quick'] else ''}, threads: {figures['threads']}. "
        f"{sizes['train_series']} training, {sizes['validation_series']} validation and "
        f"{sizes['test_series']} test series of {sizes['steps']} steps; "
        f"{sizes['particles']} particles in training, {sizes['test_particles']} in test.",
        _table(results, _RESULTS),
    ]
    if figures["ratios"]:
        parts.append(_table(figures["ratios"], _RATIOS))
    scaled = [
        r for result in results if result.get("scaling") for r in (result, *result["scaling"])
    ]
    if scaled:
        parts.append(_table(scaled, _SCALING))
    parts += [f"{r['method']} on {r['backend']} failed: {r['error']}" for r in failures(figures)]
    return "\n\n".join(parts)


def failures(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the measurements that gave no figures."""
    every = (r for result in figures["results"] for r in (result, *result.get("scaling", ())))
    return [result for result in every if result["error"]]


def overhead_table(figures: Mapping[str, Any]) -> str:
    """Lay out the runner's overhead."""
    rows = [{"name": name.replace("_", " "), "value": value} for name, value in figures.items()]
    return _table(rows, {"name": "runner", "value": "measured"})


def streams_table(steps: Mapping[str, float]) -> str:
    """Lay out what `time_streams` returned."""
    rows = [{"name": name, "value": value} for name, value in steps.items()]
    return _table(rows, {"name": "stream", "value": "microseconds a step"})


def _table(rows: list[dict[str, Any]], columns: dict[str, str]) -> str:
    cells = [[_cell(row.get(key)) for key in columns] for row in rows]
    text = ("method", "backend", "grown", "name")
    sides = ["left" if key in text else "right" for key in columns]
    return str(tabulate(cells, list(columns.values()), disable_numparse=True, colalign=sides))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)
