from importlib.metadata import distribution

import pytest

import benchbench
from benchbench import InputError, Protocol
from benchbench.contracts.protocol import QUICK
from benchbench.registry.resolve import resolve_task
from benchbench.results.suite import WITH_PHYSICS
from benchbench.runner.plan import make_plan
from benchbench.runner.sweep import read_sweep

TEXT = '# café\ntasks = ["polya"]\nmethods = ["lstm"]\n[set.lstm]\nepochs = 2\n'


def test_the_shipped_sweeps_hold_every_built_in_task_and_method():
    entries = distribution("benchbench-filters").entry_points
    paper, quick, suite = map(read_sweep, ["paper", "quick", "suite"])
    assert {*suite.tasks, "lorenz"} == entries.select(group="benchbench.tasks").names
    physics = read_sweep("physics")
    methods = {*suite.methods, *paper.methods, *physics.methods}
    assert methods == entries.select(group="benchbench.methods").names
    offering = [task for task in suite.tasks if resolve_task(task).load().physics()]
    assert physics.tasks == offering == list(WITH_PHYSICS)
    assert quick.tasks == paper.tasks == ["markov", "polya"] and {*paper.methods} < {*quick.methods}
    plan = make_plan(suite, ["linear", "oracle"], {}, None, "auto")
    assert [p.repeats for p in plan.pairings] == [20] * 10 + [10] * 15
    assert len(plan.skipped) == 15
    assert (paper.protocol, paper.repeats, paper.seed, paper.grids) == (Protocol(), 20, 0, {})
    assert (quick.protocol, quick.repeats) == (QUICK, 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_sweep_reads_the_same_however_it_was_saved(encoding, tmp_path):
    pasted = TEXT.replace(" = ", "\xa0=\xa0")
    (tmp_path / "clean.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "saved.toml").write_text(pasted, encoding=encoding, newline="\r\n")
    assert read_sweep(tmp_path / "saved.toml") == read_sweep(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repeat = 3", "Did you mean 'repeats'"),
        ("repeats = 2.5", "repeats is 2.5"),
        ("quick = 'yes'", "true or false"),
        ("repeats = = 3", "not valid TOML.*line 3"),
        ("[protocol]\nparticle = 3", "Did you mean 'particles'"),
        ("[protocol]\nseed = 3", "seed goes above the first table"),
        ("[protocol]\nsteps = 0", "steps is 0"),
        ("[grid]\nepochs = [1]", r"under \[grid.METHOD\]"),
        ("[grid.lsmt]\nepochs = [1]", "Did you mean 'lstm'"),
        ("[grid.lstm]\nepoch = [1]", "Did you mean 'epochs'"),
        ("[grid.lstm]\nepochs = []", "a list of values"),
        ("[grid.lstm]\nepochs = 3", "a list of values"),
        ("[set.lstm]\nepochs = 'many'", "a whole number"),
    ],
)
def test_a_faulty_sweep_is_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "faulty.toml").write_text(f'tasks = ["polya"]\nmethods = ["lstm"]\n{text}\n')
    with pytest.raises(InputError, match=message):
        make_plan(read_sweep(tmp_path / "faulty.toml"), [], {}, None, "auto")


def test_flags_for_a_data_file_are_refused_when_no_task_is_one(tmp_path):
    with pytest.raises(InputError, match="do not apply to a simulated task"):
        benchbench.run("polya", "lstm", data=benchbench.DataOptions(window=10), results=tmp_path)
