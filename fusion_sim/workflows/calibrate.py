"""Fit a scenario to recorded logs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fusion_sim import limits
from fusion_sim.calibration import draft
from fusion_sim.calibration.fit import Fit, fit_log
from fusion_sim.calibration.fitter import sensors_needed
from fusion_sim.calibration.reference import read_reference, sort_files
from fusion_sim.calibration.screening import screen
from fusion_sim.calibration.widening import UNWIDENED
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.reader import Paths, layout_with, read_logs
from fusion_sim.results.folder import write_file
from fusion_sim.rules.bayes import Bayes
from fusion_sim.scenario.editing import from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.fit_checks import HeldOut, alarms, held_out
from fusion_sim.workflows.progress import Progress, silent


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
    held_out_rate: float = math.nan
    """Of the rule that alarms most, on the last windows, after a fit on the rest and before any widening."""


def _scale(fit: Fit) -> str:
    gains = " The log cannot tell any gain from 1." if fit.unit_gains else ""
    if fit.referenced:
        return "X is in the units of the reference." + gains
    return (
        "Without a reference, X is known only up to scale and shift: of the sensors on its scale, the median gain is "
        "set to 1, and the mean of X to the median of their means." + gains
    )


def _unseen(check: HeldOut | None) -> list[str]:
    if check is None:
        return ["No stretch could be left out of the fit to test it on, so other days may raise more alarms."]
    faults = f" Outliers lie in {check.faulty:,} of them, which set no threshold." if check.faulty else ""
    lines = [
        f"On the last {check.windows:,} windows, after a fit without them, the rule that alarms most ({check.rule}) "
        f"does so in {check.rate:.1%}.{faults}"
    ]
    if check.widening != UNWIDENED:
        lines.append(
            f"So the laws are widened: the errors of window means by a factor of {check.widening.mean:.2g}, and "
            f"the jitter by {check.widening.jitter:.2g}. That gives {check.widened_rate:.1%} there, which is no test, "
            "since it chose the factors."
        )
    return lines


def _summary(fit: Fit, window: float, plain: bool, check: HeldOut | None, rate: float) -> list[str]:
    kind = "Plain" if plain else "Robust"
    return [
        f"{kind} fit of {len(fit.sensors)} sensors on {len(fit.heard):,} windows of {window:g} s, with X from "
        f"{fit.source.low:.5g} to {fit.source.high:.5g}.",
        _scale(fit),
        *_unseen(check),
        "Every window holds a labelled reading, so the alarm rate could not be checked against α."
        if math.isnan(rate)
        else f"On this log the fitted model raises an alarm in {rate:.1%} of the windows, "
        f"against α = {draft.ALPHA:.0%}.",
    ]


def _rate_warnings(fit: Fit, check: HeldOut | None, rate: float) -> list[str]:
    def too_high(found: float, windows: int) -> bool:
        return found > 1.5 * draft.ALPHA + 3 * math.sqrt(draft.ALPHA / windows)

    causes = "either this log holds faults, or the model does not describe it."
    if too_high(rate, len(fit.heard)):
        return [f"The alarm rate is well above α: {causes}"]
    if check and too_high(check.widened_rate, check.windows):
        return [f"The alarm rate stays well above α on the last windows: {causes}"]
    return []


def calibrate(
    logs: Paths,
    window: float,
    out: str | Path | None = None,
    *,
    start: str | float | None = None,
    until: str | float | None = None,
    reference: Paths | None = None,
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
        A reference instrument's log, to fit against: files, folders or glob patterns.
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
        The `scenario`, a table of the `sensors`, the `alarm_rate` on these logs, the `held_out_rate` on a stretch
        that a fit had not seen, and `warnings`.
    """
    if not limits.SHORTEST_TIME <= window <= limits.LONGEST_TIME:
        raise InputError(
            f"--window must be between {limits.SHORTEST_TIME:g} and {limits.LONGEST_TIME:g} seconds, not {window:g}"
        )
    if reference is None and (reference_layout or reference_shift):
        raise InputError("the --reference-… options need --reference")
    if reference is not None and layout.get("truth") is not None:
        raise InputError("give --truth or --reference, not both")
    path = None if out is None else Path(out)
    window = float(window)

    def guard() -> None:
        if path and path.is_file() and not force and not draft.is_untouched(path):
            raise InputError(f"{path} was edited, or not written by calibrate; give another name, or --force")

    guard()
    progress("Reading the logs", 0.0)
    given = layout_with(None, layout)
    own_layout = reference_layout or {}
    files = sort_files(logs, () if reference is None else reference, own_layout, given)
    read = read_logs(files.logs, given, start=start, until=until)
    with read.explaining_errors():
        known = (
            None if reference is None else read_reference(files.reference, own_layout, reference_shift, read)
        )

        progress("Fitting", 0.0)
        log, roster = screen(read, window, needed=sensors_needed(read, window, known))
        roster.warnings += known.clock_warnings(log) if known else []

        def fitted(part: Log) -> Fit:
            return fit_log(part, roster, window, known, robust=not plain)

        fit = fitted(log)
        check = held_out(fit, log, window, fitted, widen=not plain, progress=progress)
        widening = check.widening if check else UNWIDENED
        data = draft.scenario_data(fit, log, window, path.stem if path else "calibrated", widening)
        scenario = from_data(data, "the fitted scenario")
        found = alarms(scenario, [Bayes()], fit, log, lambda share: progress("Checking the fit", share))

    rate = float(found.rates()[0]) if found.raised.size else math.nan
    warnings = [*scenario.sparse_windows(), *fit.warnings, *_rate_warnings(fit, check, rate)]
    summary = _summary(fit, window, plain, check, rate)
    if path:
        guard()
        write_file(
            path, draft.scenario_text(data, fit, [*summary, *(f"Warning: {text}" for text in warnings)])
        )
    table = (
        pd.DataFrame(map(asdict, fit.sensors)).drop(columns=["name", "quietest", "falls_quiet"]).astype(float)
    )
    table.index = pd.Index(scenario.network.names, name="sensor")
    return Calibration(
        scenario=scenario,
        sensors=table,
        alarm_rate=rate,
        summary=summary,
        warnings=warnings,
        notes=[*log.notes, *files.notes, *(known.notes if known else ())],
        rows=log.rows,
        skipped=log.skipped,
        understood=log.description,
        held_out_rate=check.rate if check else math.nan,
    )
