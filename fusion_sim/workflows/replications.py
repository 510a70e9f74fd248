"""Runs a scenario's replications, here or on several workers. The results are the same to the last bit."""

import pickle
import queue
import shutil
import tempfile
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.blocks import run_in_blocks
from fusion_sim.simulation.packets.engine import run_in_packets
from fusion_sim.simulation.replication import Replication, replication_streams
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.export import SampleExport
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.recorder import Recorder, Replicated
from fusion_sim.workflows.worker import Worker, awaited, code_identity, pickled, worker_count

_STAGE = "Simulating"


class Experiment(NamedTuple):
    """All that a replication needs but its number."""

    scenario: Scenario
    design: Design
    metrics: Sequence[Metric]
    block: int | None
    """The most windows that the block engine covers at a time."""
    folder: Path | None

    def recorder(self, folder: Path | None) -> Recorder:
        scenario = self.scenario
        return Recorder(self.design, self.metrics, folder, scenario.replications, scenario.window_count)

    def replicate(self, number: int, recorder: Recorder, progress: Progress = silent) -> Replicated:
        scenario = self.scenario
        windows = scenario.window_count
        replication = Replication(scenario, self.design.rules, replication_streams(scenario, number), windows)
        export = None
        if self.folder and scenario.output.samples and number == 0:
            (self.folder / "samples.csv").unlink(missing_ok=True)  # A worker may have died while writing it.
            export = replication.tapping(SampleExport(self.folder / "samples.csv", replication))

        recorder.start(number)
        if scenario.in_packets:
            decisions = run_in_packets(replication, export)
        else:
            decisions = run_in_blocks(replication, self.block, export)
        for decided in decisions:
            recorder.add(decided)
            progress(_STAGE, (number + replication.center.next_window / windows) / scenario.replications)
        return recorder.finish(replication.effect_names(), replication.ran_away_at)


class _Task(NamedTuple):
    """One replication for a worker. The answer is its pickled `Replicated`, or else why there is none."""

    scratch: Path
    """Holds the pickled experiment, and a folder of tables for each replication."""
    number: int
    code: str

    @property
    def tables(self) -> Path:
        return self.scratch / str(self.number)

    def run(self, kept: dict[str, Any]) -> bytes | str:
        try:
            if not kept:
                kept["experiment"] = pickle.loads((self.scratch / "experiment").read_bytes())
            experiment: Experiment = kept["experiment"]
            self.tables.mkdir()
            recorder = experiment.recorder(self.tables if experiment.folder else None)
            return pickled(experiment.replicate(self.number, recorder), "a metric")
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    def crashed(self, cause: str) -> str:
        return cause


@contextmanager
def started_workers(jobs: int, replications: int) -> Iterator[list[Worker]]:
    """Workers that load while the rules are designed. There are none where one process is all that can help."""
    count = worker_count(jobs, replications)
    workers = [Worker() for _ in range(count)] if count > 1 else []
    with ExitStack() as stack:
        for worker in workers:
            stack.callback(worker.close)
            worker.start()
        yield workers


def replicate_all(
    experiment: Experiment, recorder: Recorder, workers: list[Worker], progress: Progress
) -> None:
    """Give `recorder` every replication, in order."""
    count = experiment.scenario.replications
    if not workers:
        for number in range(count):
            experiment.replicate(number, recorder, progress)
        return

    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def on_idle_worker(task: _Task) -> bytes | str:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=experiment.folder))).absolute()
        (scratch / "experiment").write_bytes(
            pickled(experiment, "a designed rule, or another of your objects,")
        )
        threads = ThreadPoolExecutor(len(workers))
        stack.callback(threads.shutdown, cancel_futures=True)
        for worker in workers:
            stack.callback(worker.close)

        code = code_identity()
        tasks = [_Task(scratch, number, code) for number in range(count)]
        pending = deque((task, threads.submit(on_idle_worker, task)) for task in tasks)
        progress(_STAGE, 0.0)
        while pending:
            _take_in(*pending.popleft(), experiment, recorder)
            progress(_STAGE, 1 - len(pending) / count)


def _take_in(task: _Task, future: Future[bytes | str], experiment: Experiment, recorder: Recorder) -> None:
    answer = awaited(future)
    if isinstance(answer, bytes):
        recorder.absorb(pickle.loads(answer), task.tables)
        shutil.rmtree(task.tables)
        return
    # An error of the replication's own comes again here, with its traceback. Any other costs only time.
    experiment.replicate(task.number, recorder)
    warnings.warn(
        f"replication {task.number} failed on a worker ({answer}), so it was run here", stacklevel=2
    )
