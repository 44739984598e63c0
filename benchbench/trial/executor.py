"""Runs one trial after another in one process, keeping the plug-ins loaded between them."""

import io
import pickle
import traceback
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import torch

from benchbench.trial import provenance
from benchbench.trial.devices import repeatable, usable_gpus
from benchbench.trial.failures import reason
from benchbench.trial.identity import Trial
from benchbench.trial.measuring import measure
from benchbench.trial.outcome import Outcome

_LONGEST_LOG = 1_000_000


class Executor:
    """Turns pickled trials into outcomes, whatever their methods raise."""

    def __init__(self, plugins: dict[str, bytes], has_gpu: bool) -> None:
        self.pickles = plugins
        self.loaded: dict[str, Any] = {}
        self.device = torch.device("cuda" if has_gpu and usable_gpus()[0] else "cpu")
        self.has_gpu, self.fraction = has_gpu, 0.0
        """How much of the current trial's training is done."""

    def run(self, pickled_trial: bytes) -> Outcome:
        """Run one trial."""
        self.fraction = 0.0
        if self.device.type == "cuda":
            # This raises if an earlier trial broke the device, and Tune retries in a new worker.
            torch.cuda.synchronize()
            torch.cuda.empty_cache()
        outcome, log = Outcome(machine=provenance.describe_machine(self.device)), _Log()
        outcome.gpu_was_unusable = self.has_gpu and self.device.type == "cpu"
        try:
            with redirect_stdout(log), redirect_stderr(log):
                trial: Trial = pickle.loads(pickled_trial)
                task, method = self._load(trial.task_key), self._load(trial.method_key)
                self._clear()
                with repeatable(self.device):
                    measure(trial, task, method, self.device, outcome, self._advance)
        except BaseException as error:  # a method may call sys.exit
            outcome.status, outcome.error = "failed", reason(error)
            outcome.log = traceback.format_exc()
        outcome.log = log.getvalue() + outcome.log
        return outcome

    def _load(self, key: str) -> Any:
        if key not in self.loaded:
            self.loaded[key] = pickle.loads(self.pickles[key])
        # Loading again puts this plug-in's modules first, where another has some of the same name.
        return self.loaded[key].load()

    def _advance(self, fraction: float) -> None:
        self.fraction = fraction

    def _clear(self) -> None:
        """Undo the global settings that an earlier trial, or a plug-in's import, changed."""
        # Torch splits a long sum between its threads, which changes the last bits of the result.
        # With one thread always, scores cannot depend on --workers or on the number of cores.
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        torch.set_default_dtype(torch.float32)
        torch.set_default_device(None)
        torch.set_grad_enabled(True)
        torch.set_float32_matmul_precision("highest")


class _Log(io.StringIO):
    """Keeps the start of what a trial prints."""

    def write(self, text: str) -> int:
        super().write(text[: max(0, _LONGEST_LOG - self.tell())])
        return len(text)
