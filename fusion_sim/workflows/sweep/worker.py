"""The process that runs cells, one after another, and the handle on it.

It is a fresh interpreter fed through pipes. Unlike with `multiprocessing`, the caller's script is not imported
again, a crash is pinned on the one cell that caused it, and the process ends as soon as its parent does.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from fusion_sim.errors import InputError
from fusion_sim.scenario.editing import from_data
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.sweep.cache import code_identity
from fusion_sim.workflows.sweep.scored import Scored

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Ctrl-C is the parent's to handle.
_START = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as w; w.serve()"
_IDLE_SECONDS = 600
_DYING_SECONDS = 5
_SIGKILL = 9


class Task(NamedTuple):
    """A cell to run."""

    pickled: bytes
    """The scenario's data."""
    design: str | None
    """The key of its design."""
    code: str
    """The `code_identity` that must run it."""
    compared: tuple[str, ...] = ()
    """The metrics that will be compared, so that their batches are needed."""
    metrics: bytes = pickle.dumps(())
    """A user's own, pickled."""


class Outcome(NamedTuple):
    """A cell's `Scored` as plain data; or else its error, and whether bad input caused it."""

    scored: dict[str, Any] | None
    error: str = ""
    bad_input: bool = False


class _Reply(NamedTuple):
    """A worker's `code_identity`, and the outcome if that was the one asked for."""

    code: str
    outcome: Outcome | None


def check_code(theirs: object, ours: str, worker: str) -> None:
    """Refuse a worker whose numbers could differ from ours."""
    if theirs != ours:
        raise InputError(
            f"{worker} has fusion-sim {theirs}, but this sweep needs {ours}; "
            "install the same one everywhere, and restart whatever had the old one loaded"
        )


def _explain(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"


def _run(task: Task, designs: dict[str | None, Design]) -> Outcome:
    """`designs` holds the last design, for as long as the cells can share it."""
    design = designs.pop(task.design, None)
    designs.clear()
    try:
        data = pickle.loads(task.pickled)
        metrics = pickle.loads(task.metrics)
    except Exception as error:
        problem = f"the worker cannot load one of your Python objects ({type(error).__name__}: {error})"
        advice = "install its module there, or define it in the script itself"
        return Outcome(scored=None, error=f"{problem}; {advice}", bad_input=True)

    try:
        scenario = from_data(data)
        design = design or Design(scenario, scenario.rules)
        record = simulate(scenario, design=design, metrics=metrics)
        scored = Scored.of(scenario, record, task.compared)
    except InputError as error:
        return Outcome(scored=None, error=str(error), bad_input=True)
    except Exception as error:
        return Outcome(scored=None, error=_explain(error))
    if task.design:
        designs[task.design] = design
    return Outcome(scored._asdict())


def _listen(requests: BinaryIO, tasks: "queue.SimpleQueue[Task]") -> None:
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
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
    code = code_identity()
    designs: dict[str | None, Design] = {}
    with suppress(queue.Empty, BrokenPipeError):
        while True:
            task = tasks.get(timeout=_IDLE_SECONDS)
            outcome = _run(task, designs) if task.code == code else None
            pickle.dump(_Reply(code=code, outcome=outcome), replies)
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

    def _started(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise RuntimeError("the sweep has ended")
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

    def run(self, task: Task) -> Outcome:
        process = self._started()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            reply: _Reply = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return Outcome(scored=None, error=_cause_of_death(process))
        check_code(reply.code, task.code, "a worker")
        assert reply.outcome is not None
        return reply.outcome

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
