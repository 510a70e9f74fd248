"""Rows that name their own cells, as in JSON. Their order means nothing, so the names must tell."""

import re

import numpy as np

from fusion_sim.logs.guess import names_sensors
from fusion_sim.logs.names import TIME_NAME, sensor_rank
from fusion_sim.logs.numeric import parse_numbers
from fusion_sim.logs.table import Column, Preset, TextTable
from fusion_sim.logs.time.parsing import DATE, kind_of
from fusion_sim.logs.units.cells import holds_readings

_TIME_NAME = re.compile(
    r"(?:.*\.)?[@_]?(?:ts|tst|ms|millis|micros|uptime|(?:date_?)?time(?:_?stamp)?s?|date|epoch|unix(?:_?time)?)"
    r"(?:[ _(]+(?:s|ms|us|ns|utc)\)?)?",
    re.IGNORECASE,
)
_BACKWARD_SHARE = 0.05
"""Of its steps, a time may take this share against the others, as where the next sensor's rows start."""


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def _is_time_called_t(name: str, column: Column) -> bool:
    """A lone t is as often a temperature, which goes both up and down."""
    if name.rpartition(".")[2].casefold() != "t":
        return False
    return _goes_one_way(column)


def _goes_one_way(column: Column) -> bool:
    steps = np.diff(parse_numbers(column.texts, ".,")[0][column.codes])
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) <= _BACKWARD_SHARE * len(steps))


def _time(table: TextTable) -> int | None:
    """Dates are preferred to numbers, and then a column that is named like a time."""
    merits = {}
    for i, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        kinds = [kind_of(cell) for cell in column.spread()]
        kind = max(kinds, key=kinds.count, default=0)
        if kind == DATE or (kind and (is_time_name(name) or _is_time_called_t(name, column))):
            merits[i] = (2 * column.filled().sum() > len(table.lines), kind == DATE, is_time_name(name), -i)
    return max(merits, key=merits.__getitem__, default=None)


def preset_of_records(table: TextTable) -> Preset:
    """One column of sensors' names beside one of numbers is a long log."""
    time = _time(table)
    clocks = frozenset(
        i
        for i, name in enumerate(table.names)
        if is_time_name(name)
        or (len(name) > 1 and TIME_NAME.search(name) and _goes_one_way(table.columns[i]))
    )
    rest = [i for i in range(len(table.names)) if i != time and i not in clocks]
    ids = [i for i in rest if names_sensors(table, i)]
    ids.sort(key=lambda i: (not table.columns[i].varies(), sensor_rank(table.names[i])))
    numbers = [i for i in rest if i not in ids and holds_readings(table.columns[i])]
    values = [i for i in numbers if table.names[i].casefold() == "value"] or numbers
    several = bool(ids) and table.columns[ids[0]].varies()
    return Preset(
        time=time,
        sensor=(ids[0],) if ids and (several or len(values) == 1) else (),
        value=values[0] if ids and len(values) == 1 else None,
        ignored=clocks | set(ids),
        epoch=True,
        needs_time=True,
    )
