"""The product, installed outside the checkout from a wheel and from a git URL."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ["benchbench", "methods", "tasks", "sweeps", "leaderboard", "tests"]
FILES = ["pyproject.toml", "setup.py", "README.md", "LICENSE"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
RUN = ["run", "--sweep=quick", "--task=polya", "--method=rspf", "--backend=torch"]


def call(*words, cwd):
    result = subprocess.run([*map(str, words)], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(requirement, folder):
    """Install into a new environment that borrows this one's dependencies, but not the checkout."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/python*/site-packages")
    # A folder named in a .pth file is importable, but its own .pth files are not followed.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    call(python, "-m", "pip", "install", "--ignore-installed", *OFFLINE, requirement, cwd=folder)
    where = call(python, "-c", "import benchbench; print(benchbench.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(site)
    return folder / "bin" / "benchbench"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, folder)
    (folder / "leaderboard" / "trials").mkdir(exist_ok=True)
    (folder / "leaderboard" / "trials" / "extra.parquet").touch()
    call("git", "init", "-q", cwd=folder)
    call("git", "add", ".", cwd=folder)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    call("git", *author, "-c", "commit.gpgsign=false", "commit", "-qm", "Copy", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, clone, cwd=folder)
    return next(folder.glob("*.whl"))


def test_the_wheel_has_three_packages_with_the_sweeps_and_published_rows_inside(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    tops = {name.split("/")[0] for name in names if ".dist-info" not in name}
    assert tops == {"benchbench", "benchbench_methods", "benchbench_tasks"}
    shipped = ["sweeps/paper.toml", "sweeps/quick.toml", "published/trials/extra.parquet"]
    assert {f"benchbench/{name}" for name in [*shipped, "py.typed"]} <= set(names)


def test_a_git_install_runs_and_a_wheel_install_resumes_from_its_rows(clone, wheel, tmp_path):
    from_git = install(f"git+{clone.as_uri()}", tmp_path / "git")
    call(from_git, *RUN, "--seed=1", "--repeats=1", "--workers=1", cwd=tmp_path)
    commit = call("git", "rev-parse", "HEAD", cwd=clone).strip()
    assert pd.read_parquet(tmp_path / "results" / "trials").git_commit.tolist() == [commit]

    from_wheel = install(wheel, tmp_path / "wheel")
    out = call(from_wheel, *RUN, "--seed=1", "--repeats=2", "--workers=1", cwd=tmp_path)
    assert "Trials to run: 1." in out
    assert pd.read_parquet(tmp_path / "results" / "trials").status.tolist() == ["ok", "ok"]
