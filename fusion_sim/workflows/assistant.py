"""A second process that shortens the first job after an install, most of which is compilation.

It runs a tiny scenario, which leaves compiled loops on disk for the job to find. Once it is loaded, it may as well draw
half of the figures. Neither changes a result, and the job does for itself whatever the assistant has not done.
"""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.compiled import awaits_compilation
from fusion_sim.errors import InputError
from fusion_sim.inference.subsets.subset_sum import sensor_shares
from fusion_sim.results.stored import Stored
from fusion_sim.workflows.worker import Worker, awaited, code_identity, worker_count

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
            # This law does without the lattice, the largest loop by far, which the job is compiling meanwhile.
            "compromised": {"kind": "laplace", "scale": 5.0},
        }
    ],
    "adversary": {"kind": "iid"},
    "fusion": {"window": 2.0, "alpha": 0.2, "design_windows": 100, "rules": ["scalable", "sequential"]},
}


def _compile_loops() -> Files:
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows.run import simulate

    simulate(load(_TINY_SCENARIO))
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
    """Starts compiling at once."""

    def __init__(self, worker: Worker, thread: ThreadPoolExecutor) -> None:
        self._worker = worker
        self._thread = thread
        self._code = code_identity()
        self._compiling = thread.submit(self._ask, _compile_loops)

    def _ask(self, work: Callable[[], Files]) -> Files:
        with suppress(OSError, InputError):  # The process cannot start, or has other code.
            return self._worker.run(_Errand(work, self._code))
        return {}

    def share_figures(self, result: Stored, figures: Path) -> None:
        """Save the report's figures together, unless the assistant is still busy."""
        from fusion_sim.report.pages.page import save_figures

        if not self._compiling.done():
            return
        drawing = self._thread.submit(self._ask, partial(_draw_figures, result.folder.absolute()))
        save_figures(result, figures, _OUR_FIGURES)
        for name, content in awaited(drawing).items():
            (figures / name).write_bytes(content)


@contextmanager
def assistant_if_cold(wanted: bool) -> Iterator[Assistant | None]:
    """An assistant, if one is `wanted`, there is much to compile, and there is a core for it."""
    # Of the loops that the tiny scenario needs, `sensor_shares` is the largest, and among the last.
    if not (wanted and worker_count(None, tasks=2) > 1 and awaits_compilation(sensor_shares)):
        yield None
        return
    with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker:
        yield Assistant(worker, thread)
