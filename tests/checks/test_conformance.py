from dataclasses import dataclass

import numpy as np
import pytest
import torch

import benchbench
from benchbench import Estimate, InputError, Method, Sample, Series, Task
from benchbench.cli import main


@dataclass
class Sound(Method):
    gain: float = 1.0
    grid = {"gain": [0.5, 1.0, 2.0]}

    def fit(self, train, validation, context):
        self.weights = torch.randn(train.observations.shape[-1], train.states.shape[-1])

    def filter(self, observations, context):
        return Estimate(self.bend(self.gain * observations @ self.weights))

    def bend(self, mean):
        return mean


class Flat(Sound):
    def bend(self, mean):
        return mean[..., 0]


class Logarithm(Sound):
    def bend(self, mean):
        return mean.log()


class Unseeded(Sound):
    def bend(self, mean):
        return mean + np.random.default_rng().normal()


class Centred(Sound):
    def bend(self, mean):
        return mean - mean.mean(1, keepdim=True)


class FixedLength(Sound):
    def bend(self, mean):
        return mean + torch.zeros(14, 1)


class Scalar(Sound):
    def fit(self, train, validation, context):
        self.weights = torch.ones(1, 1)


class Raising(Sound):
    def fit(self, train, validation, context):
        raise KeyError("oops")


class GapBlind(Sound):
    accepts_gaps = True


class Misspelt(Sound):
    grid = {"gian": [1.0]}


class Undecorated(Sound):
    gain: float = 2.0


@dataclass
class RefusesAPoint(Sound):
    def __post_init__(self):
        if self.gain == 2:
            raise ValueError("too large")


class DivergesAtAPoint(Sound):
    def bend(self, mean):
        return mean / (self.gain - 2)


class Oracle(Sound):
    needs = ("switching",)

    def bend(self, mean):
        return mean

    def fit(self, train, validation, context):
        assert context.true_switching.regimes > 1 and context.true_regime_models is None
        super().fit(train, validation, context)


class Noise(Task):
    def simulate(self, count, steps, generator):
        values = self.values(count, steps, generator)
        return Sample(Series(values, values))

    def values(self, count, steps, generator):
        return torch.randn(count, steps, 2, generator=generator)


class Doubles(Noise):
    def values(self, count, steps, generator):
        return super().values(count, steps, generator).double()


class GlobalDraws(Noise):
    def values(self, count, steps, generator):
        return torch.randn(count, steps, 2)


class Leaky(Noise):
    def draw(self, split, seed, protocol):
        return self.simulate(5, protocol.steps, torch.Generator().manual_seed(seed))


class OneLength(Noise):
    def values(self, count, steps, generator):
        return super().values(count, 14, generator)


class Numbered(Noise):
    version = 2


@pytest.mark.parametrize("plugin", [Sound, Oracle, Noise, Noise(), "markov", "polya"])
def test_a_sound_plugin_passes_every_check(plugin):
    report = benchbench.check(plugin)
    assert {finding.status for finding in report.findings} == {"ok"}, str(report)


@pytest.mark.parametrize(
    "plugin, check, problem",
    [
        (Flat, "shapes", "must have shape [6, 14, 1]"),
        (Logarithm, "finite", "NaN"),
        (Unseeded, "same seed", "differ"),
        (Centred, "causal", "later observations"),
        (FixedLength, "lengths", "3 series of 5 steps"),
        (Scalar, "dimensions", "2 state and 3 observation"),
        (Raising, "fits", "KeyError: 'oops' (test_conformance.py, line"),
        (GapBlind, "missing", "NaN"),
        (Misspelt, "builds", "Did you mean 'gain'"),
        (Undecorated, "declared", "@dataclass"),
        (RefusesAPoint, "builds", "gain=2.0: too large"),
        (DivergesAtAPoint, "trains", "gain=2.0"),
        (Doubles, "shapes", "float64"),
        (GlobalDraws, "same seed", "differ"),
        (Leaky, "splits", "share a series"),
        (OneLength, "lengths", "made 3 of 14"),
        (Numbered, "version", "not text"),
    ],
)
def test_each_fault_fails_its_own_check_and_says_how_to_mend_it(plugin, check, problem):
    report = benchbench.check(plugin)
    (failed,) = (finding for finding in report.findings if finding.status == "failed")
    assert check in failed.check and problem in failed.problem
    assert not report.ok and f"To mend it: {failed.advice}" in str(report)


def test_the_command_exits_with_0_1_or_2(capsys):
    specs = [f"{__file__}:Noise", f"{__file__}:Centred", "polia"]
    assert [main(["check", spec]) for spec in specs] == [0, 1, 2]
    printed = capsys.readouterr()
    assert "FAILED  is causal" in printed.out and "Did you mean 'polya'" in printed.err


def test_what_is_neither_a_method_nor_a_task_is_refused():
    with pytest.raises(InputError, match="benchbench.Method or benchbench.Task"):
        benchbench.check(dict)
