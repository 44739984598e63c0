"""Ray's errors that Tune by itself would answer by abandoning every trial."""

from unittest.mock import Mock

import pytest
from ray import exceptions
from ray.air.execution._internal.actor_manager import RayActorManager

from benchbench.cluster.supervision import retry_lost_workers


@pytest.mark.parametrize(
    "error",
    [
        exceptions.OutOfMemoryError("the node ran low on memory"),
        exceptions.NodeDiedError("the node is gone"),
        exceptions.WorkerCrashedError(),
    ],
)
def test_the_worker_counts_as_dead_and_its_trial_gets_the_reason(monkeypatch, error):
    monkeypatch.setattr(RayActorManager, "_actor_task_failed", RayActorManager._actor_task_failed)
    retry_lost_workers()
    manager, task = Mock(), Mock()
    RayActorManager._actor_task_failed(manager, tracked_actor_task=task, exception=error)
    manager._cleanup_actor.assert_called_once_with(tracked_actor=task._tracked_actor)
    _, passed_on = task._on_error.call_args.args
    assert isinstance(passed_on, exceptions.RayActorError)
    assert str(error) in str(passed_on)
