"""Which columns of a table hold the time."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError, Options
from fusion_sim.logs.names import TIME_NAME
from fusion_sim.logs.numeric import parse_numbers
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TEXT, Column, TextTable, joined
from fusion_sim.logs.time.dotted import as_clock
from fusion_sim.logs.time.parsing import CLOCK, DATE, NUMBER, has_clock, kind_of

COUNT_ROWS = "0"
"""For --time, where a log has none."""
_MANY_ROWS = 20
_RISING = 0.95
"""Of the steps of a time that are not 0."""
_MIDNIGHT = re.compile(r"[ T]0?0[:.]00([:.]00(\.0+)?)?$")


def _typical(table: TextTable, index: int) -> str:
    """A cell of the kind that most of a column's cells are; empty if there is no such column."""
    if not 0 <= index < len(table.columns):
        return ""
    column = table.columns[index]
    rows = np.linspace(0, len(column.codes) - 1, 25).astype(int)
    cells = list(filter(None, map(column.cell, rows)))
    kinds = [kind_of(cell) for cell in cells]
    return cells[kinds.index(max(kinds, key=kinds.count))] if cells else ""


def _is_day(table: TextTable, index: int) -> bool:
    """Whether a column holds dates with no time of day."""
    if kind_of(_typical(table, index)) != DATE:
        return False
    dates = [text for text in table.columns[index].spread() if kind_of(text) == DATE]
    return not any(has_clock(_MIDNIGHT.sub("", text)) for text in dates)


def _with_colons(table: TextTable, around: int, chosen: bool = False) -> TextTable:
    """The table with colons in the clocks of one column, or else of a neighbour that completes its dates."""
    for i in (around,) if chosen else (around + 1, around, around - 1):
        beside_date = _is_day(table, i - 1) or _is_day(table, i + 1) or chosen
        if 0 <= i < len(table.columns) and (i == around or _is_day(table, around)):
            clocks = as_clock(table.columns[i], table.names[i], beside_date, chosen)
            if clocks:
                return table.with_columns({i: clocks})
    return table


def likeliest_time(table: TextTable, passed_over: Collection[str]) -> Options:
    """The option for the column that runs most like a time: one of dates, or else the largest numbers that rise."""
    merits = {}
    for i, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        kind = kind_of(_typical(table, i))
        if name in passed_over or not kind or not column.varies():
            continue
        if kind != NUMBER:
            merits[i] = (True, True, float(len(column.texts)))
            continue
        numbers = parse_numbers(column.texts, ".,")[0][column.codes]
        steps = np.diff(numbers)
        if np.sum(steps > 0) > _RISING * np.count_nonzero(steps):
            merits[i] = (False, bool(TIME_NAME.search(name)), float(np.nanmax(numbers)))
    return {"time": table.reference_to(max(merits, key=merits.__getitem__))} if merits else {}


def _check_moves(table: TextTable, index: int) -> None:
    """Stops where the column that is taken for the time has one number in many rows, as a station's name does."""
    column = table.columns[index]
    if len(table.lines) < _MANY_ROWS or column.varies() or kind_of(_typical(table, index)) != NUMBER:
        return
    likeliest = likeliest_time(table, passed_over=[table.names[index]])
    if likeliest:
        raise LogError(
            f"{table.quote(column, 0)} is no time, since {table.names[index]!r} never changes. Give --time",
            likeliest=likeliest,
        )


def _default_time(table: TextTable, remarks: Remarks) -> int:
    """The first column, unless it cannot be the time and another is named like one."""
    if table.preset.time is not None:
        return table.preset.time
    if table.preset.needs_time:
        unread = [i for i, name in enumerate(table.names) if TIME_NAME.search(name) and _typical(table, i)]
        seen = (
            f" ({_typical(table, unread[0])[:60]!r} in {table.names[unread[0]]!r} was not read as one)"
            if unread
            else ""
        )
        raise LogError(
            f"{table.source}: no column looks like a time{seen}. Give it with --time, or count the rows with "
            "--time 0",
            likeliest={"time": COUNT_ROWS},
        )
    kinds = [kind_of(_typical(table, i)) for i in range(len(table.columns))]
    named = [
        i for i, name in enumerate(table.names) if kinds[i] == DATE or (kinds[i] and TIME_NAME.search(name))
    ]
    if not named or named[0] == 0:
        return 0
    name = table.names[named[0]]
    if not kinds[0] or (table.names[0] == "column1" and name != f"column{named[0] + 1}"):
        remarks.note(f"The time was taken from column {name!r}; --time sets another.")
        return named[0]
    if kinds[0] == NUMBER and kinds[named[0]] == DATE:
        raise LogError(
            f"{table.source}: the first column, {table.names[0]!r}, holds numbers and {name!r} holds dates. "
            "Say which is the time with --time",
            likeliest={"time": table.reference_to(named[0])},
        )
    remarks.note(f"The time is the first column, {table.names[0]!r}. If it should be {name!r}, give --time.")
    return 0


def _with_partner(table: TextTable, index: int) -> tuple[int, ...]:
    """A time column, with the neighbours that complete it: a date, a clock time, AM or PM."""

    def is_time_of_day(i: int) -> bool:
        cell = _typical(table, i)
        return ":" in cell and kind_of(f"2000-01-01 {cell}") == DATE

    columns = [index]
    if kind_of(_typical(table, index)) == CLOCK:
        columns[:0] = [i for i in (index - 1, index + 1) if _is_day(table, i)][:1]
    elif _is_day(table, index) and is_time_of_day(index + 1):
        columns.append(index + 1)
    elif _is_day(table, index) and table.preset.needs_time:
        columns += [i for i, name in enumerate(table.names) if TIME_NAME.search(name) and is_time_of_day(i)][
            :1
        ]
    if len(columns) == 2 and _typical(table, columns[1] + 1).upper() in ("AM", "PM"):
        columns.append(columns[1] + 1)
    return tuple(columns)


def time_columns(table: TextTable, names: str | None, remarks: Remarks) -> tuple[TextTable, tuple[int, ...]]:
    """The table with colons in its clocks, and the columns that `names` or the defaults give for the time."""
    if names == COUNT_ROWS and table.search(names) is None:
        return table, ()
    columns = (_default_time(table, remarks),) if names is None else table.find_several(names, "time")
    if names is None:
        _check_moves(table, columns[0])
    if len(columns) == 1:
        table = _with_colons(table, columns[0])
        return table, _with_partner(table, columns[0])
    if _is_day(table, columns[0]):
        table = _with_colons(table, columns[1], chosen=True)
        cell = _typical(table, columns[1])
        if kind_of(cell) == NUMBER and not cell.isdecimal():
            raise InputError(
                f"{table.source}: {cell!r} in {table.names[columns[1]]!r} is not clearly a time of day"
            )
    return table, columns


def time_cells(table: TextTable, columns: tuple[int, ...], series: NDArray[np.int32]) -> Column:
    """Each row's time as one text. With no columns, it is the row's number within its series, from 0."""
    if not columns:
        counts = pd.Series(series).groupby(series).cumcount().to_numpy(np.int32)
        return Column(np.arange(counts.max() + 1).astype(TEXT), counts)
    first, *rest = (table.columns[i] for i in columns)
    if rest:
        # A date column that was typed as a timestamp carries a midnight of its own.
        days = [_MIDNIGHT.sub("", text) for text in first.texts.tolist()]
        first = Column(np.array(days, dtype=TEXT), first.codes)
    return joined([first, *rest])
