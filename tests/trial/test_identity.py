"""Trial ids, data hashes and error text: what rows are matched by and published with."""

from dataclasses import replace

import pytest
import torch

from benchbench import Protocol, Series
from benchbench.trial import failures
from benchbench.trial.data_hash import data_hash
from benchbench.trial.identity import Trial

TRIAL = Trial("task", "method", "final", 0, {"rate": 0.5}, Protocol(), 1, "aa", "bb", "auto")


def test_ids_and_seeds_are_those_under_which_results_were_published():
    published = ("edfa2cd7c45fff8f146d05b7", 2814176369094377064, 9184381758238269572)
    assert published == (TRIAL.id, TRIAL.data_seed, TRIAL.method_seed)


@pytest.mark.parametrize(
    "change",
    [
        {"task": "other"},
        {"method": "other"},
        {"phase": "search"},
        {"repeat": 1},
        {"config": {"rate": 0.25}},
        {"protocol": Protocol(quick=True)},
        {"seed": 2},
        {"task_fingerprint": "cc"},
        {"method_fingerprint": "cc"},
    ],
)
def test_all_that_decides_a_result_changes_the_id(change):
    assert replace(TRIAL, **change).id != TRIAL.id


def test_a_grid_point_keeps_its_id_when_it_moves_in_the_grid():
    assert replace(TRIAL, phase="search", repeat=3).id == replace(TRIAL, phase="search").id


def test_the_data_hash_ignores_the_last_bit_and_notices_real_changes():
    hashes = set()
    for seed in range(1, 31):
        y, x, noise = torch.randn(3, 100, 51, 2, generator=torch.Generator().manual_seed(seed))
        original = data_hash([Series(y, x)])
        assert data_hash([Series(y.nextafter(noise), x.nextafter(-noise))]) == original
        gap = y.clone()
        gap[3, 4, 0] = torch.nan
        others = [Series(y + 0.1 * noise, x), Series(y, 2 * x), Series(gap, x), Series(x, y)]
        others.append(Series(y, x, torch.full((100,), 50)))
        hashes |= {original, *(data_hash([other]) for other in others)}
    assert len(hashes) == 30 * 6


@pytest.mark.parametrize(
    ("text", "published"),
    [
        ("cannot open /srv/some/place/data.csv today", "cannot open data.csv today"),
        ("No such file: '/srv/my own files/w.pt'", "No such file: 'w.pt'"),
        (r"cannot open C:\Users\someone\w.pt", "cannot open w.pt"),
        ("cannot open /scratch", "cannot open scratch"),
        ("node7.example.org (node7) refused someone", "<host> (<host>) refused <user>"),
        ("1/2 of a/b/c, or x / y\n  in m/s", "1/2 of a/b/c, or x / y in m/s"),
    ],
)
def test_error_text_loses_paths_hosts_and_users_and_nothing_else(text, published, monkeypatch):
    monkeypatch.setattr(failures.socket, "gethostname", lambda: "node7.example.org")
    monkeypatch.setattr(failures.getpass, "getuser", lambda: "someone")
    assert failures.anonymous(text) == published
