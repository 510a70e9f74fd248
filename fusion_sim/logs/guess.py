"""Guessing at the options for a log that the given ones do not explain. A guess is offered, never acted on."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.errors import Options
from fusion_sim.logs.layout import join_names
from fusion_sim.logs.names import TIME_NAME, fold, sensor_rank
from fusion_sim.logs.numeric import holds_numbers, is_number
from fusion_sim.logs.table import Column, TextTable, count_distinct
from fusion_sim.logs.time.parsing import DATE, kind_of
from fusion_sim.logs.turns import take_turns
from fusion_sim.logs.units.cells import has_unit, holds_readings

_VALUE_NAMES = ("value", "state", "temp", "reading", "val")
_SAMPLE = 5000
"""The earliest rows, on which a column is tried."""
_MOST_IDS = 2000
_EVEN = 0.8
"""The rarest id has this share of the rows of the commonest."""
_FINER = 4
"""A column with so many more distinct dates than the time is likelier to be it."""
_WHOLE = re.compile(r"-?\d+(?:\.0)?")


def _could_be_ids(column: Column) -> bool:
    """Whether a column holds a few words or whole numbers, each on several rows."""
    cells = column.spread()
    if not cells or len(column.texts) > min(_MOST_IDS, len(column.codes) / 2):
        return False
    return all(_WHOLE.fullmatch(cell) or not kind_of(cell) for cell in cells) and not any(
        has_unit(cell) and not cell.isalnum() for cell in cells
    )


def names_sensors(table: TextTable, index: int) -> bool:
    """Whether a column is both named and filled like one that says which sensor a row is of."""
    column = table.columns[index]
    name = table.names[index]
    if sensor_rank(name) is None or not _could_be_ids(column):
        return False
    if name.casefold().endswith("id") or not holds_numbers(column):
        return True
    # Under "room" or "sensor", whole numbers may be readings. Ids come up about equally often.
    counts = np.bincount(column.categories()[1])
    return bool(len(counts) > 1 and counts.min() > _EVEN * counts.max())


def likeliest_value(table: TextTable, columns: Sequence[int]) -> str | None:
    """The column among these that looks most like readings, as an option would name it."""

    def merit(i: int) -> tuple[bool, bool, bool, int]:
        cells = table.columns[i].spread()
        fractions = any(is_number(cell) and not _WHOLE.fullmatch(cell) for cell in cells)
        return table.columns[i].varies(), fold(table.names[i]).startswith(_VALUE_NAMES), fractions, -i

    numeric = [i for i in columns if holds_readings(table.columns[i])]
    return table.reference_to(max(numeric, key=merit)) if numeric else None


def long_layout(table: TextTable, sensor: int, spare: Sequence[int], with_value: bool = True) -> Options:
    """The options that take `sensor` for the sensors' names, and one of the `spare` columns for their readings."""
    if not with_value:
        return {"sensor": table.reference_to(sensor)}
    value = likeliest_value(table, [i for i in spare if i != sensor])
    return {"sensor": table.reference_to(sensor), "value": value} if value else {}


def column_naming(table: TextTable, spare: Sequence[int], wanted: Collection[str]) -> int | None:
    """A column whose cells are the sensors that are sought."""
    sought = set(map(fold, wanted))
    ids = [i for i in spare if _could_be_ids(table.columns[i])]
    return next((i for i in ids if sought & set(map(fold, table.columns[i].texts.tolist()))), None)


def long_after_all(table: TextTable, spare: Sequence[int], time: NDArray[np.int64]) -> Options:
    """The options for a table that was read as wide, if one of its `spare` columns plainly tells sensors apart."""
    for i in spare:
        if not _could_be_ids(table.columns[i]) or TIME_NAME.search(table.names[i]):
            continue
        options = long_layout(table, i, spare)
        readings = table.columns[table.find(options["value"], "value")] if options else None
        if readings and take_turns(table.columns[i], names_sensors(table, i), time, readings):
            return options
    return {}


def _divider(
    table: TextTable, ids: Sequence[int], time: NDArray[np.int64], series: NDArray[np.int32]
) -> int | None:
    """If many rows share a time and a series, the column of `ids` that tells them apart."""
    last = min(_SAMPLE, len(time)) - 1
    rows = np.flatnonzero(time <= np.partition(time, last)[last])[: 4 * _SAMPLE]
    keys = pd.DataFrame({"time": time[rows], "series": series[rows]})
    shared = keys.duplicated().mean()
    if shared < 0.25:
        return None
    merits = {}
    for i in ids:
        cells = table.columns[i].cells(rows).astype(object)
        rank = sensor_rank(table.names[i])
        left = keys.assign(id=cells).duplicated().mean()
        # Whole readings tell rows apart too, but take far more values than there are rows at one time.
        if left < shared and (
            rank is not None
            or not is_number(cells[0])
            or (left < 0.01 and len(set(cells)) < 2 / (1 - shared))
        ):
            merits[i] = (round(left, 1), rank is None, rank or 0)
    return min(merits, key=merits.__getitem__, default=None)


def second_guess(
    table: TextTable,
    spare: Sequence[int],
    time: NDArray[np.int64],
    series: NDArray[np.int32],
    sensor: Sequence[int],
    has_value: bool,
) -> Options:
    """Other options, if the rows look as if they are of more series than they were read as.

    `spare` are the columns that have no role, and `sensor` those that name the sensors of a long log. `time` and
    `series` are each row's.
    """
    dates = [i for i in spare if kind_of(next(iter(table.columns[i].spread()), "")) == DATE]
    finer = [i for i in dates if len(table.columns[i].texts) > _FINER * len(pd.unique(time))]
    if finer:
        return {"time": table.reference_to(finer[0])}
    ids = [i for i in spare if _could_be_ids(table.columns[i]) and table.columns[i].varies()]
    ids = [i for i in ids if not TIME_NAME.search(table.names[i])]
    if not ids:
        return {}
    divider = _divider(table, ids, time, series)
    named = [i for i in ids if names_sensors(table, i)]
    named.sort(key=lambda i: sensor_rank(table.names[i]) or 0)
    if not sensor:
        choices = named if divider is None else [divider]
        return long_layout(table, choices[0], spare, with_value=not has_value) if choices else {}
    if divider is not None and divider not in named:
        kinds, codes = table.columns[divider].categories()
        return {"where": {table.reference_to(divider): kinds[np.bincount(codes).argmax()]}}
    for i in named:
        if count_distinct([table.columns[k] for k in (*sensor, i)]) > len(np.unique(series)):
            return {"sensor": join_names([table.reference_to(k) for k in (*sensor, i)])}
    return {}
