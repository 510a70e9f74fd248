"""Simulate a scenario."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fusion_sim import limits
from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import with_own
from fusion_sim.clock import ticks
from fusion_sim.errors import InputError
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.plant import refuse_growth
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.design import Brief, Design
from fusion_sim.workflows.observability import observability
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.recorder import Record, recorded_files
from fusion_sim.workflows.replications import Experiment, replicate_all, started_workers
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.worker import check_jobs

_WINDOW_ROW_BYTES = 170
_SENSOR_ROW_BYTES = 39
_MEAN_ROW_BYTES = 32
_EPISODE_ROW_BYTES = 100
_SAMPLE_ROW_BYTES = 60
_NUMBER_BYTES = 21


def run_files(scenario: Scenario) -> list[str]:
    """What a run writes, besides its summary and report."""
    files = recorded_files(scenario)
    return [*files, "samples.csv"] if scenario.output.samples else files


def run_notes(scenario: Scenario) -> list[str]:
    if scenario.calendar.end(scenario.window_count - 1) < ticks(scenario.duration or 0.0):
        return ["The duration does not end on a window's edge, and the unfinished window is left out."]
    return []


def simulate(
    scenario: Scenario,
    folder: Path | None = None,
    progress: Progress = silent,
    block: float | None = None,
    design: Design | None = None,
    metrics: Iterable[Metric] = (),
    jobs: int = 1,
) -> Record:
    """Run every replication, writing tables into `folder` if there is one. `metrics` are a user's own.

    Without a `folder`, the `design` of a scenario that differs only in its adversary may be used again.
    """
    check_jobs(jobs)
    refuse_growth(scenario)
    notes = run_notes(scenario)
    if block is not None and not 0 < block <= limits.LONGEST_TIME:
        raise InputError("the block length must be a positive number of seconds")
    block_windows = None if block is None else max(ticks(block) // ticks(scenario.fusion.step), 1)
    all_metrics = with_own(metrics)
    with started_workers(jobs, scenario.replications) as workers:
        design = design or Design(scenario, scenario.rules, progress)
        experiment = Experiment(scenario, design, all_metrics, block_windows, folder and folder.absolute())
        recorder = experiment.recorder(folder)
        replicate_all(experiment, recorder, workers, progress)
    return recorder.close(notes)


def _window_bytes(scenario: Scenario) -> int:
    """For one rule. A vector X has a truth, an estimate and a variance for each component, in place of two numbers."""
    more_numbers = max(3 * len(scenario.source.components) - 2, 0)
    sensor_rows = len(scenario.network.names) * scenario.output.sensors
    return _WINDOW_ROW_BYTES + _NUMBER_BYTES * more_numbers + _SENSOR_ROW_BYTES * sensor_rows


def _export_bytes(scenario: Scenario) -> int:
    components = len(scenario.source.components)
    truths = components if components <= limits.FEW_COMPONENTS else 0
    samples = round(scenario.sample_rate * (scenario.duration or 0.0)) * scenario.output.samples
    return samples * (_SAMPLE_ROW_BYTES + _NUMBER_BYTES * truths)


def check(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Validate a scenario without running it, and count the work in it.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    changes
        New values at dotted keys.

    Returns
    -------
    dict
        The `name`, the `rules`, and the numbers of `sensors`, `hypotheses` and `design_windows`. With a duration,
        also the `windows`, the `samples`, the adversary's `switches` and the `megabytes` of tables. For a vector X,
        also its `observability`.
    """
    scenario = load(scenario, changes)
    refuse_growth(scenario)
    brief = Brief(scenario, scenario.rules)
    sensors = len(scenario.network.names)
    found = {
        "name": scenario.name,
        "sensors": sensors,
        "hypotheses": scenario.network.attacks.count,
        "rules": [rule.name for rule in brief.rules],
        "design_windows": brief.design_windows,
    }
    if scenario.network.x_shape:
        found["observability"] = observability(scenario)
    if scenario.duration is None:
        return found

    seconds = scenario.duration * scenario.replications
    windows = scenario.window_count * scenario.replications
    switches = scenario.count_switches(seconds)
    size = len(brief.rules) * (windows * _window_bytes(scenario) + switches // 2 * _EPISODE_ROW_BYTES)
    size += windows * sensors * scenario.output.sensors * _MEAN_ROW_BYTES
    size += _export_bytes(scenario)
    samples = round(scenario.sample_rate * seconds)
    return {
        **found,
        "windows": windows,
        "samples": samples,
        "switches": switches,
        "megabytes": -(-size // 10**6),
    }


def run(
    scenario: ScenarioLike,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    report: bool | None = None,
    block: float | None = None,
    progress: Progress = silent,
    metrics: Iterable[Metric] = (),
    jobs: int = 1,
) -> Result:
    """Simulate a scenario.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    changes
        New values at dotted keys, such as `{"fusion.window": 8.0}`.
    out
        The result folder. Without one, a temporary folder lives as long as the `Result`.
    report
        Whether to draw the report. By default, only if there is an `out`.
    block
        The most seconds that the block engine covers at a time. It changes no result.
    progress
        Is called with the name of the stage, and the share of it that is done.
    metrics
        Your own, to compute beside the built-in ones.
    jobs
        How many replications to run at once, each in a process of its own. It changes no result.
    """
    loaded = load(scenario, changes)

    def work(folder: Path) -> dict[str, Any]:
        return stamped("run", simulate(loaded, folder, progress, block, metrics=metrics, jobs=jobs).summary)

    return produce(out, report, run_files(loaded), work, progress)
