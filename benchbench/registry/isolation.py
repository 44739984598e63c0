"""Calls a function in a fresh Python process, where a crash or a hang harms nothing else."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from benchbench.registry.plugin import reason

_START = (
    "import sys; folder, sys.path[:] = sys.argv[1], sys.argv[2:]; "
    "from benchbench.registry.isolation import answer; answer(folder)"
)


class IsolatedError(RuntimeError):
    """The call gave no result. The message completes a sentence whose subject is the call."""


def call_isolated(
    function: Callable[..., Any],
    *arguments: Any,
    timeout: float | None = None,
    environment: Mapping[str, str] | None = None,
) -> Any:
    """Return `function(*arguments)`. All three must pickle. What the call prints is dropped."""
    with tempfile.TemporaryDirectory(prefix="benchbench-") as folder:
        Path(folder, "call").write_bytes(pickle.dumps((function, arguments)))
        with subprocess.Popen(
            [sys.executable, "-c", _START, folder, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **(environment or {})},
        ) as process:
            try:
                status = process.wait(timeout)
            except subprocess.TimeoutExpired:
                raise IsolatedError(f"did not finish in {timeout:g} seconds") from None
            finally:
                process.kill()
        if not Path(folder, "result").exists():
            how = signal.strsignal(-status) if status < 0 else f"exit code {status}"
            raise IsolatedError(f"ended the process ({how})")
        result, failure = pickle.loads(Path(folder, "result").read_bytes())
    if failure:
        raise IsolatedError(f"raised {failure}")
    return result


def answer(folder: str) -> None:
    """Be the fresh process."""
    # The pipe closes when the caller ends, however it ends. The function gets an empty input.
    threading.Thread(target=_end_at_close, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    outcome: tuple[Any, str | None]
    try:
        function, arguments = pickle.loads(Path(folder, "call").read_bytes())
        outcome = function(*arguments), None
    except Exception as error:
        outcome = None, reason(error)
    Path(folder, "partial").write_bytes(pickle.dumps(outcome))
    Path(folder, "partial").rename(Path(folder, "result"))
    os._exit(0)  # without waiting for threads that a plug-in left running


def _end_at_close(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)
