"""A sweep never waits where neither Ctrl-C nor a lost cluster could end it, and outlives its cache."""

import queue
import threading
import time

import pytest

from fusion_sim.workflows.sweep import cache, cluster, local
from fusion_sim.workflows.sweep.task import Task, TaskOutcome
from fusion_sim.workflows.worker import code_identity

TASKS = {number: Task(b"", None, code_identity()) for number in range(2)}


@pytest.fixture(autouse=True)
def _forbid_untimed_waits(monkeypatch):
    """On Windows, Ctrl-C does not interrupt the main thread in one."""

    class Queue(queue.SimpleQueue):
        def get(self, block=True, timeout=None):
            assert timeout is not None or threading.current_thread() is not threading.main_thread()
            return super().get(block, timeout)

    monkeypatch.setattr(queue, "SimpleQueue", Queue)


def test_a_local_sweep_waits_in_short_steps(monkeypatch):
    def slowly(worker, task):
        time.sleep(0.05)
        return TaskOutcome({})

    monkeypatch.setattr(local, "POLL_SECONDS", 0.01)
    monkeypatch.setattr(local.Worker, "run", slowly)
    with local.local_pool(1) as run:
        assert dict(run(TASKS)) == dict.fromkeys(TASKS, TaskOutcome({}))


def finish_at_once(sweep, task):
    return TaskOutcome({})


def test_a_result_lost_with_the_last_worker_ends_the_sweep(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_UNSTAFFED_SECONDS", 1)
    monkeypatch.setattr(cluster, "_run", finish_at_once)
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
    }
    options |= {"n_workers": 1, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(processes=False, **options) as machines:
        fetch = distributed.Future.result

        def lose_the_worker_first(future, *arguments, **keywords):
            for worker in list(machines.workers.values()):
                machines.sync(worker.close)
            while future.status == "finished":
                time.sleep(0.01)
            return fetch(future, *arguments, **keywords)

        monkeypatch.setattr(distributed.Future, "result", lose_the_worker_first)
        with (
            pytest.raises(ConnectionError, match=r"no workers.*resume"),
            cluster.cluster_pool(machines.scheduler_address) as run,
        ):
            list(run(TASKS))


def test_a_cache_that_cannot_be_written_only_warns(tmp_path):
    kept = cache.Cache(tmp_path, "code")
    (tmp_path / ".cells").touch()
    with pytest.warns(UserWarning, match="could not be kept"):
        kept.put("key", {})
    assert kept.get("key") is None
