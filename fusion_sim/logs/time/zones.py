"""From a wall clock to UTC, across clock changes."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.layout import zone_named
from fusion_sim.logs.time.parsing import DAY

NEVER = np.iinfo(np.int64).min
"""Stands for a wall-clock time that names no single instant."""


def offset_name(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def instants(wall: NDArray[np.int64], zone: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first and the last instant at which the zone's clocks showed each time."""
    index = pd.DatetimeIndex(wall.view("datetime64[ns]"))
    one, other = (
        index.tz_localize(zone_named(zone), ambiguous=np.full(len(wall), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def to_utc(wall: NDArray[np.int64], zone: str, series: NDArray[np.int32]) -> NDArray[np.int64]:
    """UTC for wall-clock times in file order. The order of each `series` resolves a repeated hour."""
    early, late = instants(wall, zone)
    twice = early != late
    utc = np.where(twice, NEVER, early)
    if not twice.any():
        return utc
    order = np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        steps = np.diff(wall[rows])
        forward = np.sum(steps > 0)
        backward = np.sum(steps < 0)
        if min(forward, backward) > 1 + 0.05 * len(steps) or not twice[rows].any():
            continue
        rows = rows if forward >= backward else rows[::-1]
        positions = np.flatnonzero(twice[rows])
        for night in np.split(positions, np.flatnonzero(np.abs(np.diff(wall[rows[positions]])) > DAY) + 1):
            turn = _turn(wall[rows[night]], opens=night[0] == 0, closes=night[-1] == len(rows) - 1)
            if turn is not None:
                before = rows[night[:turn]]
                after = rows[night[turn:]]
                utc[before] = early[before]
                utc[after] = late[after]
    return utc


def _turn(wall: NDArray[np.int64], opens: bool, closes: bool) -> int | None:
    """How many times in a repeated hour precede the change, given whether they open or close the series."""
    back = np.flatnonzero(np.diff(wall) < 0)
    if len(back) == 1:
        return int(back[0]) + 1
    if len(wall) == 2 and wall[0] == wall[1]:
        return 1
    if len(back) == 0 and opens != closes:
        return 0 if opens else len(wall)
    return None
