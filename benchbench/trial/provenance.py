"""Which code and what kind of machine made a row. Never whose machine."""

import json
import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path
from typing import Any

import torch

import benchbench

_DISTRIBUTION = "benchbench-filters"
_PACKAGES = (_DISTRIBUTION, "numba", "numpy", "ray", "scipy", "torch", "hmmlearn", "lightgbm")


def describe_machine(device: torch.device) -> dict[str, Any]:
    """Describe the worker that calls this."""
    on_gpu = device.type == "cuda"
    return {
        "device": device.type,
        "device_name": torch.cuda.get_device_name(device) if on_gpu else _processor(),
        "processor_model": _processor_model(),
        "threads": int(os.environ.get("NUMBA_NUM_THREADS", 1)),
        "versions": _versions(),
    }


@cache
def git_commit() -> str | None:
    """Return the commit of the checkout or git URL that benchbench runs from, if there is one."""
    root = Path(benchbench.__file__).resolve().parents[1]
    with suppress(OSError, ValueError, KeyError, PackageNotFoundError, subprocess.SubprocessError):
        if (root / ".git").exists():
            return _output("git", "-C", str(root), "rev-parse", "HEAD")
        origin = json.loads(distribution(_DISTRIBUTION).read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"])
    return None


@cache
def _versions() -> str:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return json.dumps(versions, sort_keys=True)


@cache
def _processor() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if platform.system() == "Darwin":
            return _output("sysctl", "-n", "machdep.cpu.brand_string")
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


@cache
def _processor_model() -> str:
    """A virtual machine names only the brand, so give the generation and the vector unit."""
    numbers = {}
    with suppress(OSError):
        pattern = r"^(cpu family|model|CPU part)\s*: (\w+)$"
        numbers = dict(re.findall(pattern, Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    return " ".join([*numbers.values(), torch.backends.cpu.get_cpu_capability()])


def _output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
