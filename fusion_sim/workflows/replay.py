"""Run a scenario's fusion center on recorded logs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim.analysis.faults import FaultFinder
from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import with_own
from fusion_sim.arrays import Ints
from fusion_sim.attacks.adversaries import NoAdversary
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.reader import Paths, layout_with, read_logs
from fusion_sim.results.csv_writer import CsvWriter, Seconds
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import LONGEST_GAP, Playback
from fusion_sim.simulation.replication import replication_streams
from fusion_sim.workflows.design import Design, blind_rules
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.recorder import Recorder, recorded_files
from fusion_sim.workflows.result import Result, produce

_ODD_PERIOD = 1.3
"""A log whose usual step is off a sensor's `period` by more than this factor gets a note."""


def _clock_times(ticks: Ints, log: Log) -> list[str]:
    times = pd.to_datetime(ticks, unit="ns", utc=log.timezone is not None)
    return [time.isoformat() for time in (times.tz_convert(log.timezone) if log.timezone else times)]


def _write_faults(path: Path, finder: FaultFinder, log: Log, origin: int) -> None:
    writer = CsvWriter(path)
    for rule, faults in finder.faults().items():
        start = faults.start + origin
        end = faults.end + origin
        columns = {"rule": rule, **faults._asdict(), "start": Seconds(start), "end": Seconds(end)}
        columns["sensor"] = [log.names[index] for index in faults.sensor.tolist()]
        if log.dated:
            columns |= {"start_time": _clock_times(start, log), "end_time": _clock_times(end, log)}
        writer.append([columns])


def _period_notes(scenario: Scenario, log: Log) -> list[str]:
    """The thresholds assume the scenario's sampling, so say where the log's is another."""
    if log.layout.hold:
        return []
    periods = [sensor.period for sensor in scenario.sensors for _ in sensor.names]
    read = ~np.isnan(log.value)
    steps = pd.Series(log.time[read]).groupby(log.sensor[read]).diff()
    usual = steps.groupby(log.sensor[read]).median() / SECOND
    ratio = usual / np.array(periods)[usual.index]
    odd = ratio.index[(ratio > _ODD_PERIOD) | (ratio < 1 / _ODD_PERIOD)]
    if not len(odd):
        return []
    return [
        f"{log.names[odd[0]]} is logged every {usual[odd[0]]:g} s, but its `period` is {periods[odd[0]]:g} s. "
        f"Thresholds follow the scenario, so α may not hold ({len(odd)} of {len(periods)} sensors differ so)."
    ]


def replay(
    scenario: ScenarioLike,
    logs: Paths,
    changes: Mapping[str, Any] | None = None,
    *,
    start: str | float | None = None,
    until: str | float | None = None,
    attack: bool = False,
    out: str | Path | None = None,
    report: bool | None = None,
    progress: Progress = silent,
    metrics: Iterable[Metric] = (),
    **layout: Any,
) -> Result:
    """Run a scenario's rules, all but the oracles, on recorded logs.

    Parameters
    ----------
    scenario, changes
        As for `run`.
    logs
        Log files, or folders of them.
    start, until
        The stretch of the log to use; the end is exclusive.
    attack
        Whether to lay the scenario's adversary over the readings, on a clock that starts at the first sample.
    out, report, progress, metrics
        As for `run`.
    **layout
        Keys of the scenario's `[log]` table, such as `label` and `truth`.
    """
    all_metrics = with_own(metrics)
    loaded = load(scenario, changes)
    idle = isinstance(loaded.adversary, NoAdversary)
    if attack and idle:
        raise InputError("there is no attack to lay over the log: the scenario has no adversary")
    progress("Reading the logs", 0.0)
    log = read_logs(
        logs,
        layout_with(loaded.log, layout),
        expected=loaded.network.names,
        start=start,
        until=until,
    )
    with log.explaining_errors():
        if log.truth is not None and loaded.network.x_shape:
            raise InputError("a truth column does not support a vector X")
        playback = Playback(loaded, log, attack)
    notes = [*log.notes, *_period_notes(loaded, log)]
    if playback.skipped:
        notes.append(f"{playback.skipped:,} empty windows, in gaps of more than {LONGEST_GAP}, are left out.")
    if not attack and not idle:
        notes.append("The scenario's adversary is not applied; --attack lays it over the readings.")

    def work(folder: Path) -> dict[str, Any]:
        design = Design(loaded, blind_rules(loaded), progress)
        recorder = Recorder(design, all_metrics, folder, 1, playback.windows, playback.origin)
        finder = FaultFinder(design.rules)
        done = 0
        recorder.start(0)
        for batch, windows in playback.play(design.rules, replication_streams(loaded, 0)):
            recorder.add(batch)
            finder.add(batch, windows)
            done += len(batch)
            progress("Replaying", done / playback.windows)
        recorder.finish(playback.view.effect_names() if playback.view else ())
        _write_faults(folder / "faults.csv", finder, log, playback.origin)
        about = {"rows": log.rows, "skipped": log.skipped, "dated": log.dated, "timezone": log.timezone}
        about["understood"] = list(log.description)
        return stamped("replay", {"log": {**about, "attacked": attack}, **recorder.close(notes).summary})

    with log.explaining_errors():
        return produce(out, report, [*recorded_files(loaded), "faults.csv"], work, progress)
