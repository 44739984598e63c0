import os
import subprocess
import sys

import pandas as pd
import pytest

import benchbench
from benchbench import InputError
from benchbench.cli import main

ZERO = """
from benchbench import Estimate, Method

class Zero(Method):
    def filter(self, observations, context):
        return Estimate(0 * observations)
"""


@pytest.mark.parametrize(
    "name", ["", "1st", "../up", "a b", 'q"uote', "é", "a\n", "x" * 61, "lstm"]
)
def test_an_unusable_name_is_refused_and_nothing_is_written(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="name"):
        benchbench.new("method", name)
    assert not list(tmp_path.iterdir())


def test_a_folder_with_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "README.md").write_text("mine")
    for out in (tmp_path, tmp_path / "README.md", tmp_path / "README.md/below"):
        assert main(["new", "task", "waves", "--out", str(out)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "not an empty folder" in capsys.readouterr().err


@pytest.mark.parametrize("name, cls", [("class", "ClassMethod"), ("My-Method", "MyMethod")])
def test_a_keyword_or_hyphen_in_the_name_still_gives_working_code(tmp_path, name, cls):
    (source,) = benchbench.new("method", name, tmp_path).glob("*/__init__.py")
    assert benchbench.check(f"{source}:{cls}").ok


@pytest.mark.slow
def test_generated_plugins_install_run_rank_and_go_stale_when_edited(tmp_path):
    site = tmp_path / "site"
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def python(*words):
        done = subprocess.run(
            [sys.executable, "-m", *words],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def run(flags):
        python("benchbench", "run", "--quick", "--repeats", "2", "--workers", "0", *flags.split())
        rows = pd.read_parquet(tmp_path / "results/trials")
        assert set(rows["status"]) == {"ok"}
        return rows[rows["phase"] == "final"]

    python("benchbench", "new", "method", "ridge")
    python("benchbench", "new", "task", "tides")
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    python("pip", "install", *offline, "--target", str(site), "./ridge", "./tides")
    assert "2 passed" in python("pytest", "-p", "no:cacheprovider", "ridge", "tides")
    listing = python("benchbench", "list")
    assert "benchbench-ridge-method" in listing and "benchbench-tides-task" in listing
    assert not [line for line in listing.splitlines() if "ridge" in line and "broken" in line]

    # The installed method gains a helper, as it would in an editable install.
    with open(site / "ridge_method/__init__.py", "a") as source:
        source.write("from ridge_method.helper import SCALE\nRidgeMethod.scale = SCALE\n")
    (site / "ridge_method/helper.py").write_text("SCALE = 1\n")
    (tmp_path / "zero.py").write_text(ZERO)
    first = run("--task tides --method zero.py:Zero --method ridge")
    errors = first.groupby("method")["test_mse"].mean()
    assert errors["ridge"] < errors["Zero"] / 2
    python("benchbench", "leaderboard", "--out", "board")
    board = (tmp_path / "board/README.md").read_text("utf-8")
    assert "ridge" in board and "Zero" in board

    (tmp_path / "zero.py").write_text(ZERO + "# A comment makes no row stale.\n")
    (site / "ridge_method/helper.py").write_text("SCALE = 20\n")
    second = run("--method ridge --method zero.py:Zero --task tides")
    assert second.groupby("method").size().to_dict() == {"Zero": 2, "ridge": 4}
    assert set(first["finished_at"]) < set(second["finished_at"])


@pytest.mark.parametrize("folder", ["ridge", "elsewhere"])
def test_a_package_that_is_not_installed_is_pointed_out(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    benchbench.new("method", "ridge", folder)
    for call in (benchbench.check, lambda name: benchbench.run("polya", name)):
        with pytest.raises(benchbench.InputError, match=f"pip install -e ./{folder}$"):
            call("ridge")
