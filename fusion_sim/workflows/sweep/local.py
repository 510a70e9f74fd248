"""Runs a sweep's cells on this machine."""

import queue
import threading
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fusion_sim.workflows.sweep.task import PoolTask, RunTasks, TaskOutcome, TaskOutcomes
from fusion_sim.workflows.worker import POLL_SECONDS, Worker, worker_count


class _Backlog:
    """Hands out cells so that each worker stays in one world, and so with its designs, for as long as it can."""

    def __init__(self, tasks: Mapping[int, PoolTask]) -> None:
        self._waiting: dict[str | None, deque[int]] = {}
        for number, task in tasks.items():
            self._waiting.setdefault(task.world, deque()).append(number)
        self._takers: Counter[str | None] = Counter()
        self._lock = threading.Lock()

    def take(self, world: str | None) -> int | None:
        """A cell for a worker that holds `world`, or None when all are taken."""
        with self._lock:
            if not self._waiting:
                return None
            if world not in self._waiting:
                world = min(self._waiting, key=lambda key: self._takers[key] / len(self._waiting[key]))
                self._takers[world] += 1
            cells = self._waiting[world]
            if len(cells) == 1:
                del self._waiting[world]
            return cells.popleft()


def _run_all(tasks: Mapping[int, PoolTask], workers: list[Worker]) -> TaskOutcomes:
    backlog = _Backlog(tasks)
    finished: queue.SimpleQueue[tuple[int, TaskOutcome] | Exception] = queue.SimpleQueue()

    def feed(worker: Worker) -> None:
        world = None
        try:
            while True:
                number = backlog.take(world)
                if number is None:
                    return
                world = tasks[number].world
                finished.put((number, worker.run(tasks[number])))
        except Exception as error:
            finished.put(error)

    for worker in workers:
        threading.Thread(target=feed, args=(worker,), daemon=True).start()
    remaining = len(tasks)
    while remaining:
        try:
            item = finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            continue
        if isinstance(item, Exception):
            raise item
        remaining -= 1
        yield item


@contextmanager
def local_pool(jobs: int | None) -> Iterator[RunTasks]:
    """Workers start when there are tasks for them, and end with the block, even in mid-task."""
    workers: list[Worker] = []

    def run(tasks: Mapping[int, PoolTask]) -> TaskOutcomes:
        workers.extend(Worker() for _ in range(worker_count(jobs, len(tasks)) - len(workers)))
        return _run_all(tasks, workers)

    try:
        yield run
    finally:
        for worker in workers:
            worker.close()
