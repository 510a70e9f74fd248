"""Run a scenario's fusion center on recorded logs."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.analysis.answer import Answer
from fusion_sim.analysis.faults.finder import FaultFinder, Findings
from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import with_own
from fusion_sim.attacks.adversaries import NoAdversary
from fusion_sim.calibration.angles import refuse_wrapping
from fusion_sim.calibration.range_watch import RangeWatch
from fusion_sim.errors import InputError
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.own import DESIGNED_WITHOUT_OWN
from fusion_sim.logs.log import Log
from fusion_sim.logs.reader import Paths, layout_with, read_logs
from fusion_sim.logs.truths import read_with_truths, with_input_columns
from fusion_sim.results.csv_writer import CsvWriter, Seconds
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.simulation.playback import LONGEST_GAP, Playback
from fusion_sim.simulation.replication import replication_streams
from fusion_sim.workflows.design import Brief, Design, blind_rules
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.recorder import Recorder, recorded_files
from fusion_sim.workflows.replay_notes import clock_times, fault_notes, sampling_notes
from fusion_sim.workflows.result import Result, produce


def _write_faults(path: Path, found: Findings, calendar: Calendar, log: Log, origin: int) -> None:
    rules = [rule for rule, own in found.faults.items() for _ in own]
    faults = [fault for own in found.faults.values() for fault in own]
    start = calendar.start(found.window[[fault.first for fault in faults]]) + origin
    end = calendar.end(found.window[[fault.last for fault in faults]]) + origin
    columns = {
        "rule": rules,
        "sensor": [log.names[fault.sensor] for fault in faults],
        "start": Seconds(start),
        "end": Seconds(end),
        "windows": np.array([fault.windows for fault in faults]),
        "size": np.array([fault.size for fault in faults]),
        "rms": np.array([fault.rms for fault in faults]),
    }
    if log.dated:
        columns["start_time"] = clock_times(start, log.dated, log.timezone)
        columns["end_time"] = clock_times(end, log.dated, log.timezone)
    columns["kind"] = [fault.kind for fault in faults]
    columns["delivered"] = np.array([fault.delivered for fault in faults])
    CsvWriter(path).append([columns])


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
    read = partial(
        read_logs,
        logs if isinstance(logs, str | os.PathLike) else list(logs),
        expected=loaded.network.names,
        start=start,
        until=until,
        optional=[key for key in ("label", "truth") if layout.get(key) is None],
    )
    options = with_input_columns(layout_with(loaded.log, layout), loaded.source.dynamics.input_count)
    own_std = options.std is not None
    Brief(loaded, blind_rules(loaded), own_std=own_std)  # It refuses what a rule cannot run on.
    log = read_with_truths(read, options, loaded.source.components)
    with log.explaining_errors():
        playback = Playback(loaded, log, attack)
        refuse_wrapping(log)
    notes = [*log.notes, *sampling_notes(loaded, log)]
    if playback.skipped:
        notes.append(f"{playback.skipped:,} empty windows, in gaps of more than {LONGEST_GAP}, are left out.")
    if loaded.source.dynamics.input_count and options.input is None:
        notes.append("X has an input, which is taken to be 0. Name its columns with --input.")
    if own_std or options.anchor:
        notes.append(DESIGNED_WITHOUT_OWN)
    if loaded.control:
        notes.append("The scenario's feedback is not applied, since nothing can move a recorded X.")
    if not attack and not idle:
        notes.append("The scenario's adversary is not applied; --attack lays it over the readings.")

    def work(folder: Path) -> dict[str, Any]:
        design = Design(loaded, blind_rules(loaded), progress, own_std=own_std)
        recorder = Recorder(
            design, all_metrics, folder, 1, playback.windows, playback.origin, simulated=False
        )
        finder = FaultFinder(loaded, design.world, design.rules, playback.stand_in_windows)
        answer = Answer(design.rules[0].name, playback.origin)
        watch = RangeWatch(design.world)
        done = 0
        recorder.start(0)
        for decided in playback.play(design.rules, replication_streams(loaded, 0)):
            batch, windows = decided
            recorder.add(decided)
            finder.add(batch, windows)
            answer.add(batch)
            watch.add(windows, batch.decisions[design.rules[0].name].estimate)
            done += len(batch)
            progress("Replaying", done / playback.windows)
        recorder.finish(playback.view.effect_names() if playback.view else ())
        found = finder.findings()
        _write_faults(folder / "faults.csv", found, loaded.calendar, log, playback.origin)
        record = recorder.close([*fault_notes(loaded, log, playback.origin, found), *watch.notes(), *notes])
        about = {
            "rows": log.rows,
            "skipped": log.skipped | playback.problems,
            "dated": log.dated,
            "timezone": log.timezone,
        }
        if playback.anchors is not None:
            record.summary["anchors"] = playback.anchors
        about["held_windows"] = playback.stand_in_windows
        about["understood"] = list(log.description)
        return stamped(
            "replay",
            {
                "log": {**about, "attacked": attack},
                "answer": answer.as_stored(len(found.excess.rows)),
                **record.summary,
            },
        )

    with log.explaining_errors():
        return produce(out, report, [*recorded_files(loaded, simulated=False), "faults.csv"], work, progress)
