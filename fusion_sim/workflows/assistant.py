"""A second process that shortens the first job after an install, most of which is compilation.

It runs tiny scenarios, which leave compiled loops on disk for the job to find. It passes over the large loops that the
job has begun itself, and so is left with those that the job needs last. Once it is loaded, it may as well draw half of
the figures. Neither changes a result, and the job does for itself whatever the assistant has not begun.
"""

import importlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.compiled import awaits_compilation, watching_loops
from fusion_sim.errors import InputError
from fusion_sim.inference.quadrature.lattice import search_rows
from fusion_sim.inference.subsets.subset_sum import sensor_shares
from fusion_sim.inference.switching.filter import track_windows
from fusion_sim.results.stored import Stored
from fusion_sim.rules.catalogue import rule_of
from fusion_sim.rules.guarded import Guarded
from fusion_sim.rules.stages.memory import filter_windows
from fusion_sim.scenario.files import load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.worker import POLL_SECONDS, Worker, awaited, code_identity, worker_count

Files = dict[str, bytes]

_OUR_FIGURES = slice(0, None, 2)
_ITS_FIGURES = slice(1, None, 2)
_TINY_SCENARIO = {
    "duration": 40.0,
    "source": {"prior": {"kind": "normal", "std": 1.0}},
    "sensors": [
        {
            "name": "s",
            "count": 3,
            "noise": {"kind": "normal", "std": 1.0},
            "compromised": {"kind": "normal", "std": 5.0},
        }
    ],
    "adversary": {"kind": "iid"},
    "fusion": {"window": 2.0, "alpha": 0.2, "false_alarm_interval": 20.0, "design_windows": 100},
}


class _WarmUp(NamedTuple):
    """A loop, and the changes that make the tiny scenario compile it, among smaller ones."""

    loop: Any
    changes: dict[str, Any]


_BASELINES = _WarmUp(filter_windows, {"fusion.rules": ["kalman", "chi2", {"kind": "median", "memory": True}]})
_LATTICE = _WarmUp(search_rows, {"fusion.rules": ["scalable"]})
_GUARDED = _WarmUp(track_windows, {"fusion.rules": ["guarded"]})
_SHARES = _WarmUp(
    sensor_shares,
    # This law does without the lattice, which the job may be compiling meanwhile.
    {"fusion.rules": ["scalable", "sequential"], "sensors.compromised": {"kind": "laplace", "scale": 5.0}},
)


def _warm_ups_for(scenario: Scenario | None) -> list[_WarmUp]:
    """The small loops come first. By the time they are done, the job has begun its first large one."""
    if scenario is None:
        return [_BASELINES, _SHARES]
    if not scenario.network.x_is_scalar:
        return [_BASELINES]
    rules = [rule_of(entry) for entry in scenario.rules]
    warm_ups = [_BASELINES]
    if any(isinstance(rule, Guarded) for rule in rules):
        warm_ups.append(_GUARDED)
    if any(rule.needs_compromised_law for rule in rules):
        warm_ups += [_LATTICE, _SHARES]
    return warm_ups


def _compile_loops(changes: dict[str, Any]) -> Files:
    from fusion_sim.workflows.run import simulate

    simulate(load(_TINY_SCENARIO, changes))
    return {}


def _load_report() -> Files:
    """The first time, this also has Matplotlib list the fonts."""
    importlib.import_module("fusion_sim.report.pages.page")
    return {}


def _draw_figures(folder: Path) -> Files:
    from fusion_sim.report.pages.page import save_figures

    with tempfile.TemporaryDirectory() as figures:
        save_figures(Stored(folder), Path(figures), _ITS_FIGURES)
        return {path.name: path.read_bytes() for path in Path(figures).iterdir()}


class _Errand(NamedTuple):
    """One that fails gives no files. The job then meets the same error itself, if it matters."""

    work: Callable[[], Files]
    code: str

    def run(self, kept: dict[str, Any]) -> Files:
        with suppress(Exception):
            return self.work()
        return {}

    def crashed(self, cause: str) -> Files:
        return {}


class Assistant:
    """Starts compiling at once. Its one thread asks the worker for one thing at a time, in order."""

    def __init__(self, worker: Worker, thread: ThreadPoolExecutor, warm_ups: Sequence[_WarmUp]) -> None:
        self._worker = worker
        self._thread = thread
        self._code = code_identity()
        self._compiling = {
            loop: thread.submit(self._ask, partial(_compile_loops, changes)) for loop, changes in warm_ups
        }
        thread.submit(self._ask, _load_report)

    def _ask(self, work: Callable[[], Files]) -> Files:
        with suppress(OSError, InputError):  # The process cannot start, or has other code.
            return self._worker.run(_Errand(work, self._code))
        return {}

    def make_way_for(self, loop: Any) -> None:
        """The job needs `loop` now. It waits if the assistant is compiling that, and otherwise does so itself."""
        compiling = self._compiling.get(loop)
        if compiling is None or compiling.cancel():
            return
        while not compiling.done() and awaits_compilation(loop):
            wait([compiling], timeout=POLL_SECONDS)

    def share_figures(self, result: Stored, figures: Path) -> None:
        """Save the report's figures together, unless the assistant is still compiling."""
        from fusion_sim.report.pages.page import save_figures

        if not all(compiling.cancel() or compiling.done() for compiling in self._compiling.values()):
            return
        drawing = self._thread.submit(self._ask, partial(_draw_figures, result.folder.absolute()))
        save_figures(result, figures, _OUR_FIGURES)
        for name, content in awaited(drawing).items():
            (figures / name).write_bytes(content)


@contextmanager
def assistant_if_cold(wanted: bool, scenario: Scenario | None = None) -> Iterator[Assistant | None]:
    """An assistant, if one is `wanted`, there is much to compile, and there is a core for it.

    It takes on the largest loops only if it is told the job's `scenario`, since few jobs need them all.
    """
    warm_ups = _warm_ups_for(scenario) if wanted and worker_count(None, tasks=2) > 1 else []
    if not any(awaits_compilation(warm_up.loop) for warm_up in warm_ups):
        yield None
        return
    with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker:
        assistant = Assistant(worker, thread, warm_ups)
        with watching_loops(assistant.make_way_for):
            yield assistant
