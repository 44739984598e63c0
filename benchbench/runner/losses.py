"""Make Tune retry a trial however its worker was lost."""

from contextlib import suppress
from typing import Any

from ray.exceptions import RayActorError, RayTaskError


def retry_every_loss() -> None:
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
