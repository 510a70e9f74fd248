"""What a replay says of its log and its faults."""

import numpy as np
import pandas as pd

from fusion_sim.analysis.faults.finder import Findings
from fusion_sim.arrays import Ints
from fusion_sim.clock import SECOND, ticks
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing
from fusion_sim.results.csv_writer import Seconds
from fusion_sim.scenario.scenario import Scenario

_ODD_PERIOD = 1.3
"""A log whose usual step is off a sensor's `period` by more than this factor gets a note."""
_TELLING_READINGS = 30
"""So many readings on few levels, and none like the one before, are no accident."""


def clock_times(times: Ints, dated: bool, zone: str | None) -> list[str]:
    """Nanoseconds as `--from` and `--until` take them."""
    if not dated:
        return [text.removesuffix(".0") for text in Seconds(times).cells()]
    dates = pd.to_datetime(times, unit="ns", utc=zone is not None)
    return [date.isoformat() for date in (dates.tz_convert(zone) if zone else dates)]


def sampling_notes(scenario: Scenario, log: Log) -> list[str]:
    """The thresholds assume the scenario's sampling, so say where the log's is another."""
    if log.layout.hold:
        return []
    read = ~np.isnan(log.value)
    readings = pd.DataFrame({"time": log.time[read], "value": log.value[read]}, index=log.sensor[read])
    steps = readings.groupby(level=0).diff()
    return [*_period_notes(scenario, log, steps["time"]), *_on_change_notes(scenario, log, readings, steps)]


def _period_notes(scenario: Scenario, log: Log, steps: pd.Series) -> list[str]:
    periods = [sensor.period for sensor in scenario.sensors for _ in sensor.names]
    usual = steps.groupby(level=0).median() / SECOND
    ratio = usual / np.array(periods)[usual.index]
    odd = ratio.index[(ratio > _ODD_PERIOD) | (ratio < 1 / _ODD_PERIOD)]
    if not len(odd):
        return []
    return [
        f"{log.names[odd[0]]} is logged every {usual[odd[0]]:g} s, but its `period` is {periods[odd[0]]:g} s. "
        f"Thresholds follow the scenario, so α may not hold ({len(odd)} of {len(periods)} sensors differ so)."
    ]


def _on_change_notes(scenario: Scenario, log: Log, readings: pd.DataFrame, steps: pd.DataFrame) -> list[str]:
    """A sensor that reports on change never repeats its reading, though it has few levels, and misses windows."""
    repeats = (steps["value"] == 0).groupby(level=0).any()
    gaps = steps["time"].groupby(level=0)
    pauses = gaps.max() > np.maximum(2 * gaps.median(), ticks(scenario.fusion.window))
    suspects = []
    for sensor in repeats.index[pauses & ~repeats & (gaps.size() >= _TELLING_READINGS)]:
        values = readings["value"].loc[sensor]
        rises = steps["value"].loc[sensor].abs()
        if 2 * values.nunique() < len(values) and rises.median() < 1.5 * rises.min():
            suspects.append(log.names[sensor])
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
