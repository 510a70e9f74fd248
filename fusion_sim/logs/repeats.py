"""Sorting readings, and settling those that share a time and a sensor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import Repeats
from fusion_sim.logs.remarks import Remarks

Readings = dict[str, NDArray[Any]]
"""Parallel arrays: time, sensor, value and row, and perhaps label, truth, arrival and what stands beside."""

_MERGE = {"label": np.logical_or, "truth": np.fmin, "arrival": np.minimum, "input": np.fmax}
_OWN = ("std", "anchor", "own")
"""Readings that differ in one of these are no repeats of each other."""
_ADVICE = (
    "If the rows are of different sensors or quantities, give --sensor or --where; if each file is a sensor, "
    "--value; if another column has the time or completes it, --time; if the clock went back, --timezone"
)
_CONFLICT = "one sensor, one time; see log.repeats"
_FEW_TIMES = 5
_FEW_READINGS = 20
"""So few conflicts are an accident, even in a short log."""


class ConflictError(InputError):
    """So many readings share a sensor and a time that the log was probably misunderstood."""

    def __init__(self, message: str, rows: list[int]) -> None:
        super().__init__(message)
        self.rows = rows
        """The two rows of the first conflict."""


def _take(readings: Readings, index: NDArray[Any]) -> None:
    for name in readings:
        readings[name] = readings[name][index]


def _merge(readings: Readings, first: NDArray[np.bool_]) -> None:
    """Keeps the `first` reading of each run, with what the run says of label, truth and arrival."""
    starts = np.flatnonzero(first)
    for name, array in readings.items():
        readings[name] = _MERGE[name].reduceat(array, starts) if name in _MERGE else array[starts]


def _own_columns(readings: Readings) -> list[NDArray[np.float64]]:
    return [
        np.nan_to_num(column, nan=np.inf) for name in _OWN if name in readings for column in readings[name].T
    ]


def _firsts(readings: Readings) -> NDArray[np.bool_]:
    keys = [readings["time"], readings["sensor"], *_own_columns(readings)]
    return np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))


def settle(readings: Readings, policy: Repeats | None, place: Callable[[int], str], remarks: Remarks) -> None:
    """Sorts `readings` in place and resolves repeats, the same way whatever order they came in."""
    _take(readings, np.lexsort((*_own_columns(readings), readings["sensor"], readings["time"])))
    first = _firsts(readings)
    if first.all():
        return
    shared = np.flatnonzero(~first | np.append(~first[1:], False))
    order = np.arange(len(first))
    order[shared] = shared[np.lexsort((readings["value"][shared], np.cumsum(first)[shared]))]
    _take(readings, order)

    value = readings["value"]
    blank = np.isnan(value)
    exact = ~first & np.append(False, (value[1:] == value[:-1]) | (blank[1:] & blank[:-1]))
    idle = ~first & blank & ~exact
    remarks.skip("exact repeat of a reading", int(exact.sum()))
    remarks.skip("empty repeat of a reading", int(idle.sum()))
    _merge(readings, ~exact & ~idle)

    first = _firsts(readings)
    if first.all():
        return
    sizes = np.diff(np.flatnonzero(first), append=len(first))
    conflicts = int(np.sum(sizes > 1))
    second = int(np.argmin(first))
    rows = readings["row"][second - 1 : second + 1].tolist()
    example = " and ".join(map(place, rows))
    few = conflicts <= _FEW_TIMES and len(order) - len(sizes) <= _FEW_READINGS
    owners = readings["sensor"][first]
    # Columns that are the same in every file, such as the year, must not hide those that are not.
    of_each = np.bincount(owners, sizes > 1)
    is_common = (
        conflicts > len(sizes) / 4 or (of_each > np.maximum(np.bincount(owners) / 4, _FEW_READINGS)).any()
    )
    if policy is None and is_common and not few:
        raise ConflictError(
            f"a sensor has different readings at one time, {conflicts:,} times (first: {example}). {_ADVICE}. "
            "Only if one sensor really reads several times within a stamp, choose --repeats keep, mean or drop",
            rows,
        )
    if policy == "drop":
        remarks.skip("conflicting repeat of a reading", int(sizes[sizes > 1].sum()), _CONFLICT)
        _take(readings, np.repeat(sizes == 1, sizes))
    elif policy != "keep":
        remarks.skip("conflicting repeat of a reading, averaged in", len(first) - len(sizes), _CONFLICT)
        means = np.add.reduceat(readings["value"], np.flatnonzero(first)) / sizes
        _merge(readings, first)
        readings["value"] = means
    done = {"drop": "dropped", "keep": "all kept"}.get(policy or "mean", "averaged")
    remarks.note(
        f"Times at which a sensor has different readings: {conflicts:,} (first: {example}). "
        f"These were {done}; see --repeats. {_ADVICE}."
    )
