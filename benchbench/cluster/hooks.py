"""The private parts of Ray that a run relies on. Each is checked before Ray starts."""

from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayActorError, RayTaskError

from benchbench.errors import RunError

TESTED = "2.61"


def require_hooks(local: bool) -> None:
    """Refuse a Ray that has lost one. For a `local` run that includes the guard on its probe."""
    try:
        from ray.air.execution._internal.actor_manager import RayActorManager
        from ray.tune.experiment.trial import _TemporaryTrialState

        _ = RayActorManager._actor_task_failed, _TemporaryTrialState().ray_actor
    except (ImportError, AttributeError, TypeError) as error:
        raise _unsuitable(f"lacks a hook for lost and overdue workers ({error})") from None
    reporter = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
    if local and not (reporter.is_file() and b"ray_bootstrap_config.yaml" in reporter.read_bytes()):
        raise _unsuitable("may probe cloud metadata addresses in a way that cannot be prevented")


def retry_lost_workers() -> None:
    """Have Tune take any of Ray's own errors for the death of the one worker that it names.

    Tune knows only actor and task errors. On any other, such as the `OutOfMemoryError` of Ray's
    memory monitor, it abandons every trial. It has no public hook for this.
    """
    from ray.air.execution._internal.actor_manager import RayActorManager

    handle = RayActorManager._actor_task_failed

    def failed(self: Any, tracked_actor_task: Any, exception: Exception) -> None:
        if not isinstance(exception, RayActorError | RayTaskError):
            exception = RayActorError(error_msg=str(exception))
        handle(self, tracked_actor_task, exception)

    RayActorManager._actor_task_failed = failed  # type: ignore[method-assign]


def actor_of(trial: Any) -> Any:
    """Return the worker that runs one of Tune's trials, or None."""
    return trial.temporary_state.ray_actor


def _unsuitable(problem: str) -> RunError:
    return RunError(
        f"Ray {ray.__version__} {problem}, so it was not started. "
        f"Install the tested one: pip install 'ray[tune]=={TESTED}.*'"
    )
