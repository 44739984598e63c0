import subprocess
import sys

import pytest

import benchbench
from benchbench.cli import main
from benchbench.registry import probing, resolve_method
from benchbench.registry.isolation import IsolatedError, call_isolated
from benchbench.registry.resolve import resolve_task

SOUND = '''
from benchbench import Method
class Plugin(Method):
    """Says hello."""
    def filter(self, observations, context): ...
print("noise on standard output")
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path / "site")

    def write(package, code, name=None):
        info = tmp_path / f"site/{package}-1.0.dist-info"
        info.mkdir(parents=True, exist_ok=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        point = f"[benchbench.methods]\n{name or package} = {package}:Plugin\n"
        (info / "entry_points.txt").write_text(point)
        (tmp_path / f"site/{package}.py").write_text(code)

    return write


def listed(**options):
    return {plugin.package: plugin for plugin in benchbench.list_plugins(**options)}


def test_listing_the_built_ins_imports_no_torch_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    code = (
        "import sys; from benchbench.cli import main; main(['list']);"
        "assert not {'torch', 'ray', 'pandas', 'numpy'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout
    assert b"polya" in printed and not list(tmp_path.iterdir())


def test_what_is_read_from_a_built_ins_source_is_what_importing_it_shows():
    for plugin in benchbench.list_plugins():
        if plugin.package == "benchbench-filters":
            assert plugin.broken is None
            resolve = resolve_method if plugin.kind == "method" else resolve_task
            loaded = resolve(plugin.name).load()
            assert plugin.oracle == bool(getattr(loaded, "needs", ()))
            assert plugin.summary == loaded.__doc__.splitlines()[0]


def test_broken_plugins_are_listed_with_their_reasons_and_harm_no_other(install, capsys):
    install("sound", SOUND)
    install("needy", "import not_there")
    install("crashing", "import os; os.kill(os.getpid(), 9)")
    install("leaving", "import os; os._exit(0)")
    install("asking", "input()")
    assert main(["list"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert lines["sound"].endswith("Says hello.") and "noise" not in lines
    assert "broken: ModuleNotFoundError: No module named 'not_there'" in lines["needy"]
    assert "broken: its import ended the process (Killed" in lines["crashing"]
    assert "broken: its import ended the process (exit code 0)" in lines["leaving"]
    assert "broken: EOFError" in lines["asking"]
    assert resolve_task("markov").name == "markov"


def test_one_method_is_listed_with_its_defaults_and_its_grid(install, capsys):
    install("sound", SOUND)
    assert main(["list", "linear"]) == 0 and main(["list", "sound"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "lags 8 2, 8, 32, 64 penalty" in said and said.endswith("sound has no hyperparameters.")
    assert main(["list", "lineer"]) == 2 and "'linear'" in capsys.readouterr().err


def test_an_import_that_hangs_is_ended(install):
    install("hanging", "import time; time.sleep(600)")
    assert listed(timeout=0.5)["hanging"].broken == "its import did not finish in 0.5 seconds"


def test_a_plugin_is_imported_again_only_after_a_change(install, tmp_path, monkeypatch):
    calls = []

    def counted(*arguments, **options):
        calls.append(arguments)
        return call_isolated(*arguments, **options)

    monkeypatch.setattr(probing, "call_isolated", counted)
    install("mine", "import my_helper")
    assert "my_helper" in listed()["mine"].broken == listed()["mine"].broken and len(calls) == 1
    for text in ("first", "the second"):
        (tmp_path / "site/my_helper.py").write_text(f"raise ValueError({text!r})")
        assert text in listed()["mine"].broken
    listed(refresh=True)
    assert len(calls) == 4
    (cache,) = (tmp_path / "cache/benchbench").iterdir()
    cache.write_text("[1")
    assert "the second" in listed()["mine"].broken


def test_a_name_that_two_packages_register_is_listed_as_broken_in_both(install):
    install("alpha", "", name="twin")
    install("beta", "", name="twin")
    plugins = listed()
    assert plugins["alpha"].broken == plugins["beta"].broken
    assert "alpha (alpha:Plugin) and beta (beta:Plugin)" in plugins["alpha"].broken


def test_an_isolated_call_returns_its_result_or_says_what_it_raised():
    assert call_isolated(divmod, 7, 2) == (3, 1)
    with pytest.raises(IsolatedError, match="raised ZeroDivisionError"):
        call_isolated(divmod, 7, 0)
