"""The process that runs tasks, one after another, and the handle on it.

It is a fresh interpreter fed through pipes. Unlike with `multiprocessing`, the caller's script is not imported
again, a crash is pinned on the one task that caused it, and the process ends as soon as its parent does.
"""

import hashlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol, TypeVar

import cloudpickle

from fusion_sim.errors import InputError
from fusion_sim.version import __version__

_NO_ARITHMETIC = ("bundled", "cli", "report")
_MOST_JOBS_A_CORE = 4
POLL_SECONDS = 0.2
"""The main thread waits no longer than this at a time, since on Windows Ctrl-C cannot interrupt a wait."""
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Ctrl-C is the parent's to handle.
_START = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as w; w.serve()"
_IDLE_SECONDS = 600
_DYING_SECONDS = 5
_SIGKILL = 9


Answer = TypeVar("Answer", covariant=True)


class Task(Protocol[Answer]):
    """Work for a worker. It and its answer travel by pickle."""

    @property
    def code(self) -> str:
        """The `code_identity` that must run it."""

    def run(self, kept: dict[str, Any]) -> Answer:
        """Runs in the worker. `kept` lasts from one task to the next."""

    def crashed(self, cause: str) -> Answer:
        """The answer if the worker died of it."""


class _Reply(NamedTuple):
    """A worker's `code_identity`, and the answer if that was the one asked for."""

    code: str
    answer: Any


def code_identity() -> str:
    """The version, and a digest of the source that can affect a number."""
    package = Path(__file__).parents[1]
    source = hashlib.sha256()
    for parts in sorted(path.relative_to(package).parts for path in package.rglob("[!.]*.py")):
        if parts[0] not in _NO_ARITHMETIC and not parts[-2:][0].startswith("."):
            source.update(repr((parts, package.joinpath(*parts).read_text(encoding="utf-8"))).encode())
    return f"{__version__} (source {source.hexdigest()[:16]})"


def pickled(data: Any, what: str) -> bytes:
    """`data` for the workers. `what` names it in an error."""
    try:
        return cloudpickle.dumps(data)
    except Exception as error:
        raise InputError(
            f"{what} cannot be pickled for the workers ({error}); "
            "let it open files, locks and the like when it is used, not when it is made"
        ) from None


def check_jobs(jobs: object) -> None:
    if jobs is not None and (not isinstance(jobs, Integral) or int(jobs) < 1):
        raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}")


def worker_count(jobs: int | None, tasks: int) -> int:
    """How many workers to start: `jobs`, by default one a core, but no more than can help."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(jobs or cores, _MOST_JOBS_A_CORE * cores, tasks)


def check_code(theirs: object, ours: str, worker: str) -> None:
    """Refuse a worker whose numbers could differ from ours."""
    if theirs != ours:
        raise InputError(
            f"{worker} has fusion-sim {theirs}, but this job needs {ours}; "
            "install the same one everywhere, and restart whatever had the old one loaded"
        )


def awaited(future: Future[Answer]) -> Answer:
    while not future.done():
        wait([future], timeout=POLL_SECONDS)
    return future.result()


def _listen(requests: BinaryIO, tasks: "queue.SimpleQueue[Task[Any]]") -> None:
    try:
        while True:
            tasks.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    """Answer tasks from standard input until it closes. What users' code prints goes to standard error."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Task[Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
    code = code_identity()
    importlib.import_module(
        "fusion_sim.workflows.run"
    )  # This takes a second, so do it before there is a task.
    kept: dict[str, Any] = {}
    with suppress(queue.Empty, BrokenPipeError):
        while True:
            task = tasks.get(timeout=_IDLE_SECONDS)
            answer = task.run(kept) if task.code == code else None
            pickle.dump(_Reply(code=code, answer=answer), replies)
            replies.flush()
    os._exit(0)


def _cause_of_death(process: "subprocess.Popen[bytes]") -> str:
    """Why a process stopped answering. If it still lives, it is ended."""
    with suppress(subprocess.TimeoutExpired):
        process.wait(_DYING_SECONDS)
    process.kill()
    status = process.wait()
    if status >= 0:
        return f"its process exited with status {status}"
    if -status == _SIGKILL:
        return f"its process was killed by signal {_SIGKILL}, perhaps for lack of memory"
    return f"its process was killed by signal {-status}"


class Worker:
    """Runs one task at a time in a process of its own, which it starts again if that has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def start(self) -> "subprocess.Popen[bytes]":
        """The process. Call this early to have it load while other work goes on."""
        with self._lock:
            if self._closed:
                raise RuntimeError("the job has ended")
            if self._process is None or self._process.poll() is not None:
                self._stop()
                path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-u", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
                )
            return self._process

    def run(self, task: Task[Answer]) -> Answer:
        process = self.start()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            reply: _Reply = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return task.crashed(_cause_of_death(process))
        check_code(reply.code, task.code, "a worker")
        return reply.answer

    def _stop(self) -> None:
        if self._process:
            # Leaving the block closes the pipes and waits.
            with suppress(OSError), self._process:
                self._process.kill()

    def close(self) -> None:
        """End the process, even in mid-task."""
        with self._lock:
            self._closed = True
            self._stop()
