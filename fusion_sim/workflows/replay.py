"""Run a scenario's fusion center on recorded logs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim.analysis.faults import FaultFinder
from fusion_sim.arrays import Ints
from fusion_sim.attacks.adversaries import NoAdversary
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.reader import Paths, layout_with, read_logs
from fusion_sim.results.summary import stamped
from fusion_sim.results.tables import Seconds, Table
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import LONGEST_GAP, Playback
from fusion_sim.workflows.design import Design, blind_rules
from fusion_sim.workflows.recorder import Recorder
from fusion_sim.workflows.result import Progress, Result, produce, silent
from fusion_sim.workflows.run import replication_streams


def _clock_times(ticks: Ints, log: Log) -> list[str]:
    times = pd.to_datetime(ticks, unit="ns", utc=log.timezone is not None)
    return [time.isoformat() for time in (times.tz_convert(log.timezone) if log.timezone else times)]


def _write_faults(path: Path, finder: FaultFinder, log: Log, origin: int) -> None:
    table = Table(path)
    for rule, found in finder.faults().items():
        start, end = found["start"] + origin, found["end"] + origin
        columns = {"rule": rule, **found, "start": Seconds(start), "end": Seconds(end)}
        columns["sensor"] = [log.names[index] for index in found["sensor"].tolist()]
        if log.dated:
            columns |= {"start_time": _clock_times(start, log), "end_time": _clock_times(end, log)}
        table.append([columns])


def _period_notes(scenario: Scenario, log: Log) -> list[str]:
    """The thresholds assume the scenario's sampling, so say where the log's is another."""
    periods = [sensor.period for sensor in scenario.sensors for _ in sensor.names]
    steps = pd.Series(log.time[log.value == log.value]).groupby(log.sensor[log.value == log.value]).diff()
    usual = steps.groupby(log.sensor[log.value == log.value]).median() / SECOND
    ratio = usual / np.array(periods)[usual.index]
    odd = ratio.index[(ratio > 1.3) | (ratio < 0.77)]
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
    **layout: Any,
) -> Result:
    """Run the scenario's rules, all but `oracle`, on the readings from `start` up to `until`.

    With `attack`, the scenario's adversary is laid over them, on a clock that starts at the first sample.
    Other keywords, such as `label` and `truth`, are keys of the scenario's `[log]` table.
    """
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
    if log.truth is not None and loaded.network.gain.ndim > 1:
        raise InputError("a truth column does not support a vector X")
    playback = Playback(loaded, log, attack)
    notes = [*log.notes, *_period_notes(loaded, log)]
    if playback.skipped:
        notes.append(f"{playback.skipped:,} empty windows, in gaps of more than {LONGEST_GAP}, are left out.")
    if not attack and not idle:
        notes.append("The scenario's adversary is not applied; --attack lays it over the readings.")

    def work(folder: Path) -> dict[str, Any]:
        design = Design(loaded, blind_rules(loaded), progress)
        recorder = Recorder(design, folder, 1, playback.windows, playback.origin)
        finder, done = FaultFinder(loaded.network), 0
        recorder.start(0)
        for batch, closed, plan in playback.play(design.rules, replication_streams(loaded, 0)):
            recorder.add(batch, plan)
            finder.add(batch, closed.windows)
            progress("Replaying", (done := done + len(batch.index)) / playback.windows)
        recorder.finish()
        _write_faults(folder / "faults.csv", finder, log, playback.origin)
        (folder / "scenario.toml").write_text(design.scenario_text(), encoding="utf-8", newline="")
        about = {"rows": log.rows, "skipped": log.skipped, "dated": log.dated, "timezone": log.timezone}
        return stamped("replay", {"log": {**about, "attacked": attack}, **recorder.summary(notes)})

    writes = [
        "scenario.toml",
        "windows.csv",
        "episodes.csv",
        "faults.csv",
        *(["sensors.csv"] if loaded.output.sensors else []),
    ]
    return produce(out, report, writes, work, progress)
