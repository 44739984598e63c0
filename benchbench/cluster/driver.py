"""The process that drives Ray for a `Session`, and outlives neither it nor its process."""

import logging
import os
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

import ray

from benchbench.cluster import nodes
from benchbench.cluster.hooks import require_hooks, retry_lost_workers
from benchbench.cluster.messages import Start
from benchbench.cluster.placement import place
from benchbench.cluster.sandbox import end_session
from benchbench.cluster.supervision import tune_trials
from benchbench.errors import InputError, RunError


def main(descriptor: int, scratch: str) -> None:
    """Serve the session at the other end of the pipe, until that end closes."""
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    inbox: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pipe.recv())
        finally:
            # The pipe closes however the user's process ends, SIGKILL included.
            end_session(os.getpid(), scratch)
            os._exit(0)

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    try:
        _serve(inbox.get, pipe.send, scratch)
    except (InputError, RunError) as error:
        pipe.send(error)
    except Exception as error:
        last_line = str(error).strip().rpartition("\n")[2]
        advice = "Finished trials are stored: run again to go on."
        pipe.send(RunError(f"Ray failed with {type(error).__name__}: {last_line}\n{advice}"))
    finally:
        # On SIGTERM Ray raises SystemExit, and the session is still waiting: let it see the end.
        if not isinstance(sys.exception(), SystemExit):
            listener.join()


def _serve(receive: Callable[[], Any], send: Callable[[object], None], scratch: str) -> None:
    start: Start = receive()
    require_hooks(local=start.local_node is not None)
    retry_lost_workers()
    send("imported")
    quiet: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
    address = start.execution.address
    if start.local_node is not None:
        cpus, gpus = int(start.local_node["CPU"]), int(start.local_node["GPU"])
        ray.init("local", num_cpus=cpus, num_gpus=gpus, include_dashboard=False, **quiet)
    else:
        try:
            ray.init(address, **quiet)
        except Exception as error:
            reason = " ".join(str(error).split())
            raise InputError(f"cannot join the Ray cluster at {address}: {reason}") from None
    send("connected")

    chosen_for_user = address is not None and start.execution.gpus_per_trial is None
    placement = place(nodes.resources(try_gpus=chosen_for_user), start.execution)
    plugins = ray.put(start.plugins)
    if address is not None:
        nodes.check_plugins(placement, plugins)
    send(placement)

    while True:
        tune_trials(receive(), plugins, start, placement, scratch, send)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
