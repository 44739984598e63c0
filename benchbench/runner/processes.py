"""End the processes of one run, and no others."""

import os
import shutil
import time
from contextlib import suppress

import psutil

_PATIENCE_SECONDS = 5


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
