"""The log of sensors that report only on change, as a `HoldingCenter` will see it."""

from dataclasses import replace

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import expand
from fusion_sim.clock import Grid
from fusion_sim.errors import InputError
from fusion_sim.fusion.holding import windows_stood_in
from fusion_sim.logs.log import Log


def with_stand_ins(log: Log, window: float) -> Log:
    """The log with a sensor's last reading at the start of each window in which that stands in."""
    stand_in_windows = windows_stood_in(log.layout.hold, window)
    if not stand_in_windows:
        return log
    origin, end = log.span
    grid = Grid(window)

    # Each reading stands in until the sensor's next one, the limit or the end of the log.
    rows = np.flatnonzero(~np.isnan(log.value))
    rows = rows[np.argsort(log.sensor[rows], kind="stable")]
    heard_in = grid.index(log.time[rows] - origin)
    is_last = np.diff(log.sensor[rows], append=-1) != 0
    next_heard_in = np.where(is_last, grid.index(end - origin) + 1, np.roll(heard_in, -1))
    copies = np.clip(next_heard_in - heard_in - 1, 0, stand_in_windows)
    if copies.sum() > limits.STAND_INS:
        raise InputError(
            f"--hold would add {copies.sum():,} readings, above the limit of {limits.STAND_INS:,}; "
            "lengthen --window, or fit a shorter stretch"
        )
    held = expand(heard_in + 1, copies)
    held_time = origin + grid.at(held.members)

    time = np.append(log.time, held_time)
    source = np.append(np.arange(len(log.time)), rows[held.owners])
    order = np.lexsort((log.sensor[source], time))
    source = source[order]
    return replace(
        log,
        time=time[order],
        sensor=log.sensor[source],
        value=log.value[source],
        label=None if log.label is None else log.label[source],
        truth=None if log.truth is None else np.append(log.truth, np.full(len(held_time), np.nan))[order],
        arrival=None if log.arrival is None else np.append(log.arrival, held_time)[order],
    )
