"""The Python call behind `benchbench replay`."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchbench.cluster import Execution, InlineSession
from benchbench.data.options import DataOptions
from benchbench.errors import whole
from benchbench.files import PathName, check_output, method_file, write_output
from benchbench.inspection import finding, recording
from benchbench.models.description import column_names
from benchbench.registry import resolve_method
from benchbench.results.store import Folders
from benchbench.runner.comparison import CONFIRMED, compared
from benchbench.runner.plan import plugins_for
from benchbench.runner.progress import ProgressBar
from benchbench.runner.stored import with_plugins
from benchbench.runner.tasks import find_task

_CURVE = ("learning_curve.csv", "learning_curve.png")
_TEST = ("predictions.parquet", "worst_series.png")
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Replay:
    """What `replay` returns. A trial that fails before its test has no predictions."""

    status: str
    comparison: dict[str, Any]
    """How far the scores moved, as in a line of `verify`, with the `verdict` of equality."""
    learning_curve: pd.DataFrame = field(repr=False)
    predictions: pd.DataFrame | None = field(repr=False)


def replay(
    task: Any,
    method: Any,
    repeat: int = 0,
    out: PathName | None = None,
    *,
    results: Folders | None = None,
    with_published: bool = False,
    seed: int | None = None,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    data: DataOptions | None = None,
    quiet: bool = False,
) -> Replay:
    """Rerun one stored repeat in this process, with the code as it is now. No row changes.

    `seed`, `quick` and `overrides` choose among several such repeats, and by default the plainest
    is taken. The predictions, the learning curve and the worst series go to the folder `out`.
    """
    say = (lambda text: None) if quiet else print
    given = [task if isinstance(task, str | Path) else None, *map(method_file, (task, method))]
    for name in (*_CURVE, *_TEST) if out is not None else ():
        check_output(Path(out or ".", name), given)
    plugins = find_task(task, data), resolve_method(method)
    wanted = {"repeat": whole("--repeat", repeat, least=0), "seed": seed}
    settings = dict(overrides or {}) | ({"protocol.quick": True} if quick else {})
    rows = finding.stored_rows(results, with_published)
    row, *others = finding.candidates(rows, *plugins, wanted, settings)
    stored = with_plugins(row, *plugins)
    trial = stored.trial()
    say(f"Replaying {finding.describe(row)}.")
    if others:
        say(f"Others like it are stored: {len(others)}. Choose with --seed, --quick or --set.")
    sys.stdout.flush()

    session = InlineSession(Execution(0, gpus_per_trial=None if row["device"] == "cuda" else 0))
    session.plugins = plugins_for([stored])
    with ProgressBar(1, quiet, inline=True) as bar:
        recorder = recording.Recorder(
            lambda seen: bar.advance(trial, seen.fraction, seen.compiling)
        )
        outcome = session.run_one(trial, None, recorder)
        bar.finish(trial, outcome)
    line = compared(stored, outcome, _TOLERANCE)
    say(_verdict(row, line, outcome.status))

    source, kind = session.plugins[trial.task_key].load(), stored.method.load()
    table = recording.predictions(source, kind, *recorder.test) if recorder.test else None
    found = Replay(outcome.status, line, recorder.learning_curve(), table)
    if out is not None:
        title = f"{trial.method} on {trial.task}, repeat {trial.repeat}"
        say(f"Wrote {', '.join(_write(Path(out), found, recorder, source, title))} to {out}.")
    return found


def _verdict(row: dict[str, Any], line: dict[str, Any], status: str) -> str:
    before = f"{row['test_mse']:.6g}" if row["test_mse"] is not None else row["status"]
    if status != "ok" or row["test_mse"] is None:
        now = f"{line['test_mse']:.6g}" if status == "ok" else line["verdict"].rstrip(".")
        text = f"The stored result is {before}, and now it is {now}."
    elif line["verdict"] == CONFIRMED:
        text = f"The test MSE is {before}, as stored. No score moved."
    elif abs(line["test_mse_moved"]) > _TOLERANCE:
        text = f"The test MSE moved from {before} to {line['test_mse']:.6g}"
        text += f" ({100 * line['test_mse_moved']:+.3g}%)."
    else:
        text = f"The test MSE is {before}, as stored."
        if abs(line["largest_move"]) > _TOLERANCE:
            text += f" {line['moved_most']} moved by {100 * line['largest_move']:+.3g}%."
    text += " The data are not the same." * (line["verdict"] == "other data")
    return f"{text} Changed since: {line['changed']}." if line["changed"] else text


def _write(
    folder: Path, found: Replay, recorder: recording.Recorder, task: Any, title: str
) -> tuple[str, ...]:
    from benchbench.inspection import pictures  # Matplotlib takes a second to import.

    write_output(folder / _CURVE[0], found.learning_curve.to_csv(index=False).encode())
    pictures.plot_learning(found.learning_curve, title, folder / _CURVE[1])
    if recorder.test is None or found.predictions is None:
        for name in _TEST:  # those of an earlier replay would pass for this one's
            (folder / name).unlink(missing_ok=True)
        return _CURVE
    write_output(folder / _TEST[0], found.predictions.to_parquet(index=False))
    errors = recording.series_errors(*recorder.test, task.data_layout)
    worst = int(np.nanargmax(errors))
    detail = (
        f"Series {worst}, the worst of {len(errors)}: MSE {errors[worst]:.3g}, "
        f"where the median is {np.nanmedian(errors):.3g}"
    )
    steps = found.predictions[found.predictions["series_id"] == worst]
    names = column_names(task, recorder.test[0].series)[1]
    pictures.plot_series(steps, names, title, detail, folder / _TEST[1])
    return *_TEST, *_CURVE
