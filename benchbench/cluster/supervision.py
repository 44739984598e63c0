"""Run a list of trials with Ray Tune, reporting each as it ends."""

import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.exceptions import RayActorError, RayTaskError
from ray.tune.experiment import Trial

from benchbench.cluster import nodes
from benchbench.cluster.messages import Finished, Progress, Start
from benchbench.cluster.placement import Placement
from benchbench.cluster.worker import Worker
from benchbench.errors import RunError
from benchbench.trial.outcome import Outcome

ATTEMPTS = 3
_STRANDED_SECONDS = 60
_NODE_CHECK_SECONDS = 5


def tune_trials(
    trials: list[bytes],
    plugins: Any,
    start: Start,
    placement: Placement,
    scratch: str,
    send: Callable[[object], None],
) -> None:
    """Run the pickled `trials`, starting them in order, and `send` the news of each."""
    # Tune keeps the order only among the trials that it has not yet begun to place.
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(placement.slots)
    may_grow = start.execution.address is not None and start.execution.workers is None
    worker = tune.with_parameters(
        Worker, trials=trials, plugins=[plugins], host=start.host, gpus=placement.gpus
    )
    tune.Tuner(
        tune.with_resources(worker, {"cpu": placement.cpus, "gpu": placement.gpus}),
        param_space={"index": tune.grid_search(list(range(len(trials))))},
        tune_config=tune.TuneConfig(
            reuse_actors=True, max_concurrent_trials=None if may_grow else placement.slots
        ),
        run_config=tune.RunConfig(
            name=f"benchbench-{time.time_ns()}",
            storage_path=os.path.join(scratch, "tune"),
            verbose=0,
            callbacks=[_Supervisor(send, placement, start.execution.timeout)],
            failure_config=tune.FailureConfig(max_failures=ATTEMPTS - 1),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    ).fit()


def retry_lost_workers() -> None:
    """Have Tune take any of Ray's own errors for the death of the one worker that it names.

    Tune (as of Ray 2.61) knows only actor and task errors. On any other, such as the
    `OutOfMemoryError` of Ray's memory monitor, it abandons every trial. It has no public hook for
    this, so a Ray that lacks the private one is left as it is.
    """
    with suppress(ImportError, AttributeError):
        from ray.air.execution._internal.actor_manager import RayActorManager

        handle = RayActorManager._actor_task_failed

        def failed(self: Any, tracked_actor_task: Any, exception: Exception) -> None:
            if not isinstance(exception, RayActorError | RayTaskError):
                exception = RayActorError(error_msg=str(exception))
            handle(self, tracked_actor_task, exception)

        RayActorManager._actor_task_failed = failed  # type: ignore[method-assign]


class _Supervisor(tune.Callback):
    """Passes on results, ends trials that overrun, and notices when no node is left."""

    def __init__(
        self, send: Callable[[object], None], placement: Placement, timeout: float | None
    ) -> None:
        self.send, self.placement, self.timeout = send, placement, timeout
        self.started: dict[Trial, float] = {}
        self.overran: set[Trial] = set()
        self.nodes_checked = self.node_seen = time.monotonic()

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its callbacks for a restore that is never asked for. A pipe cannot be."""
        return {}

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **_: Any) -> None:
        self.started[trial] = time.monotonic()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **_: Any
    ) -> None:
        if "fraction" in result:
            self.send(Progress(trial.config["index"], result["fraction"]))

    def on_trial_recover(self, iteration: int, trials: list[Trial], trial: Trial, **_: Any) -> None:
        self.started.pop(trial, None)

    def on_trial_complete(
        self, iteration: int, trials: list[Trial], trial: Trial, **_: Any
    ) -> None:
        self._finish(trial, pickle.loads(trial.last_result["outcome"]))

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **_: Any) -> None:
        if trial in self.overran:
            error = f"it ran for more than the {self.timeout:g} s that --timeout allows"
            self._finish(trial, Outcome("timeout", error))
            return
        error = f"its worker died {ATTEMPTS} times: a crash, an exit, no memory or a lost node"
        log = Path(trial.error_file).read_text(errors="replace") if trial.error_file else ""
        self._finish(trial, Outcome("failed", error, log))

    def on_step_end(self, iteration: int, trials: list[Trial], **_: Any) -> None:
        now = time.monotonic()
        for trial, began in list(self.started.items()):
            actor = trial.temporary_state.ray_actor
            if actor is not None and self.timeout is not None and now - began > self.timeout:
                # From outside, because a timer inside cannot run while a hung call holds the GIL.
                del self.started[trial]
                self.overran.add(trial)
                trial.max_failures = 0
                ray.kill(actor)
        if now - self.nodes_checked > _NODE_CHECK_SECONDS:
            self.nodes_checked = now
            if any(self.placement.fits(node["Resources"]) for node in nodes.alive()):
                self.node_seen = now
            elif now - self.node_seen > _STRANDED_SECONDS:
                raise RunError(
                    f"for {_STRANDED_SECONDS} s the cluster has had no node that can run a trial. "
                    "Finished trials are stored: add a node and run again to go on."
                )

    def _finish(self, trial: Trial, outcome: Outcome) -> None:
        self.started.pop(trial, None)
        self.send(Finished(trial.config["index"], outcome))
