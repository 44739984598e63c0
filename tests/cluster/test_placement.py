import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchbench import InputError
from benchbench.cluster.execution import Execution
from benchbench.cluster.placement import Dispatcher, Request, place

NODES = [{"CPU": 4, "GPU": 2}, {"CPU": 16}, {"GPU": 8}]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, Request(1, 1, 2)),
        ({"gpus_per_trial": 0.25}, Request(0.5, 0.25, 8)),
        ({"gpus_per_trial": 0.4}, Request(1, 0.4, 4)),
        ({"gpus_per_trial": 2}, Request(1, 2, 1)),
        ({"gpus_per_trial": 0}, Request(1, 0, 20)),
        ({"gpus_per_trial": 0, "workers": 3}, Request(1, 0, 3)),
        ({"backend": "fused"}, Request(1, 0, 20)),
    ],
)
def test_trials_fill_the_gpus_or_else_the_cores(options, expected):
    assert place(NODES, Execution(**options)).usual == expected


def test_gpus_on_a_node_with_no_cpu_meet_no_request():
    with pytest.raises(InputError, match="has 2 usable GPUs"):
        place(NODES, Execution(gpus_per_trial=4))


def started(dispatcher):
    return [(dispatcher.wishes[i], request.gpus) for i, request in iter(dispatcher.next, None)]


def test_filters_fill_the_cores_while_networks_share_the_gpu():
    placement = place([{"CPU": 32, "GPU": 1}], Execution())
    assert (
        started(Dispatcher(placement, ["cpu", "gpu"] * 50))
        == [("gpu", 0.25)] * 4 + [("cpu", 0)] * 28
    )
    assert started(Dispatcher(placement, [None] * 3 + ["cpu"])) == [(None, 1), ("cpu", 0)]
    limited = place([{"CPU": 32, "GPU": 1}], Execution(workers=16))
    assert len(started(Dispatcher(limited, ["cpu", "gpu"] * 50))) == 16


@given(
    st.integers(1, 9),
    st.integers(1, 3),
    st.lists(st.sampled_from(["cpu", "gpu", None])),
    st.randoms(),
)
def test_every_trial_runs_once_nothing_is_overbooked_and_no_core_idles(cores, gpus, wishes, random):
    dispatcher, seen = Dispatcher(place([{"CPU": cores, "GPU": gpus}], Execution()), wishes), []
    while True:
        seen += [index for index, _ in iter(dispatcher.next, None)]
        running = dispatcher.running
        used = sum(request.cpus for request in running.values())
        assert used <= cores and sum(request.gpus for request in running.values()) <= gpus
        assert all(request.gpus == 1 for index, request in running.items() if wishes[index] is None)
        waiting = {wish for index, wish in enumerate(wishes) if index not in seen}
        assert used > cores - 1 or waiting <= {None} or len(running) == dispatcher.placement.slots
        if not running:
            break
        dispatcher.finish(random.choice(list(running)))
    assert sorted(seen) == list(range(len(wishes)))
