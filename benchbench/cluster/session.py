"""Ray, held at arm's length in a process of its own.

Ray takes over signal handlers and the process group, writes to the terminal, reads settings at
import and can wait for ever. In a separate process none of that touches the user's shell, script
or notebook, or a Ray that they use themselves.
"""

import socket
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import cloudpickle

from benchbench.cluster import sandbox
from benchbench.cluster.execution import Execution, host_and_port, usable_cores
from benchbench.cluster.messages import Finished, Host, Progress, Start, Work
from benchbench.cluster.placement import Placement, Resources, Wish, place
from benchbench.errors import InputError, RunError

_KNOCK_SECONDS = 5
_JOIN_SECONDS = 15
_START_SECONDS = 600


class Session(ExitStack):
    """Runs lists of trials. Ray starts with the first list, and ends with the `with` block."""

    def __init__(self, execution: Execution) -> None:
        super().__init__()
        self.execution = execution
        self.plugins: Mapping[str, Any] = {}
        """What the trials need, by their keys. Set it before the start."""
        self.placement: Placement | None = None
        self._node: Resources | None = None
        self._host: Host | None = None
        if execution.address is None:
            # Here, since the driver imports this package and needs no torch.
            from benchbench.trial.devices import usable_gpus

            on_cpu = execution.gpus_per_trial == 0 or execution.backend == "fused"
            cores, (self._gpus, problem) = usable_cores(), ([], None) if on_cpu else usable_gpus()
            if problem:
                warnings.warn(problem, stacklevel=2)
            self._node = {"CPU": execution.workers or cores, "GPU": len(self._gpus)}
            slots = place([self._node], execution).slots
            self._host = Host(str(Path.home()), str(Path.cwd()), max(1, cores // slots))

    def start(self) -> Placement:
        """Start Ray or join the cluster, unless that is done."""
        if self.placement is None:
            if sys.platform == "win32":
                raise InputError(
                    "trials cannot run on Ray under native Windows. Add --workers 0 to run them "
                    "in this process, or use WSL."
                )
            address = self.execution.address
            if address is not None:
                _knock(address)
            self._spawn()  # first, so that it imports Ray meanwhile
            plugins = {name: _pickled(name, plugin) for name, plugin in self.plugins.items()}
            self._send(Start(self.execution, plugins, self._node, self._host))
            self._receive(_START_SECONDS)  # Ray is imported
            if address is not None and not self._pipe.poll(_JOIN_SECONDS):
                raise InputError(
                    f"no Ray cluster answered at {address} within {_JOIN_SECONDS} s. Give the "
                    "address that `ray start --head` printed, and run on a node of that cluster."
                )
            self._receive(_START_SECONDS)  # Ray is up
            self.placement = self._receive(_START_SECONDS)
        return self.placement

    def run(
        self,
        trials: Sequence[Any],
        wishes: list[Wish],
        listen: Callable[[Progress], None] = lambda progress: None,
    ) -> Iterator[Finished]:
        """Start the trials in order, and yield each as it ends. `listen` hears of progress."""
        if trials:
            self.start()
            self._send(Work([_pickled("a hyperparameter", trial) for trial in trials], wishes))
        for _ in trials:
            while isinstance(news := self._receive(), Progress):
                listen(news)
            yield news

    def _spawn(self) -> None:
        scratch = sandbox.make_scratch()
        address = self.execution.address
        self._log = scratch / "driver.log"
        self._pipe, theirs = Pipe()
        self.callback(self._pipe.close)
        with theirs, self._log.open("wb") as log:
            driver = subprocess.Popen(
                [sys.executable, "-m", "benchbench.cluster.driver", str(theirs.fileno()), scratch],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=scratch,
                env=(
                    sandbox.local_environment(scratch) | sandbox.only_gpus(self._gpus)
                    if address is None
                    else sandbox.cluster_environment(address)
                ),
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self.callback(driver.wait)
        self.callback(self._pipe.close)  # ends the driver, if a second Ctrl-C cuts short the next
        self.callback(sandbox.end_session, driver.pid, str(scratch))

    def _send(self, message: object) -> None:
        try:
            self._pipe.send(message)
        except OSError:
            raise self._lost("Ray stopped unexpectedly") from None

    def _receive(self, patience: float | None = None) -> Any:
        try:
            if not self._pipe.poll(patience):
                raise self._lost(f"Ray did not start within {patience} s")
            message = self._pipe.recv()
        except (EOFError, OSError):
            raise self._lost("Ray stopped unexpectedly") from None
        if isinstance(message, Exception):
            raise message
        return message

    def _lost(self, what: str) -> RunError:
        log = self._log.read_text(errors="replace").strip() if self._log.exists() else ""
        last_words = f" Its last words: {log.splitlines()[-1][:500]}" if log else ""
        return RunError(f"{what}. Finished trials are stored: run again to go on.{last_words}")


def _knock(address: str) -> None:
    """Ray itself would retry a closed port for many minutes."""
    try:
        socket.create_connection(host_and_port(address), _KNOCK_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot reach a Ray cluster at {address}: {getattr(error, 'strerror', '') or error}. "
            "Start one with `ray start --head`, or leave out --address to run on this machine."
        ) from None


def _pickled(name: str, value: object) -> bytes:
    try:
        content: bytes = cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to the workers: {error}. Make such objects inside its methods."
        ) from None
    return content
