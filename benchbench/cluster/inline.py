"""`--workers 0`: the trials run in the user's own process, and Ray is never imported."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

from benchbench.cluster.execution import Execution
from benchbench.cluster.messages import Finished, Progress
from benchbench.cluster.placement import Placement, Wish, place
from benchbench.cluster.session import Session
from benchbench.trial.outcome import Outcome


def open_session(execution: Execution) -> Session:
    """Make the kind of session that `execution` asks for."""
    return InlineSession(execution) if execution.workers == 0 else Session(execution)


class InlineSession(Session):
    """Nothing is pickled: a class that is unpickled where it was defined is rebuilt in place."""

    def start(self) -> Placement:
        if self.placement is None:
            self.placement = place([{"CPU": 1, "GPU": len(self._gpus)}], self.execution)
        return self.placement

    def run(
        self,
        trials: Sequence[Any],
        wishes: list[Wish],
        listen: Callable[[Progress], None] = lambda progress: None,
    ) -> Iterator[Finished]:
        # Imported only now, since Ray's driver imports this package and needs no torch.
        from benchbench.trial.watching import Watcher

        def relay(seen: Watcher) -> None:
            listen(Progress(index, seen.fraction, seen.compiling))

        for index, (trial, wish) in enumerate(zip(trials, wishes, strict=True)):
            yield Finished(index, self.run_one(trial, wish, Watcher(relay)))

    def run_one(self, trial: Any, wish: Wish, watcher: Any) -> Outcome:
        """Run one trial under the eyes of a `Watcher`."""
        import torch

        from benchbench.trial.executor import execute
        from benchbench.trial.settings import as_in_a_worker

        on_gpu = self.start().request(wish).gpus > 0
        device = torch.device("cuda", self._gpus[0]) if on_gpu else torch.device("cpu")
        task, method = self.plugins[trial.task_key], self.plugins[trial.method_key]
        with as_in_a_worker():
            return execute(lambda: (trial, copy(task.load()), method.load()), device, watcher, True)
