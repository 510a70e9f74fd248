"""What a replay says of its log and its faults."""

import numpy as np
import pandas as pd

from fusion_sim.analysis.faults.finder import Findings
from fusion_sim.arrays import Ints
from fusion_sim.calibration.columns import reports_on_change
from fusion_sim.calibration.series import Series, all_series, usual_step
from fusion_sim.clock import SECOND, ticks
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing
from fusion_sim.results.csv_writer import Seconds
from fusion_sim.scenario.scenario import Scenario

_ODD_PERIOD = 1.3
"""A log whose usual step is off a sensor's `period` by more than this factor gets a note."""


def clock_times(times: Ints, dated: bool, zone: str | None) -> list[str]:
    """Nanoseconds as `--from` and `--until` take them."""
    if not dated:
        return [text.removesuffix(".0") for text in Seconds(times).text().decode().split()]
    dates = pd.to_datetime(times, unit="ns", utc=zone is not None)
    return [date.isoformat() for date in (dates.tz_convert(zone) if zone else dates)]


def sampling_notes(scenario: Scenario, log: Log) -> list[str]:
    """The thresholds assume the scenario's sampling, so say where the log's is another."""
    if log.layout.hold:
        return []
    everyone = all_series(log)
    return [*_period_notes(scenario, everyone), *_on_change_notes(scenario, everyone)]


def _period_notes(scenario: Scenario, everyone: list[Series]) -> list[str]:
    periods = [sensor.period for sensor in scenario.sensors for _ in sensor.names]
    usual = np.array([usual_step(series.time) or np.nan for series in everyone]) / SECOND
    ratio = usual / np.array(periods)
    odd = np.flatnonzero((ratio > _ODD_PERIOD) | (ratio < 1 / _ODD_PERIOD))
    if not len(odd):
        return []
    first = odd[0]
    return [
        f"{everyone[first].name} is logged every {usual[first]:g} s, but its `period` is {periods[first]:g} s. "
        f"Thresholds follow the scenario, so α may not hold ({len(odd)} of {len(periods)} sensors differ so)."
    ]


def _on_change_notes(scenario: Scenario, everyone: list[Series]) -> list[str]:
    """Reporting on change does harm only where it leaves a window empty."""
    window = ticks(scenario.fusion.window)
    pausing = [series for series in everyone if (np.diff(series.time) > window).any()]
    suspects = [series.name for series in pausing if reports_on_change(series)]
    if not suspects:
        return []
    return [
        f"These seem to report only on change, and count as unheard in between: {listing(suspects)}. If so, give "
        "--hold SECONDS, the longest that a working sensor stays quiet, to calibrate and replay."
    ]


def fault_notes(scenario: Scenario, log: Log, origin: int, found: Findings) -> list[str]:
    """Sensors that fall silent for good, and more wrong sensors than the rules allow for."""

    def when(row: int) -> str:
        return clock_times(scenario.calendar.start(found.window[[row]]) + origin, log.dated, log.timezone)[0]

    notes = []
    # The log reader names a sensor that was never heard.
    lost = [fault for fault in found.silences if fault.first and fault.last == len(found.window) - 1]
    if lost:
        cases = (f"{log.names[fault.sensor]} has no readings after {when(fault.first)}" for fault in lost)
        notes.append(f"Silent for good: {listing(cases)}.")
    excess = found.excess
    if len(excess.rows):
        notes.append(
            f"More sensors look wrong at once than fusion.max_attacked = {excess.allowed} allows for, in "
            f"{len(excess.rows):,} windows from {when(excess.rows[0])} on. There a rule can follow the wrong sensors "
            "and blame the healthy ones, and its variance need not hold. Raise fusion.max_attacked if so many can fail."
        )
    return notes
