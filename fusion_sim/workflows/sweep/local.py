"""Runs a sweep's cells on this machine."""

import queue
import threading
from collections import Counter, deque
from collections.abc import Generator, Mapping

from fusion_sim.workflows.sweep.task import Outcome, Task
from fusion_sim.workflows.worker import POLL_SECONDS, Worker, worker_count


class _Backlog:
    """Hands out cells so that each worker stays in one world, and so with its designs, for as long as it can."""

    def __init__(self, tasks: Mapping[int, Task]) -> None:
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


def run_locally(tasks: Mapping[int, Task], jobs: int | None) -> Generator[tuple[int, Outcome], None, None]:
    """Each cell's outcome as it finishes. Closing the generator ends the workers."""
    workers = [Worker() for _ in range(worker_count(jobs, len(tasks)))]
    backlog = _Backlog(tasks)
    finished: queue.SimpleQueue[tuple[int, Outcome] | Exception] = queue.SimpleQueue()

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

    try:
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
    finally:
        for worker in workers:
            worker.close()
