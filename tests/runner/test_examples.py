"""The plug-ins under examples/, each through a whole trial."""

from pathlib import Path

import pytest

import benchbench
from benchbench import Protocol
from benchbench_tasks.paper import Polya

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = Protocol(100, 20, 20, steps=15, particles=32, test_particles=64, batch_size=20, quick=True)


@pytest.mark.parametrize(
    ("spec", "backend"),
    [
        ("own_switching.py:GRUFilter", "torch"),
        ("pydpf_filter.py:LinearDPF", "torch"),
        ("filterpy_imm.py:FilterpyIMM", "filterpy"),
    ],
)
def test_an_example_is_short_and_beats_guessing_the_mean(spec, backend, inline):
    assert len((EXAMPLES / spec.partition(":")[0]).read_text().splitlines()) < 60
    options = {"protocol": SMALL, "search": False, "repeats": 1, "seed": 1}
    (row,) = benchbench.run("polya", str(EXAMPLES / spec), **options).itertuples()
    assert (row.status, row.backend) == ("ok", backend), row.error
    task = Polya()
    assert row.test_mse < task.draw("test", inline[0].data_seed, SMALL).series.states.var()
