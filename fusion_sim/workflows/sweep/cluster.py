"""Runs a sweep's cells on a Dask cluster. Scenarios and results travel by network, never by disk.

Each thread of a Dask worker hands its cells to a `Worker` process, as a local sweep does. So threads do not
contend for the interpreter, and a cell that crashes takes no Dask worker with it.
"""

import queue
import threading
import time
from collections.abc import Generator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from fusion_sim.errors import InputError, missing_extra
from fusion_sim.workflows.sweep.cache import code_identity
from fusion_sim.workflows.sweep.worker import Outcome, Task, Worker, check_code

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 5
_UNSTAFFED_SECONDS = 120
_workers: dict[tuple[str, int], Worker] = {}
"""On a Dask worker: the process for each sweep and thread."""


def _run(sweep: str, task: Task) -> Outcome:
    return _workers.setdefault((sweep, threading.get_ident()), Worker()).run(task)


def _release(sweep: str) -> None:
    for key in list(_workers):
        if key[0] == sweep:
            _workers.pop(key).close()


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "a sweep on a Dask scheduler") from None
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


def _next(client: "Client", finished: "queue.SimpleQueue[Any]") -> Any:
    """The next finished future, unless the cluster stays without workers."""
    staffed = time.monotonic()
    while time.monotonic() - staffed < _UNSTAFFED_SECONDS:
        with suppress(queue.Empty):
            return finished.get(timeout=1)
        if client.status != "running":
            raise ConnectionError("the scheduler is gone")
        if client.nthreads():
            staffed = time.monotonic()
    raise ConnectionError(f"it has had no workers for {_UNSTAFFED_SECONDS} s")


def run_on_cluster(tasks: Mapping[int, Task], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each cell's outcome as it finishes. Dask runs the cells of a worker that dies again elsewhere."""
    with _connect(address) as client:
        from distributed import KilledWorker

        _check_workers(client, next(iter(tasks.values())).code)
        sweep, pending = uuid4().hex, {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            for number in sorted(tasks, key=lambda number: tasks[number].design or ""):
                future = client.submit(_run, sweep, tasks[number], key=f"fusion-sim-{sweep}-{number}")
                pending[future] = number
                future.add_done_callback(finished.put)
            while pending:
                future = _next(client, finished)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = Outcome(None, "every Dask worker that took it died")
                yield pending.pop(future), outcome
        except InputError:
            raise
        except Exception as error:
            raise ConnectionError(
                f"the cluster at {address} failed: {str(error) or type(error).__name__}. "
                "Run the sweep again into the same folder to resume."
            ) from error
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.cancel(list(pending))
                    client.run(_release, sweep, on_error="ignore")
