"""What each trial asks of the nodes, and how many trials run at once."""

import math
from dataclasses import dataclass

from benchbench.cluster.execution import Execution
from benchbench.errors import InputError

Resources = dict[str, float]
"""One node's resources, under Ray's names."""

_RAY_RESOLUTION = 10_000


@dataclass(frozen=True)
class Placement:
    """One trial's request, and how many such the nodes hold."""

    cpus: float
    gpus: float
    slots: int

    def fits(self, node: Resources) -> bool:
        """Whether `node` could ever run a trial."""
        return node.get("CPU", 0) >= self.cpus and node.get("GPU", 0) >= self.gpus


def place(nodes: list[Resources], execution: Execution) -> Placement:
    """Decide the request. One that no node can meet is refused, since Ray would wait for ever."""
    nodes = [node for node in nodes if node.get("CPU", 0) > 0]
    if not nodes:
        raise InputError("no node of the cluster offers a CPU. Start its worker nodes first.")
    most = max(node.get("GPU", 0) for node in nodes)
    gpus = execution.gpus_per_trial
    if gpus is None:
        gpus = 1 if most >= 1 and execution.backend != "fused" else 0
    if gpus > most:
        where = "this machine has" if execution.address is None else "the best node has"
        raise InputError(
            f"--gpus-per-trial is {gpus:g}, but {where} {most:g} usable GPUs. "
            "Ask for fewer, or for 0 to use the CPU."
        )
    slots = [_slots(node, gpus) for node in nodes]
    # GPUs set the pace, so trials share cores where a node has fewer cores than places.
    cpus = min(1.0, *(node["CPU"] / n for node, n in zip(nodes, slots, strict=True) if n))
    cpus = math.floor(cpus * _RAY_RESOLUTION) / _RAY_RESOLUTION
    return Placement(cpus, gpus, min(sum(slots), execution.workers or sum(slots)))


def _slots(node: Resources, gpus: float) -> int:
    if not gpus:
        return max(1, int(node["CPU"]))
    if gpus < 1:
        return int(node.get("GPU", 0)) * int(round(1 / gpus, 6))
    return int(node.get("GPU", 0) // gpus)
