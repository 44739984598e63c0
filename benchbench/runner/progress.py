"""A bar on a terminal or in a notebook; in a log file, one line a trial."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from statistics import median_low
from typing import Self

from tqdm import tqdm

from benchbench.trial.identity import Trial
from benchbench.trial.outcome import Outcome

_FORMAT = "{percentage:3.0f}%|{bar:20}| {desc}"
_COMPILING = "Compiling kernels, which can take a minute or two. They are kept for later runs."
_NO_GPU = "warning: a worker was given a GPU that its torch cannot use, and used the CPU."
_NO_TERMINAL = "warning: a worker has no terminal, and passed a breakpoint(). Use --workers 0."

Kind = tuple[str, str]
"""A task and a method."""


class TimeLeft:
    """Trials differ a thousandfold, so each is expected to last as long as those of its kind did.

    A search often chooses its dearest point, so its times count only until a repeat is timed.
    Starting a worker and compiling happen once, and are no part of a trial's `seconds`.
    """

    def __init__(self) -> None:
        self.waiting: Counter[Kind] = Counter()
        self.slots = 1
        self._seconds: dict[Kind | str, list[float]] = defaultdict(list)
        self._repeat_seconds: dict[Kind, list[float]] = defaultdict(list)

    def finish(self, kind: Kind, outcome: Outcome, repeat: bool = False) -> None:
        self.waiting -= Counter([kind])
        if outcome.status == "ok" and outcome.seconds is not None:
            for key in (kind, kind[1]):
                self._seconds[key].append(outcome.seconds)
            if repeat:
                self._repeat_seconds[kind].append(outcome.seconds)

    def _times_like(self, kind: Kind) -> list[float]:
        return self._repeat_seconds[kind] or self._seconds[kind] or self._seconds[kind[1]]

    def __str__(self) -> str:
        known = {
            kind: median_low(seconds)
            for kind in self.waiting
            if (seconds := self._times_like(kind))
        }
        if not known:
            return ""
        timed = sum(self.waiting[kind] for kind in known)
        work = sum(self.waiting[kind] * each for kind, each in known.items())
        text = f"about {tqdm.format_interval(work / min(self.slots, timed))} left"
        untimed = self.waiting.total() - timed
        return f"{untimed} untimed trials and {text}" if untimed else text


class ProgressBar:
    """Counts finished trials, and the finished epochs of those that are running.

    Where trials are `inline`, a redrawn bar would cut into their output and a debugger's prompt.
    """

    def __init__(self, total: int, quiet: bool, inline: bool = False) -> None:
        self.total, self.quiet, self.inline = total, quiet, inline
        self.done, self.left = 0, TimeLeft()
        self.running: dict[str, float] = {}
        self.compiling: set[str] = set()
        self.said: set[str] = set()
        self.began = time.monotonic()
        self.live = not (quiet or inline) and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.bar = tqdm(total=total, disable=not self.live, bar_format=_FORMAT)

    def __enter__(self) -> Self:
        self._draw()
        return self

    def __exit__(self, *_: object) -> None:
        self._draw()
        self.bar.close()

    def expect(self, waiting: Mapping[Kind, int], slots: int) -> None:
        """Say how many trials of each kind are still to run, and how many run at once."""
        self.left.waiting, self.left.slots = +Counter(waiting), slots
        self.total = self.done + self.left.waiting.total()

    def advance(self, trial: Trial, fraction: float, compiling: bool = False) -> None:
        self.running[trial.id] = 0.9 * fraction  # scoring comes after the last epoch
        (self.compiling.add if compiling else self.compiling.discard)(trial.id)
        if compiling and not self.quiet:
            self._say_once(_COMPILING)
        self._draw()

    def finish(self, trial: Trial, outcome: Outcome) -> None:
        self.running.pop(trial.id, None)
        self.compiling.discard(trial.id)
        self.left.finish((trial.task, trial.method), outcome, trial.phase == "final")
        self.done += 1
        self._draw()
        if self.inline and outcome.traceback and not self.quiet:
            self._say_once(outcome.traceback.rstrip())
        step = "grid point" if trial.phase == "search" else "repeat"
        status, again = outcome.status, f", draw {trial.draw}" if trial.draw else ""
        news = f"{trial.method} on {trial.task}, {step} {trial.repeat}{again}: {status}"
        if status != "ok":
            news += f" ({outcome.error})"
        if self.live and status != "ok":
            self.bar.write(news, file=sys.stderr)
        elif not self.live and not self.quiet:
            meter = tqdm.format_meter(
                self._count, self.total, 0, prefix=self._label, ascii=True, bar_format=_FORMAT
            )
            print(meter, news, file=sys.stderr, flush=True)
        if outcome.gpu_was_unusable:
            self._say_once(_NO_GPU)
        if outcome.skipped_breakpoint:
            self._say_once(_NO_TERMINAL)

    def _say_once(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            self.bar.write(text, file=sys.stderr)

    @property
    def _count(self) -> float:
        return self.done + sum(self.running.values())

    @property
    def _label(self) -> str:
        gone = f"{tqdm.format_interval(time.monotonic() - self.began)} gone"
        ahead = "compiling kernels" if self.compiling else str(self.left)
        return f"{self.done}/{self.total} trials [{', '.join(filter(None, [gone, ahead]))}]"

    def _draw(self) -> None:
        if self.live:
            self.bar.total, self.bar.n = self.total, self._count
            self.bar.set_description_str(self._label)
