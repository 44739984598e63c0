from dataclasses import asdict

import numpy as np
import pytest

from benchbench import Protocol
from benchbench.report.document import Table, text_of
from benchbench.report.paper import PAPER
from benchbench.report.replication import beside_the_paper

WOBBLE = np.linspace(-1, 1, 20)


def polya(make, method, mean, wobble=0.01, **columns):
    return make.rows(method, (mean + wobble * WOBBLE).tolist(), task="polya", **columns)


def table(make, rows, caption):
    tables = [block for block in beside_the_paper(make.boards(rows)) if isinstance(block, Table)]
    found = next(table for table in tables if table.caption.startswith(caption))
    return [[text_of(cell) for cell in row.values()] for row in found.rows]


def verdicts(make, rows):
    return [row[1] for row in table(make, rows, "The paper's claims")]


def test_the_default_protocol_is_the_papers():
    assert asdict(Protocol()) == PAPER.protocol | {"quick": False}


def test_the_papers_tables_stand_beside_ours_and_mark_new_methods(make):
    rows = polya(make, "lstm", 0.5, epoch_seconds=0.2) + polya(make, "mine", 0.4)[:17]
    errors = table(make, rows, "Table I:")
    assert ["lstm", "0.500 ± 0.006", "0.655 ± 0.027"] in errors
    assert ["mine (not from the paper)", "0.398 ± 0.005 (17/20 repeats)", "–"] in errors
    assert ["lstm", "0.2", "0.0145", "0.5", "0.000792", ""] in table(make, rows, "Table II:")


@pytest.mark.parametrize(
    "change",
    [{"protocol": {"quick": True}}, {"protocol": {"steps": 20}}, {"resplit": True}],
    ids=str,
)
def test_the_papers_figures_are_not_shown_beside_another_protocol(make, change):
    assert "0.655" not in make.markdown(polya(make, "lstm", 0.5, **change))


def test_a_claim_holds_only_if_all_its_comparisons_do(make):
    means = {"rlpf_lambda": 0.5, "rlpf_mse": 0.7, "rsdbpf_lambda": 0.48, "rsdbpf_mse": 0.9}
    rows = [row for method, mean in means.items() for row in polya(make, method, mean)]
    assert verdicts(make, rows + polya(make, "dbpf", 2)) == ["holds", "undecided", "holds"]
    assert verdicts(make, rows + polya(make, "lstm", 0.4))[1] == "does not hold"
    assert verdicts(make, rows[1:])[0] == "holds (so far)"
    rows[0]["status"] = "failed"
    assert verdicts(make, rows) == ["undecided"] * 3


@pytest.mark.parametrize(
    ("mean", "wobble", "verdict"),
    [(0.54, 0.02, "holds"), (0.54, 0.3, "undecided"), (0.56, 0.02, "does not hold")],
)
def test_about_as_well_needs_an_interval_inside_the_margin(make, mean, wobble, verdict):
    rows = polya(make, "rlpf_mse", 0.7) + polya(make, "rsdbpf_mse", 0.7)
    rows += polya(make, "rlpf_lambda", mean, wobble) + polya(make, "rsdbpf_lambda", 0.5)
    assert verdicts(make, rows)[2] == verdict


@pytest.mark.parametrize(
    ("method", "mean", "target", "outcome"),
    [
        # 0.655 + 2 * 0.027 / sqrt(20) = 0.66707
        ("lstm", 0.667, "≤ 0.667", "met"),
        ("lstm", 0.668, "≤ 0.667", "missed"),
        # 2 * sqrt((0.012**2 + 0.00623**2) / 20) = 0.00605
        ("rspf", 0.419, "0.407 to 0.419", "met"),
        ("rspf", 0.420, "0.407 to 0.419", "missed"),
        ("rspf", 0.406, "0.407 to 0.419", "missed"),
    ],
)
def test_targets_are_two_standard_errors_from_the_paper(make, method, mean, target, outcome):
    (row,) = table(make, polya(make, method, mean), "Our mean")
    assert row[-2:] == [target, outcome]
