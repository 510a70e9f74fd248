"""A reference instrument's file, set against the log that it calibrates."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim.arrays import Floats, Ints
from fusion_sim.calibration.cells import Cells, usual_step
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing
from fusion_sim.logs.reader import layout_with, read_logs
from fusion_sim.scenario.layout import LogLayout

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
        sensors = pd.DataFrame(means.T).rank(pct=True).mean(axis=1).set_axis(slot[number])
        sensors, own = (
            part.groupby(level=0).mean() for part in (sensors, pd.Series(self.value, slot).rank())
        )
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


def read_reference(path: str | Path, options: Mapping[str, Any], shift: float, log: Log) -> Reference:
    """`options` are layout keys, and `shift` is the seconds to add to the file's times."""
    if not abs(shift) <= 2e9:
        raise InputError("--reference-shift must be a number of seconds")
    inherited = LogLayout(**log.layout.model_dump(include=_INHERITED))
    try:
        found = read_logs(path, layout_with(inherited, options))
    except InputError as error:
        raise InputError(
            f"--reference: {error}\nIts layout is set by --reference-time, --reference-value and --reference-where."
        ) from None
    if len(found.names) > 1:
        raise InputError(f"--reference: choose one of {listing(found.names)} with --reference-value")
    if found.dated != log.dated:
        raise InputError("--reference: only one of the log and the reference has dates")
    if (found.timezone is None) != (log.timezone is None):
        raise InputError(
            "--reference: only one of the log and the reference has a time zone; give --timezone"
        )
    heard = found.value == found.value
    if not (step := usual_step(found.time[heard])):
        raise InputError("--reference: the file holds readings at only one time")
    skipped = [f"skipped {count:,} × {reason}." for reason, count in found.skipped.items()]
    notes = tuple(f"Reference: {note}" for note in (*skipped, *found.notes))
    return Reference(found.time[heard] + round(shift * SECOND), found.value[heard], step, notes)
