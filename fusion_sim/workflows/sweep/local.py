"""Runs a sweep's cells on this machine."""

import os
import queue
import threading
from collections import Counter, deque
from collections.abc import Generator, Mapping

from fusion_sim.workflows.sweep.worker import Outcome, Task, Worker

_MOST_JOBS_A_CORE = 4
POLL_SECONDS = 0.2
"""The main thread waits no longer than this at a time, since on Windows Ctrl-C cannot interrupt a wait."""


class _Backlog:
    """Hands out cells so that each worker stays with one design for as long as it can."""

    def __init__(self, tasks: Mapping[int, Task]) -> None:
        self._waiting: dict[str | None, deque[int]] = {}
        for number, task in tasks.items():
            self._waiting.setdefault(task.design, deque()).append(number)
        self._takers: Counter[str | None] = Counter()
        self._lock = threading.Lock()

    def take(self, design: str | None) -> int | None:
        """A cell for a worker that holds `design`, or None when all are taken."""
        with self._lock:
            if not self._waiting:
                return None
            if design not in self._waiting:
                design = min(self._waiting, key=lambda key: self._takers[key] / len(self._waiting[key]))
                self._takers[design] += 1
            cells = self._waiting[design]
            if len(cells) == 1:
                del self._waiting[design]
            return cells.popleft()


def run_locally(tasks: Mapping[int, Task], jobs: int | None) -> Generator[tuple[int, Outcome], None, None]:
    """Each cell's outcome as it finishes. Closing the generator ends the workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = [Worker() for _ in range(min(jobs or cores, _MOST_JOBS_A_CORE * cores, len(tasks)))]
    backlog = _Backlog(tasks)
    finished: queue.SimpleQueue[tuple[int, Outcome] | Exception] = queue.SimpleQueue()

    def feed(worker: Worker) -> None:
        design = None
        try:
            while True:
                number = backlog.take(design)
                if number is None:
                    return
                design = tasks[number].design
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
