"""A reference instrument's files, set against the log that it calibrates."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.calibration.cells import Cells
from fusion_sim.calibration.series import all_series, usual_step
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.errors import of_reference
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing
from fusion_sim.logs.reader import Paths, layout_with, read_logs

_INHERITED = {"timezone", "date_order", "time_unit", "missing"}
_LAGS = 26


@dataclass(frozen=True)
class Reference:
    """Each reading is the average over the `step` nanoseconds that start at its time."""

    time: Ints
    value: Floats
    step: int
    notes: tuple[str, ...]

    def beside(self, log: Log) -> tuple[Ints, Floats]:
        """The reference's readings, by number, and the sensors' means over each; NaN where under half covered."""
        number = np.searchsorted(self.time, log.time, side="right") - 1
        inside = (number >= 0) & (log.time < self.time[number] + self.step)
        cells = Cells.of(number[inside], log.sensor[inside], log.value[inside], len(log.names))
        if not len(cells.index):
            raise InputError("the reference and the log have no time in common")
        full = np.quantile(cells.count, 0.9, axis=1, keepdims=True)
        return cells.index, np.where(cells.count > full / 2, cells.mean, np.nan)

    def clock_warnings(self, log: Log) -> list[str]:
        """A reference in another zone, or stamped at the end of its interval, agrees better once it is moved."""
        number, means = self.beside(log)
        slot = np.rint((self.time - self.time[0]) / self.step).astype(np.int64)
        sensors = pd.DataFrame(means.T).rank(pct=True).mean(axis=1).groupby(slot[number]).mean()
        own = pd.Series(self.value).rank().groupby(slot).mean()
        hours = np.rint(np.arange(1, 15) * 3600 * SECOND / self.step).astype(int)
        agreement = {}
        for lag in sorted({sign * int(lag) for lag in (*range(_LAGS), *hours) for sign in (1, -1)}, key=abs):
            pairs = pd.concat([sensors, own.set_axis(own.index + lag)], axis=1, join="inner").dropna()
            if len(pairs) > max(len(sensors) / 2, 10) and (pairs.nunique() > 1).all():
                agreement[lag] = abs(pairs.corr().iloc[0, 1])
        best = max(agreement, key=agreement.__getitem__, default=0)
        if not best or 1 - agreement[best] > 0.8 * (1 - agreement.get(0, 0.0)):
            return []
        return [
            f"The reference agrees better with the sensors when {best * self.step / SECOND:g} s more are added to "
            "its times. If the clocks differ, the gains are wrong: see --reference-shift."
        ]


class Files(NamedTuple):
    logs: list[Path]
    reference: list[Path]
    notes: list[str]


def _listed(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def _expanded(path: Path) -> list[Path]:
    """The files that match a pattern which no shell has expanded."""
    matches = [] if os.path.exists(path) else sorted(glob.glob(str(path)))
    return [Path(match) for match in matches] or [path]


def _name_shape(path: Path) -> str:
    return re.sub(r"\d+", "0", str(path))


def _first_line(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.readline(1000)
    except OSError:
        return os.fsencode(path)


def _continues(path: Path, reference: list[Path], of_log: LogLayout, options: Mapping[str, Any]) -> bool:
    """Whether the file reads as one sensor, at times that the reference lacks."""
    try:
        layout = _layout(of_log, options)
        own = read_logs(path, layout)
        other = read_logs(reference, layout)
    except InputError:
        return False
    return len(own.names) == 1 and (own.span[0] >= other.span[1] or own.span[1] <= other.span[0])


def sort_files(logs: Paths, reference: Paths, options: Mapping[str, Any], layout: LogLayout) -> Files:
    """A shell turns `--reference ref*.csv` into one reference and more logs, so take those back.

    They are like the reference in name or header, unlike the real logs, and cover other times than it does.
    """
    given = _listed(logs)
    own = [file for path in _listed(reference) for file in _expanded(path)]
    if not own:
        return Files(logs=given, reference=own, notes=[])
    alike: set[Path] = set()
    for likeness in (_name_shape, _first_line):
        usual = [likeness(path) for path in own]
        found = {path for path in given if likeness(path) in usual}
        if len(found) < len(set(given)):
            alike |= found
    taken = [path for path in given if path in alike and _continues(path, own, layout, options)]
    note = f"Read as more of the reference, and not as sensors: {listing(map(str, taken))}."
    return Files(
        logs=[path for path in given if path not in taken],
        reference=own + taken,
        notes=[note] if taken else [],
    )


def _layout(of_log: LogLayout, options: Mapping[str, Any]) -> LogLayout:
    return layout_with(LogLayout(**of_log.model_dump(include=_INHERITED)), options)


def _follow_each_other(log: Log) -> bool:
    """Whether the log's sensors are heard one after another, as the files of one instrument are."""
    spans = sorted((series.time[0], series.time[-1]) for series in all_series(log) if len(series.time))
    return all(earlier[1] <= later[0] for earlier, later in pairwise(spans))


def read_reference(paths: Paths, options: Mapping[str, Any], shift: float, log: Log) -> Reference:
    """`options` are layout keys, and `shift` is the seconds to add to the files' times."""
    if not abs(shift) <= limits.LONGEST_TIME:
        raise InputError("--reference-shift must be a number of seconds")
    try:
        found = read_logs(paths, _layout(log.layout, options))
    except InputError as error:
        raise of_reference(error) from None
    # With a column of values, the reader takes each file for a sensor.
    if len(found.names) > 1 and "value" not in options:
        raise InputError(f"--reference: choose one of {listing(found.names)} with --reference-value")
    if not _follow_each_other(found):
        raise InputError(
            f"--reference: {listing(found.names)} overlap in time, so they are not one instrument"
        )
    if found.dated != log.dated:
        raise InputError("--reference: only one of the log and the reference has dates")
    if (found.timezone is None) != (log.timezone is None):
        raise InputError(
            "--reference: only one of the log and the reference has a time zone; give --timezone"
        )
    heard = ~np.isnan(found.value)
    step = usual_step(found.time[heard])
    if not step:
        raise InputError("--reference: the file holds readings at only one time")
    skipped = [f"skipped {count:,} × {reason}." for reason, count in found.skipped.items()]
    notes = tuple(f"Reference: {note}" for note in (*skipped, *found.notes))
    return Reference(found.time[heard] + round(shift * SECOND), found.value[heard], step, notes)
