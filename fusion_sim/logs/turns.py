"""Telling a long log from a wide one: do the rows belong to sensors that take turns?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.numeric import parse_numbers
from fusion_sim.logs.table import Column

_ROWS = 5000
"""The first so many are looked at, where the rows are mixed."""
_FEWEST_ROWS = 24
_RARE = 1 / 3
"""Ids follow themselves this much less often than chance would have it. Readings do so more often."""
_BURST = 5.0
"""Rows come in bursts if their mean gap is so many times their median one."""
_EXPLAINED = 0.5
"""Of the squared steps from row to row."""


def _recur_once_a_round(ids: NDArray[np.int32]) -> bool:
    chance = np.sum((np.bincount(ids) / len(ids)) ** 2)
    return bool(np.mean(ids[1:] == ids[:-1]) < _RARE * chance)


def _come_in_bursts(time: NDArray[np.int64]) -> bool:
    gaps = np.sort(np.abs(np.diff(time)))
    return bool(gaps[: len(gaps) * 99 // 100].mean() > _BURST * np.median(gaps))


def _set_the_readings(ids: NDArray[np.int32], readings: Column) -> bool:
    """Whether each id has an offset of its own, which explains most of the steps from row to row."""
    values = pd.Series(parse_numbers(readings.texts, ".,")[0][readings.codes[: len(ids)]])
    nearby = values.rolling(2 * len(np.unique(ids)) + 1, center=True, min_periods=1).mean()
    offsets = (values - nearby).groupby(ids).transform("mean")
    # The offsets must be fitted on several rows each, or they would explain anything.
    is_sure = len(ids) >= 5 * len(np.unique(ids))
    return is_sure and bool((values - offsets).diff().pow(2).sum() < _EXPLAINED * values.diff().pow(2).sum())


def _follow_each_other(ids: NDArray[np.int32], time: NDArray[np.int64]) -> bool:
    """Whether the rows are sorted by id, so that the time starts again just where that changes."""
    changes = ids[1:] != ids[:-1]
    return bool(changes.sum() == len(np.unique(ids)) - 1 and np.array_equal(np.diff(time) < 0, changes))


def take_turns(column: Column, is_named: bool, time: NDArray[np.int64], readings: Column) -> bool:
    """Whether a column of a few values tells sensors apart.

    A counter that wraps, and the seconds of a clock, recur as ids do. So unless it `is_named` like an id, the times or
    the `readings` must show it too.
    """
    ids = column.categories()[1]
    if len(ids) < _FEWEST_ROWS or not column.varies():
        return False
    if _follow_each_other(ids, time):
        return True
    ids = ids[:_ROWS]
    return _recur_once_a_round(ids) and (
        is_named or _come_in_bursts(time[:_ROWS]) or _set_the_readings(ids, readings)
    )
