"""Before the fit: leaves out the columns and the readings that would mislead it, and says so."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.calibration import angles, clocks, columns, stretches
from fusion_sim.calibration.roster import Roster, take_sensors, without_labelled
from fusion_sim.calibration.series import Series, all_series
from fusion_sim.clock import Grid, ticks
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing

_RESTING_QUANTA = 2.5
"""A constant sensor may be healthy if the others span fewer quanta than this."""


class Screened(NamedTuple):
    log: Log
    """Without what was left out. Its layout lists the sentinels that were found as `missing`."""
    roster: Roster


class _Screen:
    """Each method is one check. It narrows `series` or `roster`, and adds to the warnings."""

    def __init__(self, log: Log, window: float, roster: Roster) -> None:
        self.roster = roster
        self.series = {series.name: series for series in all_series(without_labelled(log))}
        self.dropped: list[Ints] = []
        """Rows of the log."""
        self.codes: list[float] = []
        self._window = window

        # Only the windows that hold a row are counted, so that a long gap costs nothing.
        number = Grid(window).index(log.time - log.span[0])
        self._column = np.cumsum(np.diff(number, prepend=number[0]) > 0)

    @property
    def heard(self) -> list[Series]:
        """The sensors that are still in, but for those with too few readings to check."""
        return [self.series[name] for name in self.roster.names if len(self.series[name].value) > 1]

    def _means(self, everyone: list[Series]) -> Floats:
        """As (sensor, window), with NaN for no reading."""
        means = np.empty((len(everyone), self._column[-1] + 1))
        for row, series in zip(means, everyone, strict=True):
            count = np.bincount(self._column[series.rows], minlength=len(row))
            total = np.bincount(self._column[series.rows], series.value, len(row))
            row[:] = total / np.where(count > 0, count, np.nan)
        return means

    def _drop(self, name: str, readings: Flags) -> str:
        """Leave readings out. Gives the sensor's name with their share, for a warning."""
        series = self.series[name]
        self.dropped.append(series.rows[readings])
        self.series[name] = series.where(~readings)
        return f"{name} ({readings.sum():,} readings, {readings.mean():.0%})"

    def counters(self) -> None:
        self.roster.suspect(columns.counters(self.heard), "as a row counter or a clock")

    def sentinels(self) -> None:
        everyone = self.heard
        suspects = {series.name: stretches.isolated_values(series) for series in everyone}
        if not any(map(len, suspects.values())):
            return
        marked = [
            replace(
                series, value=np.where(np.isin(series.value, suspects[series.name]), np.inf, series.value)
            )
            for series in everyone
        ]
        means = self._means(marked)
        where: dict[float, list[str]] = {}
        for row, series in enumerate(everyone):
            others = np.delete(means, row, axis=0)
            for value, is_code in stretches.sentinels(series, self._column[series.rows], others):
                where.setdefault(value, []).append(
                    self._drop(series.name, self.series[series.name].value == value)
                )
                if is_code and value not in self.codes:
                    self.codes.append(value)

        # `missing` holds for all sensors, so it cannot list what one of them may read.
        self.codes = [
            value
            for value in self.codes
            if not any(s.value.min() <= value <= s.value.max() for s in self.heard)
        ]
        for value, sensors in where.items():
            later = (
                "The scenario lists it as `missing`."
                if value in self.codes
                else f"If it never is a reading, give --missing {value:.15g}."
            )
            self.roster.warnings.append(
                f"Left out, since {value:.15g} looks like a sentinel or a stuck reading: {listing(sensors)}. {later}"
            )

    def angles(self) -> None:
        wrapping = angles.wrapping(self.heard)
        self.roster.leave_out(wrapping, "as angles that wrap around")
        named = [series.name for series in self.heard if angles.named_like_angle(series)]
        if named:
            self.roster.warnings.append(
                f"Named like angles: {listing(named)}. Estimates would be wrong where they wrap. {angles.ADVICE}"
            )

    def constants(self) -> None:
        varied = [series for series in self.heard if not series.constant]
        resting = bool(varied) and all(np.ptp(s.value) < _RESTING_QUANTA * s.quantum for s in varied)
        if not resting:
            self.roster.leave_out([series.name for series in self.heard if series.constant], "as constant")

    def copies(self) -> None:
        everyone = self.heard
        originals = columns.copies(everyone, self._means(everyone))
        for original in dict.fromkeys(originals.values()):
            names = [name for name in originals if originals[name] == original]
            self.roster.suspect(names, f"as a copy of {original}", "A copy counts one sensor's errors twice.")

    def stuck(self) -> None:
        everyone = self.heard
        movement = stretches.Movement(self._means(everyone))
        found = []
        for row, series in enumerate(everyone):
            readings = stretches.stuck(series, self._column[series.rows], row, movement)
            if readings.any():
                found.append(self._drop(series.name, readings))
        if found:
            self.roster.warnings.append(f"Left out, as stretches stuck on one reading: {listing(found)}.")

    def clocks(self, one_clock: bool) -> None:
        varied = [series for series in self.heard if not series.constant]
        for lag in clocks.lags(varied, ticks(self._window)):
            length = clocks.in_words(abs(lag.seconds))
            if lag.slow:
                why = f"for a slow response, which trails {lag.behind} by about {length}"
                advice = "A sensor in a case, or with a filter, does that."
            else:
                side = "behind" if lag.seconds > 0 else "ahead of"
                why = (
                    f"with a clock that seems {length} {side} that of {lag.behind}, or another response time"
                )
                advice = f"It agrees far better when {lag.seconds:.6g} s are added to its times."
                if one_clock:
                    advice += " They share their stamps, so it is a clock only if the columns were joined."
            if lag.harmful:
                self.roster.suspect([lag.name], why, advice)
            else:
                self.roster.warnings.append(f"Kept, {why}: {lag.name}. {advice}")

    def reports_on_change(self) -> None:
        names = [series.name for series in self.heard if columns.reports_on_change(series)]
        if names:
            self.roster.warnings.append(
                f"These seem to report only when their reading changes: {listing(names)}. Their silence is taken for "
                "loss, so windows in which X rests will be empty. --hold SECONDS lets each reading stand for so long."
            )


def screen(log: Log, window: float, needed: int) -> Screened:
    """Raises `InputError` if fewer than `needed` sensors are left, or if they are angles."""
    roster = Roster(list(log.names), needed=needed, insisted=log.layout.sensors is not None)
    checks = _Screen(log, window, roster)
    checks.counters()
    checks.sentinels()
    checks.angles()
    checks.constants()
    checks.copies()
    checks.stuck()
    checks.clocks(log.one_clock)
    if log.layout.hold is None:
        checks.reports_on_change()

    if checks.dropped:
        value = log.value.copy()
        value[np.concatenate(checks.dropped)] = np.nan
        log = replace(log, value=value)
    if checks.codes:
        missing = (*(log.layout.missing or ()), *(f"{code:.15g}" for code in checks.codes))
        log = replace(log, layout=log.layout.model_copy(update={"missing": missing}))
    return Screened(log=take_sensors(log, roster.names), roster=roster)
