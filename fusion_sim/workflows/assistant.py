"""A second process that shortens the first job after an install, most of which is compilation.

While the job compiles its first large loop, the assistant runs tiny scenarios, which leave the later loops on disk for
the job to find. Once it is loaded, it may as well draw half of the figures. Neither changes a result, and the job does
for itself whatever the assistant has not begun.
"""

import importlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.compiled import awaits_compilation, watching_loops
from fusion_sim.errors import InputError
from fusion_sim.inference.quadrature.lattice import search_rows
from fusion_sim.inference.subsets import any_state
from fusion_sim.inference.subsets.subset_sum import sensor_shares
from fusion_sim.results.stored import Stored
from fusion_sim.rules.catalogue import rule_of
from fusion_sim.rules.guarded import Guarded
from fusion_sim.rules.guarded.scalar import follow_windows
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


def _run_tiny_scenario(*rules: str) -> Files:
    from fusion_sim.workflows.run import simulate

    simulate(load(_TINY_SCENARIO, {"fusion.rules": list(rules)}))
    return {}


def _share_among_sensors() -> Files:
    """A rule would come to this only after the lattice, which the job may be compiling meanwhile."""
    attacks = load(_TINY_SCENARIO).network.attacks
    flat = np.zeros((len(attacks.exposure), 1, 1))
    any_state(attacks).shares(clean=flat, compromised=flat, rows=slice(None))
    return {}


class _WarmUp(NamedTuple):
    """A loop, and some work that compiles it, among smaller ones."""

    loop: Any
    work: Callable[[], Files]


_LATTICE = _WarmUp(search_rows, partial(_run_tiny_scenario, "scalable"))
_SHARES = _WarmUp(sensor_shares, _share_among_sensors)
_GUARDED = _WarmUp(follow_windows, partial(_run_tiny_scenario, "guarded"))
_BASELINES = _WarmUp(filter_windows, partial(_run_tiny_scenario, "chi2", "kalman"))


def _large_loops(scenario: Scenario) -> list[_WarmUp]:
    """Those that the rules are likely to need, in that order."""
    if not scenario.network.x_is_scalar:
        return []
    needed = []
    for rule in map(rule_of, scenario.rules):
        if isinstance(rule, Guarded):
            needed.append(_GUARDED)
        if rule.needs_compromised_law:
            needed += [_LATTICE, _SHARES]
    return list(dict.fromkeys(needed))


def _warm_ups_for(scenario: Scenario | None) -> list[_WarmUp]:
    """What is still to be compiled. The first large loop is left to the job, which gets there as soon."""
    large = [_LATTICE, _SHARES] if scenario is None else _large_loops(scenario)
    cold = [warm_up for warm_up in large if awaits_compilation(warm_up.loop)]
    return [*cold[1:], _BASELINES] if awaits_compilation(_BASELINES.loop) else cold[1:]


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
        self._compiling = {loop: thread.submit(self._ask, work) for loop, work in warm_ups}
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

    Without the job's `scenario`, it prepares for the default rules.
    """
    warm_ups = _warm_ups_for(scenario) if wanted and worker_count(None, tasks=2) > 1 else []
    if not warm_ups:
        yield None
        return
    with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker:
        assistant = Assistant(worker, thread, warm_ups)
        with watching_loops(assistant.make_way_for):
            yield assistant
