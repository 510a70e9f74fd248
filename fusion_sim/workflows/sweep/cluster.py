"""Runs a sweep's cells on a Dask cluster. Scenarios and results travel by network, never by disk.

Each thread of a Dask worker hands its cells to a `Worker` process, as a local sweep does. So threads do not
contend for the interpreter, and a cell that crashes takes no Dask worker with it.
"""

import queue
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple
from uuid import uuid4

from fusion_sim.errors import InputError, missing_extra
from fusion_sim.workflows.sweep.task import PoolTask, RunTasks, TaskOutcome, TaskOutcomes
from fusion_sim.workflows.worker import POLL_SECONDS, Worker, check_code, code_identity

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 5
_UNSTAFFED_SECONDS = 120
_workers: dict[tuple[str, int], Worker] = {}
"""On a Dask worker: the process for each sweep and thread."""


class _Fetched(NamedTuple):
    future: "Future"
    outcome: TaskOutcome


def _run(sweep: str, task: PoolTask) -> TaskOutcome:
    return _workers.setdefault((sweep, threading.get_ident()), Worker()).run(task)


def _release(sweep: str) -> None:
    for key in list(_workers):
        if key[0] == sweep:
            _workers.pop(key).close()


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "a Dask scheduler") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"expected a scheduler's address, such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _check_workers(client: "Client", code: str) -> None:
    try:
        found = client.run(code_identity, on_error="return")
    except Exception as error:
        raise InputError(f"the cluster cannot load fusion-sim {code}: {error}") from None
    for address, theirs in found.items():
        # A worker that has just died is no obstacle, and every cell checks its own worker again.
        if not isinstance(theirs, OSError):
            shown = theirs if isinstance(theirs, str) else f"missing or unusable ({theirs})"
            check_code(shown, code, f"the worker at {address}")


class _Collector:
    """Fetches the outcomes of finished cells, on a thread of its own.

    A result that is lost with its worker is computed again, and fetching it blocks until then: for good, if
    no worker is left. The main thread therefore never fetches. It watches the cluster, and hears Ctrl-C.
    """

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._pending: dict[Future, int] = {}
        self._finished: queue.SimpleQueue[Future | None] = queue.SimpleQueue()
        self._fetched: queue.SimpleQueue[_Fetched | Exception] = queue.SimpleQueue()
        threading.Thread(target=self._fetch, daemon=True).start()

    def watch(self, future: "Future", number: int) -> None:
        self._pending[future] = number
        future.add_done_callback(self._finished.put)

    def _fetch(self) -> None:
        from distributed import KilledWorker

        for future in iter(self._finished.get, None):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = TaskOutcome(None, "every Dask worker that took it died")
            except BaseException as error:  # Some versions cancel with an error that is no `Exception`.
                self._fetched.put(error if isinstance(error, Exception) else ConnectionError(repr(error)))
                return
            self._fetched.put(_Fetched(future=future, outcome=outcome))

    def next(self) -> tuple[int, TaskOutcome]:
        """The number and the outcome of the next cell to finish, unless the cluster stays without workers."""
        staffed = time.monotonic()
        while time.monotonic() - staffed < _UNSTAFFED_SECONDS:
            try:
                fetched = self._fetched.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if self._client.status != "running":
                    raise ConnectionError("the scheduler is gone") from None
                if self._client.nthreads():
                    staffed = time.monotonic()
                continue
            if isinstance(fetched, Exception):
                raise fetched
            return self._pending.pop(fetched.future), fetched.outcome
        raise ConnectionError(f"it has had no workers for {_UNSTAFFED_SECONDS} s")

    def close(self) -> None:
        """End the thread, and cancel the cells that are left."""
        self._finished.put(None)
        if self._client.status == "running":
            self._client.cancel(list(self._pending))


def _run_all(tasks: Mapping[int, PoolTask], client: "Client", sweep: str, address: str) -> TaskOutcomes:
    """Dask runs the tasks of a worker that dies again elsewhere."""
    collector = _Collector(client)
    try:
        for number in sorted(tasks, key=lambda number: tasks[number].design or ""):
            future = client.submit(_run, sweep, tasks[number], key=f"fusion-sim-{uuid4().hex}")
            collector.watch(future, number)
        for _ in tasks:
            yield collector.next()
    except InputError:
        raise
    except Exception as error:
        raise ConnectionError(
            f"the cluster at {address} failed: {str(error) or type(error).__name__}. "
            "Run it again into the same folder to resume."
        ) from error
    finally:
        with suppress(Exception):
            collector.close()


@contextmanager
def cluster_pool(address: str) -> Iterator[RunTasks]:
    with _connect(address) as client:
        _check_workers(client, code_identity())
        sweep = uuid4().hex
        try:
            yield lambda tasks: _run_all(tasks, client, sweep, address)
        finally:
            with suppress(Exception):
                if client.status == "running":
                    client.run(_release, sweep, on_error="ignore")
