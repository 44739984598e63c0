"""Keeps Ray quiet, on this machine and out of the user's home, and clears up after it."""

import ipaddress
import os
import shutil
import site
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchbench.cluster.execution import host_and_port

_LONGEST_SCRATCH_PARENT = 20  # Ray's socket paths begin with it, and are limited to about 100 bytes

_PATIENCE_SECONDS = 5
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",  # the stored rows are the only checkpoint
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def make_scratch() -> Path:
    """Make a private temporary folder whose path is short enough for Ray's sockets."""
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    if len(os.fsencode(parent)) > _LONGEST_SCRATCH_PARENT or not os.path.isdir(parent):
        parent = "/tmp"
    return Path(tempfile.mkdtemp(prefix="bb-", dir=os.path.abspath(parent)))


def local_environment(scratch: Path) -> dict[str, str]:
    """Return the environment in which to start Ray's own processes."""
    # Without this file in HOME, Ray probes the cloud metadata addresses even with statistics off.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    private = {"HOME": str(scratch), "RAY_TMPDIR": str(scratch)}
    return _inherited() | _LOOPBACK_ONLY | private


def only_gpus(indices: list[int]) -> dict[str, str]:
    """Show Ray only these of the GPUs that this process sees."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    names = [visible[index] if any(visible[index:]) else str(index) for index in indices]
    return {"CUDA_VISIBLE_DEVICES": ",".join(names)} if names else {}


def cluster_environment(address: str) -> dict[str, str]:
    """Return the environment in which to join a cluster. HOME stays, for the cluster's token."""
    host, _ = host_and_port(address)
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = host == "localhost"
    return _inherited() | (_LOOPBACK_ONLY if loopback else {})


def _inherited() -> dict[str, str]:
    """Let the new process import what this one can, whatever its HOME and working folder."""
    paths = [os.path.abspath(path) for path in sys.path]
    imports = {
        "PYTHONPATH": os.pathsep.join(path for path in paths if os.path.exists(path)),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    return {**os.environ, **imports, **_ALWAYS}


def end_session(leader: int, scratch: str) -> None:
    """Kill every process in the POSIX session that `leader` began, and delete `scratch`.

    Unlike a walk over children, this finds those whose parent has already died. The caller is
    spared. Nothing needs a gentle end, because only the user's process writes rows.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (members := _members(leader)) and time.monotonic() < deadline:
        for process in members:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
    shutil.rmtree(scratch, ignore_errors=True)


def _members(leader: int) -> list[psutil.Process]:
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid not in (0, os.getpid()) and os.getsid(pid) == leader:
                process = psutil.Process(pid)
                if process.status() != psutil.STATUS_ZOMBIE:
                    members.append(process)
    return members
