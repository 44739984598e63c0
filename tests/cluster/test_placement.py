import pytest

from benchbench import InputError
from benchbench.cluster.execution import Execution
from benchbench.cluster.placement import Placement, place

NODES = [{"CPU": 4, "GPU": 2}, {"CPU": 16}, {"GPU": 8}]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, Placement(1, 1, 2)),
        ({"gpus_per_trial": 0.25}, Placement(0.5, 0.25, 8)),
        ({"gpus_per_trial": 0.4}, Placement(1, 0.4, 4)),
        ({"gpus_per_trial": 2}, Placement(1, 2, 1)),
        ({"gpus_per_trial": 0}, Placement(1, 0, 20)),
        ({"gpus_per_trial": 0, "workers": 3}, Placement(1, 0, 3)),
        ({"backend": "fused"}, Placement(1, 0, 20)),
    ],
)
def test_trials_fill_the_gpus_or_else_the_cores(options, expected):
    assert place(NODES, Execution(**options)) == expected


def test_gpus_on_a_node_with_no_cpu_meet_no_request():
    with pytest.raises(InputError, match="has 2 usable GPUs"):
        place(NODES, Execution(gpus_per_trial=4))
