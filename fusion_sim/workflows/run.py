"""Simulate a scenario."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.attacks.adversaries import Iid
from fusion_sim.clock import ticks
from fusion_sim.errors import InputError
from fusion_sim.fusion.windowing import Samples
from fusion_sim.results.summary import stamped
from fusion_sim.results.tables import Seconds, Table
from fusion_sim.rules.catalogue import make_rules
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.blocks import Simulation
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import Streams
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.recorder import Recorder
from fusion_sim.workflows.result import Progress, Result, produce, silent


def replication_streams(scenario: Scenario, replication: int) -> Streams:
    return Streams(scenario.seed) / "replication" / replication


def _exporter(path: Path, names: tuple[str, ...]) -> Callable[[Samples, SourcePath], None]:
    """Writes samples as a long log. A lost one has no value."""
    table, started = Table(path), False

    def export(samples: Samples, source: SourcePath) -> None:
        nonlocal started
        if not started and not (samples.time == 0).any():
            # A replay starts its windows at the first row, so the log must have one at time zero.
            samples = Samples.join([Samples(*(np.array([v]) for v in (0, 0, np.nan, 0, 0))), samples])
        started = True
        if not len(samples.time):
            return
        samples = samples.take(np.lexsort((samples.sensor, samples.time)))
        truth = source.at(samples.time)
        columns = {
            "time": Seconds(samples.time),
            "sensor": [names[index] for index in samples.sensor.tolist()],
            "value": samples.value,
            "arrival": Seconds(np.where(np.isnan(samples.value), samples.time, samples.arrival)),
            "attacked": samples.state > 0,
            "truth": truth if truth.ndim == 1 else None,
        }
        table.append([columns])

    return export


def simulate(
    scenario: Scenario,
    folder: Path | None = None,
    progress: Progress = silent,
    block: float | None = None,
    design: Design | None = None,
) -> dict[str, Any]:
    """Run every replication, writing tables into `folder` if there is one, and give the summary.

    Without a `folder`, the `design` of a scenario that differs only in its adversary may be used again.
    """
    windows = scenario.window_count
    if block is not None and not 0 < block <= 2e9:
        raise InputError("the block length must be a positive number of seconds")
    design = design or Design(scenario, scenario.rules, progress)
    recorder = Recorder(design, folder, scenario.replications, windows)
    for replication in range(scenario.replications):
        export = folder and scenario.output.samples and not replication
        simulation = Simulation(
            scenario,
            design.rules,
            replication_streams(scenario, replication),
            windows=windows,
            adversary=scenario.adversary,
            block=None if block is None else max(ticks(block) // ticks(scenario.fusion.step), 1),
            tap=_exporter(folder / "samples.csv", scenario.network.names) if folder and export else None,
        )
        recorder.start(replication)
        for batch, _, plan in simulation:
            recorder.add(batch, plan)
            progress("Simulating", (replication + (batch.index[-1] + 1) / windows) / scenario.replications)
        recorder.finish()
    if folder:
        (folder / "scenario.toml").write_text(design.scenario_text(), encoding="utf-8", newline="")
    notes = []
    if scenario.calendar.end(windows - 1) < ticks(scenario.duration or 0.0):
        notes.append("The duration does not end on a window's edge, and the unfinished window is left out.")
    if "sequential" in design.names and isinstance(scenario.adversary, Iid):
        notes.append(
            "The iid adversary has no memory, which sequential relies on. Its alarms outlast each attack, "
            "and count as false in the windows that follow."
        )
    return stamped("run", recorder.summary(notes))


def check(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Validate a scenario without running it, and count the work in it."""
    scenario = load(scenario, changes)
    rules = [rule.name for rule in make_rules(scenario.rules, design_context(scenario))]
    sensors, work = len(scenario.network.names), {}
    if scenario.duration is not None:
        rate = sum((sensor.count or 1) / sensor.period for sensor in scenario.sensors)
        windows = scenario.window_count * scenario.replications
        rows = windows * len(rules)
        work = {"windows": windows, "samples": round(rate * scenario.duration * scenario.replications)}
        work["megabytes"] = -(-rows * (130 + 35 * sensors * scenario.output.sensors) // 10**6)
    return {
        "name": scenario.name,
        "sensors": sensors,
        "hypotheses": scenario.network.attacks.count,
        "rules": rules,
        **work,
    }


def run(
    scenario: ScenarioLike,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    report: bool | None = None,
    block: float | None = None,
    progress: Progress = silent,
) -> Result:
    """Simulate a scenario, with `changes` at dotted keys.

    Results go to the folder `out`, with a report unless `report` is false. Without `out` they go to a temporary
    folder, with no report unless asked. `block`, the seconds that one SimPy event covers, changes no result.
    """
    loaded = load(scenario, changes)
    writes = ["scenario.toml", "windows.csv", "episodes.csv"]
    writes += [f"{name}.csv" for name in ("sensors", "samples") if getattr(loaded.output, name)]
    return produce(out, report, writes, lambda folder: simulate(loaded, folder, progress, block), progress)
