"""Methods and tasks that cost nothing, each with one habit. Workers get them as a loose file."""

import ctypes
import os
import random
import resource
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from benchbench import Estimate, Method, Sample, Series, Task

FITS = []


def note(name, text=""):
    Path(os.environ["TOY_NOTES"], name).write_text(text)


def notes(pattern):
    return list(Path(os.environ["TOY_NOTES"]).glob(pattern))


class Walk(Task):
    """A noisy random walk, with no true model to offer."""

    def simulate(self, count, steps, generator):
        moves, noise = torch.randn(2, count, steps, 1, generator=generator)
        return Sample(Series(moves.cumsum(1) + noise, moves.cumsum(1)))


class Echo(Method):
    """With TOY_PASSES set, a worker hangs after that many fits."""

    def fit(self, train, validation, context):
        FITS.append(context.seed)
        if len(FITS) > float(os.environ.get("TOY_PASSES", "inf")):
            note(f"waiting-{os.getpid()}")
            time.sleep(600)

    def filter(self, observations, context):
        return Estimate(mean=observations)


@dataclass
class Scale(Echo):
    gain: float = 0.5
    epochs: int = 3
    grid = {"gain": [0.0, -1.0, 1.0, 0.5]}
    quick = {"epochs": 2}

    def __post_init__(self):
        if self.epochs < 1:
            raise ValueError("epochs must be at least 1")

    def fit(self, train, validation, context):
        if self.gain < 0:
            raise ArithmeticError("the gain is negative")
        print("fitting with gain", self.gain)
        for epoch in range(self.epochs):
            context.report(epoch + 1, self.epochs)

    def filter(self, observations, context):
        variance = torch.ones_like(observations) if context.extras else None
        return Estimate(mean=self.gain * observations, variance=variance)


class Noisy(Echo):
    """Draws from every generator, and takes a sum long enough for torch to split among threads."""

    def fit(self, train, validation, context):
        super().fit(train, validation, context)
        self.shift = torch.randn(200_000).sum() / 1000 + np.random.rand() + random.random()

    def filter(self, observations, context):
        noise = torch.randn(observations.shape, generator=context.generator)
        return Estimate(mean=observations + 0.1 * noise + self.shift)


class Vandal(Echo):
    """Wrecks its inputs and torch's settings, but estimates as `Echo` does."""

    def fit(self, train, validation, context):
        super().fit(train, validation, context)
        for series in train, validation:
            series.states.zero_()
            series.observations.zero_()

    def filter(self, observations, context):
        mean = observations.clone()
        observations.zero_()
        torch.set_default_dtype(torch.float64)
        torch.set_num_threads(2)
        return Estimate(mean=mean)


class Oracle(Echo):
    needs = ("switching",)


class Peeker(Echo):
    def filter(self, observations, context):
        return Estimate(mean=(observations + observations.roll(-1, 1)) / 2)


class NotANumber(Echo):
    def filter(self, observations, context):
        return Estimate(mean=observations * torch.nan)


class WrongShape(Echo):
    def filter(self, observations, context):
        return Estimate(mean=observations[..., 0])


class Quitter(Echo):
    def fit(self, train, validation, context):
        sys.exit(3)


@dataclass
class Hopeless(Echo):
    size: int = 1
    grid = {"size": [1, 2]}

    def fit(self, train, validation, context):
        (Path.home() / "private" / f"weights{self.size}.pt").read_bytes()


class DiesTwice(Echo):
    """Exits once, and is once killed as the kernel kills a process that is out of memory."""

    def fit(self, train, validation, context):
        if not notes("exited"):
            note("exited")
            os._exit(1)
        if not notes("killed"):
            note("killed")
            os.kill(os.getpid(), signal.SIGKILL)


@dataclass
class Fragile(Echo):
    """One grid point segfaults, one hangs while it holds the GIL, and one works."""

    fate: str = "lives"
    grid = {"fate": ["segfaults", "hangs", "lives"]}

    def fit(self, train, validation, context):
        note(f"{self.fate}-{os.getpid()}", f"{Path.home()}\n{Path.cwd()}")
        if self.fate == "segfaults":
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            ctypes.string_at(0)
        if self.fate == "hangs":
            ctypes.PyDLL(None).sleep(600)


class Gathering(Echo):
    """Notes its GPU, and waits until four trials run at once."""

    def fit(self, train, validation, context):
        note(f"gpu-{os.getpid()}", os.environ["CUDA_VISIBLE_DEVICES"])
        while len(notes("gpu-*")) < 4:
            time.sleep(0.1)


class Stranded(Noisy):
    """On the node that is about to be lost, it waits for that."""

    def fit(self, train, validation, context):
        if "TOY_DOOMED" in os.environ:
            note("stranded")
            time.sleep(600)
        while "TOY_SURVIVOR" in os.environ and not notes("stranded"):
            time.sleep(0.1)
        super().fit(train, validation, context)


class Meeting(Echo):
    """Notes the GPU that it sees, and waits for a trial of the other kind."""

    wish = "cpu"

    def fastest_device(self, context):
        return self.wish

    def fit(self, train, validation, context):
        note(f"met-{self.wish}", os.environ["CUDA_VISIBLE_DEVICES"])
        while len(notes("met-*")) < 2:
            time.sleep(0.1)


class MeetingOnGPU(Meeting):
    wish = "gpu"
