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
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.editing import from_data
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.sweep.cache import code_identity

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Ctrl-C is the parent's to handle.
_START = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as w; w.serve()"
_IDLE_SECONDS = 600


class Task(NamedTuple):
    """A cell's pickled scenario, its design's key, and the `code_identity` that must run it."""

    pickled: bytes
    design: str | None
    code: str


class Outcome(NamedTuple):
    """A cell's `rules` and `notes`, as in a run's summary; or else its error, and whether bad input caused it."""

    summary: dict[str, Any] | None
    error: str = ""
    bad_input: bool = False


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
    except Exception as error:
        problem = f"the worker cannot load a Python object in the scenario ({type(error).__name__}: {error})"
        return Outcome(None, f"{problem}; install its module there, or define it in the script itself", True)
    try:
        scenario = from_data(data)
        design = design or Design(scenario, scenario.rules)
        summary = stamped("run", simulate(scenario, design=design).summary)
    except InputError as error:
        return Outcome(None, str(error), True)
    except Exception as error:
        return Outcome(None, _explain(error))
    if task.design:
        designs[task.design] = design
    return Outcome({key: summary[key] for key in ("rules", "notes")})


def _listen(requests: BinaryIO, tasks: "queue.SimpleQueue[Task]") -> None:
    try:
        while True:
            tasks.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    """Answer tasks from standard input until it closes. What users' code prints goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()
    code = code_identity()
    designs: dict[str | None, Design] = {}
    with suppress(queue.Empty, BrokenPipeError):
        while task := tasks.get(timeout=_IDLE_SECONDS):
            pickle.dump((code, _run(task, designs) if task.code == code else None), replies)
            replies.flush()
    os._exit(0)


class Worker:
    """Runs one task at a time in a process of its own, which it starts again if that has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closed = threading.Lock(), False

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
            code, outcome = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
            status = process.wait()
            how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            return Outcome(None, f"its process {how}" + (", perhaps for lack of memory" * (status == -9)))
        check_code(code, task.code, "a worker")
        return outcome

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
