"""The commands and code of the README and the walk-throughs, as a reader would run them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import benchbench

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCKS = re.compile(r"^```(sh|python|toml)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# Training and searches are cut short, and the suite is narrowed to $TASKS.
PRELUDE = """
set -e
make() { command make -C "$ROOT" --dry-run "$@"; }
pip() { "$PYTHON" -m pip "$@" --no-deps --no-build-isolation --no-index --no-cache-dir; }
benchbench() {
  case "$*" in
    fit*) set -- "$@" --quick ;;
    *--sweep*) set -- "$@" --no-search --repeats 1 --workers 0 $TASKS ;;
    *--vary*) set -- "$@" --quick --no-search --repeats 2 --workers 0 ;;
    run*) set -- "$@" --quick --no-search --repeats 1 ;;
  esac
  "$PYTHON" -m benchbench "$@"
}
"""


def follow(page, folder, python=sys.executable, tasks=()):
    """Run each block in turn. One that starts with a file's name is saved as that file."""
    environment = os.environ | {"PYTHON": str(python), "ROOT": str(ROOT)}
    environment["TASKS"] = " ".join(f"--task={task}" for task in tasks)
    said = ""
    for language, code in BLOCKS.findall((ROOT / page).read_text("utf-8")):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", code):
            (folder / named[1]).write_text(code)
            continue
        words = ["bash", "-c", PRELUDE + code] if language == "sh" else [python, "-c", code]
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stdout + done.stderr
        said += done.stdout
    return said


def test_the_readme_runs(tmp_path):
    """This is the one run through Ray in `make test`."""
    assert "benchbench run --sweep quick" in follow("README.md", tmp_path)
    assert "rlpf_lambda" in (tmp_path / "results/README.md").read_text("utf-8")


@pytest.mark.slow
def test_a_sensor_log_becomes_a_running_filter(tmp_path):
    said = follow("docs/first-filter.md", tmp_path)
    assert len(re.findall(r"^[\d.]+, from [\d.]+ to [\d.]+$", said, re.MULTILINE)) == 3
    log, estimates = (pd.read_csv(tmp_path / name) for name in ("later.csv", "estimates.csv"))
    assert ((estimates["state_1"] - log["state_1 (degC)"]) ** 2).mean() < 2.25 / 4


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_equations_and_a_log_with_no_truth_become_a_c_program(tmp_path):
    said = follow("docs/first-physics.md", tmp_path)
    for name, true in ("wheel_scale", 1.05), ("gyro_bias", 0.02):
        found, error = map(float, re.search(rf"{name} = (\S+) ± (\S+)", said).groups())
        assert abs(found - true) < 3 * error < 0.02
    log = pd.read_csv(tmp_path / "car.csv").query("series_id == 'drive-1'")
    expected = benchbench.filter_file(benchbench.load_model(tmp_path / "car.model"), log)
    track = np.loadtxt(tmp_path / "track.csv", delimiter=",")
    np.testing.assert_allclose(track[:, :3], expected[["east", "north", "heading"]], atol=1e-3)


@pytest.mark.slow
def test_a_new_method_gets_a_rank_curves_and_a_replay(wheel, install, tmp_path):
    tasks = ["markov", "polya"]
    if os.environ.get("BENCHBENCH_DATA"):
        tasks.append("gait")  # never a sealed task
    python = install(wheel, tmp_path / "env").with_name("python")
    follow("docs/first-rank.md", tmp_path, python, tasks)
    page = (tmp_path / "results/tasks/polya.md").read_text("utf-8")
    assert re.search(r"^\| \d+ \| ridge \|", page, re.MULTILINE) and "rlpf_lambda" in page
    assert "polya: every pair" in page, "the page has no room for a newcomer"
    pairs = pd.read_csv(tmp_path / "results/overall_pairs.csv").query("scope == 'all'")
    (pair,) = pairs.query("method_a == 'auto' and method_b == 'ridge'").itertuples()
    assert pair.tasks == len(tasks) and pair.ratio < 1

    curves = pd.read_csv(tmp_path / "paper/curves.csv")
    assert curves.groupby("key").size().to_dict() == {"task.noise": 6}
    assert r"\textbf" in (tmp_path / "paper/table.tex").read_text()
    assert (tmp_path / "paper/plots/curve-markov-task_noise-quick.pdf").exists()
    assert "No score moved" in follow("docs/experiments.md", tmp_path, python)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
