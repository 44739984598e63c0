"""All of Ray, behind one door: a `Session` takes trials and yields their outcomes."""

from benchbench.cluster.execution import BACKENDS, Execution, usable_cores
from benchbench.cluster.inline import InlineSession, open_session
from benchbench.cluster.messages import Progress
from benchbench.cluster.placement import Placement
from benchbench.cluster.session import Session

__all__ = [
    "BACKENDS",
    "Execution",
    "InlineSession",
    "Placement",
    "Progress",
    "Session",
    "open_session",
    "usable_cores",
]
