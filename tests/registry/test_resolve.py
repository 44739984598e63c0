import pickle
import shutil
import subprocess
import sys
from dataclasses import dataclass

import pytest
import torch

from benchbench import Context, Estimate, InputError, Method, Protocol, Sample, Series, Task
from benchbench.registry import resolve_method, shipping
from benchbench.registry.resolve import resolve_task
from benchbench.runner.tasks import find_task

METHOD = """
from dataclasses import dataclass
from benchbench import Estimate, Method
from gains import GAIN

@dataclass
class Scale(Method):
    def filter(self, observations, context):
        import offsets
        return Estimate(GAIN * observations + offsets.OFFSET)
"""


@pytest.fixture(autouse=True)
def forget_shipped_modules():
    yield
    for name in list(shipping.FINDER.modules):
        shipping.withdraw(name)


def write_method(folder, gain=2, offset=1, name="scale.py"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(METHOD)
    (folder / "gains.py").write_text(f"GAIN = {gain}\n")
    (folder / "offsets.py").write_text(f"OFFSET = {offset}\n")
    return f"{folder / name}:Scale"


def register(folder, package, name, target):
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[benchbench.methods]\n{name} = {target}\n")


def output(plugin):
    return plugin.load()().filter(torch.ones(1, 1, 1), Context()).mean.item()


def test_a_registered_task_is_one_plugin_however_it_is_named():
    from benchbench_tasks.paper import Markov

    plugins = [resolve_task(t) for t in ("markov", "benchbench_tasks.paper:Markov", Markov)]
    assert {(p.name, p.fingerprint) for p in plugins} == {("markov", plugins[0].fingerprint)}
    assert all(isinstance(p.load(), Markov) and not p.bundle for p in plugins)
    assert resolve_task("polya").fingerprint != plugins[0].fingerprint


def test_a_file_and_a_module_give_one_fingerprint(tmp_path, monkeypatch):
    from_file = resolve_method(write_method(tmp_path / "a", name="my method.v2.py"))
    write_method(tmp_path / "b")
    monkeypatch.chdir(tmp_path / "b")
    from_module = resolve_method("scale:Scale")
    assert (from_file.name, from_file.fingerprint) == ("Scale", from_module.fingerprint)


def test_an_edit_is_seen_without_restarting_python(tmp_path):
    before = resolve_method(write_method(tmp_path, offset=1))
    assert output(before) == 3
    after = resolve_method(write_method(tmp_path, offset=5))
    assert before.fingerprint != after.fingerprint
    assert [output(after), output(before), output(after)] == [7, 3, 7]


def test_two_plugins_keep_their_own_helpers_of_one_name(tmp_path):
    one = resolve_method(write_method(tmp_path / "one", gain=2, offset=1)).load()()
    other = resolve_method(write_method(tmp_path / "other", gain=20, offset=10)).load()()
    means = [each.filter(torch.ones(1, 1, 1), Context()).mean.item() for each in (one, other) * 2]
    assert means == [3, 30, 3, 30]


def test_a_file_may_use_numba(tmp_path):
    (tmp_path / "compiled.py").write_text(
        "import numba\nfrom benchbench import Estimate, Method\n"
        "@numba.njit\ndef count(n):\n    return len(range(n))\n"
        "class Compiled(Method):\n    def filter(self, observations, context):\n"
        "        return Estimate(2 * observations + count(3))\n"
    )
    assert output(resolve_method(f"{tmp_path / 'compiled.py'}:Compiled")) == 5


def test_a_file_named_like_a_library_does_not_displace_it(tmp_path):
    for name in ("random", "torch"):
        real = sys.modules[name]
        assert output(resolve_method(write_method(tmp_path / name, name=f"{name}.py"))) == 3
        assert sys.modules[name] is real


@pytest.mark.parametrize("package", ["kit", "code"])
def test_a_file_in_a_package_may_use_relative_imports(tmp_path, package):
    spec = write_method(tmp_path / package)
    (tmp_path / package / "__init__.py").write_text("")
    relative = METHOD.replace("from gains", "from .gains").replace(
        " import offsets", " from . import offsets"
    )
    (tmp_path / package / "scale.py").write_text(relative)
    assert output(resolve_method(spec)) == 3


def test_unpackaged_methods_load_where_their_files_do_not_exist(tmp_path):
    """One script defines a class, pickles it and a file's class; another process loads both."""
    write_method(tmp_path / "home")
    (tmp_path / "home/script.py").write_text(
        METHOD + "import pickle\nfrom benchbench.registry import resolve_method\n"
        "plugins = [resolve_method(Scale), resolve_method('scale.py:Scale')]\n"
        "open('../sent', 'wb').write(pickle.dumps(plugins))\n"
    )
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path / "home", check=True)
    shutil.rmtree(tmp_path / "home")
    assert [output(p) for p in pickle.loads((tmp_path / "sent").read_bytes())] == [3, 3]


def notebook_class(gain=2, body="GAIN * observations", docstring="Scales."):
    cell = {"__name__": "__main__", "GAIN": gain, "Method": Method, "Estimate": Estimate}
    exec(
        "from dataclasses import dataclass\n@dataclass\nclass Cell(Method):\n"
        f"    {docstring!r}\n    size: int = 1\n"
        f"    def filter(self, observations, context):\n        return Estimate({body})\n",
        cell,
    )
    return cell["Cell"]


def test_a_notebook_class_is_fingerprinted_by_its_code_and_the_values_it_reads():
    def of(**changes):
        return resolve_method(notebook_class(**changes)).fingerprint

    assert of() == of(docstring="Reworded.")
    assert of(gain=torch.ones(2)) == of(gain=torch.ones(2))
    changed = [of(), of(gain=3), of(body="GAIN + observations")]
    changed += [of(gain=torch.ones(2)), of(gain=torch.zeros(2))]
    assert len(set(changed)) == 5


@dataclass
class Noise(Task):
    scale: float = 1.0

    def simulate(self, count, steps, generator):
        values = self.scale * torch.randn(count, steps, 1, generator=generator)
        return Sample(Series(values, values))


def test_a_task_instance_is_fingerprinted_with_its_values():
    one, same, other = (resolve_task(Noise(scale)).fingerprint for scale in (1.0, 1.0, 2.0))
    assert one == same != other


def test_a_data_file_travels_with_its_data(tmp_path):
    rows = [f"s{series},{series + step},{step}" for series in range(12) for step in range(6)]
    (tmp_path / "walk.csv").write_text("\n".join(["series_id,observation_1,state_1", *rows]))
    plugin = find_task(str(tmp_path / "walk.csv"))
    sent = pickle.dumps(plugin)
    (tmp_path / "walk.csv").unlink()
    here, there = (p.load().draw("test", 1, Protocol()) for p in (plugin, pickle.loads(sent)))
    assert torch.equal(here.series.observations, there.series.observations)
    assert plugin.fingerprint == plugin.load().fingerprint


@pytest.mark.parametrize(
    "text, spec, message",
    [
        ("", "lstn", "Did you mean 'lstm'"),
        ("", "absent.py:Scale", "absent.py: no such file"),
        ("", "mine.py", "mine.py:ClassName"),
        ("", "absent.module:Scale", "No module named 'absent'"),
        ("class Scale: pass", "mine.py:Scale", "not a subclass of benchbench.Method"),
        ("def broken(:", "mine.py:Scale", r"SyntaxError.*mine.py, line 1"),
        ("\nimport not_there", "mine.py:Scale", r"broken.*not_there.*mine.py, line 2"),
        ("raise SystemExit(0)", "mine.py:Scale", "broken: SystemExit"),
        ("import benchbench\nclass A(benchbench.Method): pass", "mine.py:A", "define `filter`"),
        ("import benchbench\nclass Ab(benchbench.Method): pass", "mine.py:A", "mean 'Ab'"),
    ],
)
def test_a_bad_method_is_refused_with_the_cause(tmp_path, monkeypatch, text, spec, message):
    (tmp_path / "mine.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        resolve_method(spec)


def test_a_misspelt_task_is_not_taken_for_a_file():
    with pytest.raises(InputError, match="Did you mean 'polya'"):
        find_task("poyla")
    with pytest.raises(InputError, match="walk.csv"):
        find_task("absent/walk.csv")


def test_two_plugins_with_one_name_are_refused_naming_both_packages(tmp_path, monkeypatch):
    register(tmp_path, "alpha", "twin", "alpha:A")
    register(tmp_path, "beta", "twin", "beta:B")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="alpha.*and beta"):
        resolve_method("twin")
    assert resolve_task("markov").name == "markov"


def test_a_worker_refuses_an_installed_plugin_that_differs_or_is_missing(tmp_path, monkeypatch):
    code = METHOD.replace("from gains import GAIN", "GAIN = 2")
    (tmp_path / "shelved.py").write_text(code)
    register(tmp_path, "shelved", "shelved", "shelved:Scale")
    monkeypatch.syspath_prepend(tmp_path)
    travelled = pickle.loads(pickle.dumps(resolve_method("shelved")))
    (tmp_path / "shelved.py").write_text(code.replace("GAIN = 2", "GAIN = 30"))
    with pytest.raises(InputError, match="not the source that the run started with"):
        travelled.load()
    del sys.modules["shelved"]
    (tmp_path / "shelved.py").unlink()
    with pytest.raises(InputError, match="'shelved'.*not installed on the machine"):
        travelled.load()
