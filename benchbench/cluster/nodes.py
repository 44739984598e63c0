"""Ask a cluster's nodes whether they can run the trials."""

from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from benchbench.cluster.placement import Placement, Resources
from benchbench.errors import InputError


def alive() -> list[dict[str, Any]]:
    """Describe the nodes that are up."""
    return [node for node in ray.nodes() if node["Alive"]]


def resources(try_gpus: bool) -> list[Resources]:
    """List each node's resources. With `try_gpus`, only the GPUs that torch can use count."""

    def count() -> int:
        from benchbench.trial.devices import usable_gpus

        return len(usable_gpus()[0])

    ask = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(count)
    found = {node["NodeID"]: dict(node["Resources"]) for node in alive()}
    asked = {
        name: ask.options(scheduling_strategy=NodeAffinitySchedulingStrategy(name, False)).remote()
        for name, own in found.items()
        if try_gpus and own.get("GPU")
    }
    for name, answer in asked.items():
        try:
            found[name]["GPU"] = min(found[name]["GPU"], ray.get(answer))
        except RayError:
            found[name]["GPU"] = 0
    return list(found.values())


def check_plugins(placement: Placement, plugins: Any) -> None:
    """Load every plug-in on every node that could get a trial, and name the first that fails."""

    # Defined here, it travels by value, and so can answer from a node that lacks benchbench.
    def complaint(pickles: dict[str, bytes]) -> str | None:
        import pickle

        for name, content in pickles.items():
            try:
                pickle.loads(content).load()
            except Exception as error:
                return f"cannot load {name}: {str(error).rstrip('.')}"
        return None

    ask = ray.remote(num_cpus=0, max_retries=0)(complaint)
    asked = {}
    for node in alive():
        if placement.fits(node["Resources"]):
            there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            asked[ask.options(scheduling_strategy=there).remote(plugins)] = node
    while asked:
        (answer,), _ = ray.wait(list(asked))
        node = asked.pop(answer)
        try:
            problem = ray.get(answer)
        except RayError:
            continue  # The node left or the plug-in crashed it: the trials will show which.
        if problem:
            raise InputError(
                f"the node at {node['NodeManagerAddress']} {problem}. "
                "Install the same packages on every node."
            )
