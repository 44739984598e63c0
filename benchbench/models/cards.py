"""A task's card, and its recordings: the Python calls behind `benchbench card` and `data`."""

import inspect
from typing import Any

from benchbench.contracts.protocol import QUICK
from benchbench.data.downloads import RecordedTask, Source
from benchbench.errors import InputError
from benchbench.files import PathName
from benchbench.registry.entries import entries
from benchbench.runner.tasks import find_task


def card(task: Any, plot: PathName | None = None) -> str:
    """Return a task's card as Markdown, and draw one of its series to `plot` if that is given."""
    plugin = find_task(task)
    source = plugin.load()
    if plot is not None:
        from benchbench.models.plots.canvas import check_picture
        from benchbench.models.plots.sample import plot_sample

        check_picture(plot, [task] if isinstance(task, str) else [])
        plot_sample(plugin.name, source, source.draw("train", 1, QUICK), plot)
    text = inspect.cleandoc(type(source).__doc__ or "This task has no card.")
    return f"# `{plugin.name}`\n\n{text}\n"


def recording_sources(*tasks: Any) -> dict[str, Source]:
    """Find where these tasks' recordings come from. By default, those of every installed task."""
    names = tasks or [entry.name for entry in entries("task")]
    found = {}
    for name in names:
        try:
            plugin = find_task(name)
        except InputError:
            if tasks:
                raise
            continue  # `benchbench list` reports a plug-in that is broken
        if isinstance(task := plugin.load(), RecordedTask):
            found[plugin.name] = task.source
        elif tasks:
            raise InputError(f"{plugin.name} has no recordings to download.")
    return found
