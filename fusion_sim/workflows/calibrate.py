"""Fit a scenario to recorded logs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim.arrays import Flags
from fusion_sim.calibration import draft
from fusion_sim.calibration.fit import Fit, fit_log
from fusion_sim.calibration.holding import with_held_readings
from fusion_sim.calibration.reference import read_reference
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.reader import Paths, layout_with, read_logs
from fusion_sim.results.folder import write_file
from fusion_sim.rules.bayes import Bayes
from fusion_sim.scenario.editing import from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import Playback
from fusion_sim.simulation.replication import replication_streams
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.result import Progress, silent


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted scenario, and how well it fits."""

    scenario: Scenario
    sensors: pd.DataFrame
    """A row for each sensor, by name, with the fields of `SensorFit`."""
    alarm_rate: float
    """Of the fitted detector, on the windows that it was fitted to."""
    summary: list[str]
    warnings: list[str]
    notes: list[str]
    """What was assumed or found suspect while reading."""
    rows: int
    skipped: dict[str, int]
    understood: tuple[str, ...] = ()
    """How the log was understood: its format, time, layout and sensors."""


def _alarm_rate(scenario: Scenario, log: Log, fit: Fit, progress: Progress) -> float:
    """The share of windows with readings, and no labelled ones, in which `bayes` raises an alarm."""
    rows = {sensor.name: row for row, sensor in enumerate(fit.sensors)}
    sensor = np.array([rows.get(name, -1) for name in log.names], dtype=np.int32)[log.sensor]
    keep = slice(None) if len(rows) == len(log.names) else sensor >= 0
    columns = {key: getattr(log, key) for key in ("time", "value", "label", "arrival")}
    columns = {key: column if column is None else column[keep] for key, column in columns.items()}
    log = replace(log, names=scenario.network.names, sensor=sensor[keep], truth=None, **columns)
    playback = Playback(scenario, log, attack=False)
    (rule,) = Design(scenario, [Bayes()]).rules
    alarms = 0
    counted = 0
    done = 0
    for batch, _ in playback.play([rule], replication_streams(scenario, 0)):
        clean: Flags = batch.counts.used.any(axis=1)
        if batch.truth.under_attack is not None:
            clean &= ~batch.truth.under_attack
        alarms += int(np.sum(clean & batch.decisions[rule.name].alarm))
        counted += int(np.sum(clean))
        done += len(batch)
        progress("Checking the fit", done / playback.windows)
    return float(alarms / counted) if counted else math.nan


def _summary(fit: Fit, window: float, plain: bool, rate: float, alpha: float) -> list[str]:
    kind = "Plain" if plain else "Robust"
    scale = (
        "X is in the units of the reference."
        if fit.referenced
        else "Without a reference, X is known only up to scale and shift: the median gain is set to 1, and the "
        "mean of X to the median of the sensors' means."
    )
    return [
        f"{kind} fit of {len(fit.sensors)} sensors on {fit.windows:,} windows of {window:g} s.",
        scale,
        f"On this log the fitted model raises an alarm in {rate:.1%} of the windows, against α = {alpha:.0%}."
        if rate == rate
        else "Every window holds a labelled reading, so the alarm rate could not be checked against α.",
    ]


def calibrate(
    logs: Paths,
    window: float,
    out: str | Path | None = None,
    *,
    start: str | float | None = None,
    until: str | float | None = None,
    reference: str | Path | None = None,
    reference_layout: Mapping[str, Any] | None = None,
    reference_shift: float = 0.0,
    plain: bool = False,
    force: bool = False,
    progress: Progress = silent,
    **layout: Any,
) -> Calibration:
    """Fit a scenario, with windows of `window` seconds, to the readings from `start` up to `until`.

    X is the `truth` column or the `reference` file if there is one.

    Parameters
    ----------
    logs
        Log files, or folders of them.
    window
        The fusion window, in seconds.
    out
        The scenario file to write. By default, none.
    start, until
        The stretch of the logs to use, in their own clock. The end is exclusive.
    reference
        A reference instrument's log, to fit against.
    reference_layout
        How to read it: the keys `time`, `value` and `where` of a `[log]` table.
    reference_shift
        Seconds to add to its times, which should mark the start of its averages.
    plain
        Fit normal laws by least squares, outliers and all.
    force
        Replace `out` even if it was edited, or not written by `calibrate`.
    progress
        Called with the name of each stage, and the share of it that is done.
    **layout
        Keys of the scenario's `[log]` table, such as `label` and `truth`.

    Returns
    -------
    Calibration
        The `scenario`, a table of the `sensors`, the `alarm_rate` on these logs, and `warnings`.
    """
    if not 1e-6 <= window <= 2e9:
        raise InputError(f"--window must be between 1e-06 and 2e+09 seconds, not {window:g}")
    if reference is None and (reference_layout or reference_shift):
        raise InputError("the --reference-… options need --reference")
    if reference is not None and layout.get("truth") is not None:
        raise InputError("give --truth or --reference, not both")
    path, window = None if out is None else Path(out), float(window)

    def guard() -> None:
        if path and path.is_file() and not force and not draft.is_untouched(path):
            raise InputError(f"{path} was edited, or not written by calibrate; give another name, or --force")

    guard()
    progress("Reading the logs", 0.0)
    log = read_logs(logs, layout_with(None, layout), start=start, until=until)
    with log.explaining_errors():
        known = (
            None
            if reference is None
            else read_reference(reference, reference_layout or {}, reference_shift, log)
        )
        progress("Fitting", 0.0)
        fit = fit_log(with_held_readings(log, window), window, known, robust=not plain)
        data = draft.scenario_data(fit, log, window, path.stem if path else "calibrated")
        scenario = from_data(data, "the fitted scenario")
        rate, alpha = _alarm_rate(scenario, log, fit, progress), scenario.fusion.alpha
    warnings = list(fit.warnings)
    if rate > 1.5 * alpha + 3 * math.sqrt(alpha / fit.windows):
        warnings.append(
            "The alarm rate is well above α: either this log holds faults, or the model does not describe it."
        )
    summary = _summary(fit, window, plain, rate, alpha)
    if path:
        guard()
        write_file(
            path, draft.scenario_text(data, fit, [*summary, *(f"Warning: {text}" for text in warnings)])
        )
    table = pd.DataFrame(map(asdict, fit.sensors)).drop(columns=["name", "quietest"]).astype(float)
    table.index = pd.Index(scenario.network.names, name="sensor")
    notes = [*log.notes, *(known.notes if known else ())]
    return Calibration(
        scenario, table, rate, summary, warnings, notes, log.rows, log.skipped, log.description
    )
