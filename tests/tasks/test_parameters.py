"""The simulated tasks' parameters, and that their defaults are the published tasks."""

import json
from pathlib import Path

import pytest
import torch

import benchbench
from benchbench import Protocol
from benchbench.registry.resolve import resolve_task
from benchbench.trial.data_hash import data_hash
from benchbench.trial.drawing import draw
from benchbench.trial.identity import Trial
from benchbench_tasks.paper import Markov, Polya
from benchbench_tasks.simulated.lorenz import Lorenz
from benchbench_tasks.simulated.radar import Radar

PUBLISHED = Path(__file__).parents[2] / "leaderboard"


def simulate(task, count=400, steps=50):
    return task.simulate(count, steps, torch.Generator().manual_seed(1))


@pytest.mark.parametrize("name", ["markov", "polya", "radar"])
def test_a_default_task_gives_the_data_of_the_published_rows(name):
    plugin = resolve_task(name)
    rows = benchbench.read_rows(PUBLISHED).query("task == @name and phase == 'final'")
    for row in rows.itertuples():
        sizes, codes = json.loads(row.protocol), (row.task_fingerprint, row.method_fingerprint)
        where = name, row.method, "final", row.repeat, json.loads(row.config), Protocol(**sizes)
        trial = Trial(*where, 0, *codes, "auto")
        assert trial.id == row.trial_id
    splits = [draw(plugin.load(), split, trial).series for split in ("train", "validation", "test")]
    assert data_hash(splits) == row.data_hash


def test_the_default_chain_is_the_papers_to_the_last_bit():
    row = torch.tensor([0.8, 0.15, *[1 / 120] * 6])
    assert torch.equal(Markov().true_model().switching.matrix[0], row)


@pytest.mark.parametrize("regimes", [2, 3, 12])
def test_markov_has_its_number_of_regimes_and_its_chance_of_staying(regimes):
    path = simulate(Markov(regimes=regimes, stay=0.4)).regimes
    stays = (path.diff() == 0).double()
    assert len(path.unique()) == regimes
    assert stays.mean() == pytest.approx(0.4, abs=4 * (0.24 / stays.numel()) ** 0.5)


@pytest.mark.parametrize("kind", [Markov, Polya])
def test_noise_is_the_variance_of_both_noises(kind):
    series = simulate(kind(noise=2.5, regimes=1)).series
    x, y = series.states, series.observations
    for noise in (x[:, 1:] + 0.1 * x[:, :-1], y + 0.1 * x.abs().sqrt()):
        assert noise.var() == pytest.approx(2.5, rel=4 * (2 / noise.numel()) ** 0.5)


@pytest.mark.parametrize(
    ("kind", "reading"), [(Radar, lambda x: x[..., :2].norm(dim=-1)), (Lorenz, lambda x: x[..., 0])]
)
def test_noise_multiplies_the_very_same_errors_of_the_readings(kind, reading):
    usual, noisy = (simulate(kind(noise=noise), 5).series for noise in (1.0, 3.0))
    errors = [series.observations[..., 0] - reading(series.states) for series in (usual, noisy)]
    assert torch.allclose(3 * errors[0], errors[1], atol=1e-3)
