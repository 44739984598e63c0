"""Ray's errors that Tune by itself would answer by abandoning every trial."""

from unittest.mock import Mock

import pytest
import ray
from ray import exceptions
from ray.air.execution._internal.actor_manager import RayActorManager

from benchbench import RunError
from benchbench.cluster.hooks import require_hooks, retry_lost_workers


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


def test_a_ray_without_a_hook_or_the_guard_on_its_probe_is_refused(monkeypatch, tmp_path):
    require_hooks(local=True)
    monkeypatch.setattr(ray, "__file__", str(tmp_path / "__init__.py"))
    require_hooks(local=False)
    with pytest.raises(RunError, match="cloud metadata.*not started"):
        require_hooks(local=True)
    monkeypatch.delattr(RayActorManager, "_actor_task_failed")
    with pytest.raises(RunError, match="lacks a hook.*2.61"):
        require_hooks(local=False)
