"""What each trial asks of the nodes, and which trial starts next."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from benchbench.cluster.execution import Execution
from benchbench.errors import InputError

Resources = dict[str, float]
"""One node's resources, under Ray's names."""
Wish = str | None
"""What a method says is fastest: `cpu`, `gpu`, or nothing."""

SHARED_GPU = 0.25
_RAY_RESOLUTION = 10_000


@dataclass(frozen=True)
class Request:
    """What one trial asks for, and how many such the nodes hold."""

    cpus: float
    gpus: float
    slots: int

    def fits(self, node: Resources) -> bool:
        """Whether `node` could ever run such a trial."""
        return node.get("CPU", 0) >= self.cpus and node.get("GPU", 0) >= self.gpus


@dataclass(frozen=True)
class Placement:
    usual: Request
    """For a method that says nothing, and for all if `wished` is empty."""
    wished: dict[Wish, Request] = field(default_factory=dict)
    cores: float = 0.0
    gpus: float = 0.0

    def request(self, wish: Wish) -> Request:
        return self.wished.get(wish, self.usual)

    @property
    def slots(self) -> int:
        """The most trials that run at once."""
        return max(request.slots for request in (self.usual, *self.wished.values()))

    def fits(self, node: Resources) -> bool:
        return any(request.fits(node) for request in (self.usual, *self.wished.values()))


def place(nodes: list[Resources], execution: Execution) -> Placement:
    """Decide the requests. One that no node can meet is refused, since Ray would wait for ever."""
    nodes = [node for node in nodes if node.get("CPU", 0) > 0]
    if not nodes:
        raise InputError("no node of the cluster offers a CPU. Start its worker nodes first.")
    most, gpus = max(node.get("GPU", 0) for node in nodes), execution.gpus_per_trial
    if gpus is not None and gpus > most:
        where = "this machine has" if execution.address is None else "the best node has"
        raise InputError(
            f"--gpus-per-trial is {gpus:g}, but {where} {most:g} usable GPUs. "
            "Ask for fewer, or for 0 to use the CPU."
        )
    if gpus is not None or most < 1 or execution.backend == "fused":
        return Placement(_request(nodes, gpus or 0, execution.workers))
    cpu, whole = (_request(nodes, share, execution.workers) for share in (0, 1))
    places = sum(min(_slots(node, SHARED_GPU), int(node["CPU"] / whole.cpus)) for node in nodes)
    shared = Request(whole.cpus, SHARED_GPU, min(places, execution.workers or places))
    cores, total = (sum(node.get(name, 0) for node in nodes) for name in ("CPU", "GPU"))
    return Placement(whole, {"cpu": cpu, "gpu": shared}, cores, total)


def _request(nodes: list[Resources], gpus: float, workers: int | None) -> Request:
    slots = [_slots(node, gpus) for node in nodes]
    # GPUs set the pace, so trials share cores where a node has fewer cores than places.
    cpus = min(1.0, *(node["CPU"] / n for node, n in zip(nodes, slots, strict=True) if n))
    cpus = math.floor(cpus * _RAY_RESOLUTION) / _RAY_RESOLUTION
    return Request(cpus, gpus, min(sum(slots), workers or sum(slots)))


def _slots(node: Resources, gpus: float) -> int:
    if not gpus:
        return max(1, int(node["CPU"]))
    if gpus < 1:
        return int(node.get("GPU", 0)) * int(round(1 / gpus, 6))
    return int(node.get("GPU", 0) // gpus)


class Dispatcher:
    """Keeps the GPUs and the cores busy at once. Each kind of trial starts in its own order."""

    def __init__(self, placement: Placement, wishes: Sequence[Wish]) -> None:
        self.placement, self.wishes = placement, wishes
        self.for_cores = deque(index for index, wish in enumerate(wishes) if wish == "cpu")
        self.for_gpus = deque(index for index, wish in enumerate(wishes) if wish != "cpu")
        self.running: dict[int, Request] = {}

    def next(self) -> tuple[int, Request] | None:
        """Choose a trial that can start now. A core with nothing else to do takes a network."""
        placement, running = self.placement, self.running.values()
        if len(running) >= placement.slots:
            return None
        cores = placement.cores - sum(request.cpus for request in running) + 1e-6
        gpus = placement.gpus - sum(request.gpus for request in running) + 1e-6
        if self.for_gpus:
            request = placement.request(self.wishes[self.for_gpus[0]])
            feeding = sum(other.cpus for other in running if other.gpus) + request.cpus
            # Trials on GPUs leave half of the cores to those that wait for cores.
            greedy = self.for_cores and feeding > max(placement.cores / 2, placement.gpus)
            if request.cpus <= cores and request.gpus <= gpus and not greedy:
                return self._start(self.for_gpus.popleft(), request)
        request = placement.request("cpu")
        if request.cpus > cores:
            return None
        if self.for_cores:
            return self._start(self.for_cores.popleft(), request)
        spare = next((index for index in self.for_gpus if self.wishes[index] == "gpu"), None)
        if spare is not None:
            self.for_gpus.remove(spare)
            return self._start(spare, request)
        return None

    def finish(self, index: int) -> None:
        self.running.pop(index, None)

    def _start(self, index: int, request: Request) -> tuple[int, Request]:
        self.running[index] = request
        return index, request
