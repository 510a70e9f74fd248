"""The readings that one file contributes to a log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError, suggest
from fusion_sim.logs.names import fold, listing, match_names, natural_order, plain_id
from fusion_sim.logs.numeric import decimal_marks, holds_numbers, read_flags, read_values
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.roles import Roles, assign_roles
from fusion_sim.logs.table import TextTable
from fusion_sim.logs.time.clock import Timeline, read_timeline
from fusion_sim.scenario.layout import LogLayout

UNWANTED = "another sensor's row"


@dataclass(frozen=True)
class Part:
    """One file's rows. `sensor` and `value` have a column for each reading in a row."""

    source: str
    lines: NDArray[np.int64]
    timeline: Timeline
    names: list[str]
    spellings: list[tuple[str, str]]
    """Each sensor column's own name, and the sensor that it was taken for."""
    sensor: NDArray[np.int32]
    """Indices into `names`."""
    value: NDArray[np.float64]
    label: NDArray[np.bool_] | None
    truth: NDArray[np.float64] | None
    arrival: NDArray[np.int64] | None
    wide: bool
    timezone: str | None


def select(found: Sequence[str], wanted: Sequence[Sequence[str]], remarks: Remarks) -> dict[str, str]:
    """The found names that every list in `wanted` has, each with its spelling in the last list."""
    chosen = {name: name for name in found}
    for names in wanted:
        matches = match_names(list(chosen.values()), names, remarks)
        chosen = {name: matches[alias] for name, alias in chosen.items() if alias in matches}
    return chosen


def _without_filler(table: TextTable, remarks: Remarks) -> TextTable:
    """Drops the empty rows, and the headers that joining files leaves among the data."""
    empty = np.ones(len(table.lines), dtype=bool)
    own, any_name = np.zeros((2, len(table.lines)), dtype=np.int32)
    keys = {fold(name) for name in table.names}
    initials = [letter for key in keys if key[:1].isalpha() for letter in (key[0], key[0].upper())]
    for name, column in zip(table.names, table.columns, strict=True):
        empty &= (column.texts == "")[column.codes]
        words = np.flatnonzero(np.isin(column.texts.astype("U1"), initials))
        folded = [fold(text) for text in column.texts[words].tolist()]
        for count, names in ((own, {fold(name)}), (any_name, keys)):
            if hits := [word for word, key in zip(words, folded, strict=True) if key in names]:
                count += np.isin(column.codes, hits)
    header = (any_name >= 2) | ((own == 1) & (sum(key[:1].isalpha() for key in keys) == 1))
    wrong = header & (own < sum(name[:1].isalpha() and not name.startswith("column") for name in table.names))
    if wrong.any():
        raise InputError(
            f"{table.source}, line {table.lines[wrong.argmax()]}: a second header with other columns, or in "
            "another order. Split the file there"
        )
    remarks.skip("empty row", int(empty.sum()))
    remarks.skip("repeated header", int(header.sum()))
    return table.take(~empty & ~header)


def _filter(table: TextTable, roles: Roles, remarks: Remarks) -> TextTable:
    for index, value in roles.where.items():
        texts, codes = table.columns[index].categories()
        keep = np.array([fold(text) == fold(value) for text in texts], dtype=bool)[codes]
        if len(keep) and not keep.any():
            remarks.note(
                f"No row of {table.source} has {table.names[index]}={value}; {suggest(value, texts)}"
            )
        remarks.skip("left out by --where", int(np.sum(~keep)))
        table = table.take(keep)
    return table


def _long_sensors(
    table: TextTable, index: int, wanted: Sequence[Sequence[str]], remarks: Remarks
) -> tuple[TextTable, list[str], NDArray[np.int32]]:
    """The rows of the wanted sensors, their names, and each row's sensor."""
    ids, codes = table.columns[index].categories()
    chosen = select([name for name in ids if name], wanted, remarks)
    if unused := sorted((name for name in ids if name and name not in chosen), key=natural_order):
        remarks.note(f"Sensors not used: {listing(unused)}.")
    names = {name: i for i, name in enumerate(dict.fromkeys(chosen.values()))}
    sensor = np.array([names[chosen[name]] if name in chosen else -1 for name in ids], dtype=np.int32)[codes]
    nameless = np.array([not name for name in ids], dtype=bool)[codes]
    remarks.reject("no sensor name", table.source, table.lines[nameless])
    remarks.skip(UNWANTED, int(np.sum((sensor < 0) & ~nameless)))
    return (
        table.take(sensor >= 0),
        [name if wanted else plain_id(name) for name in names],
        sensor[sensor >= 0],
    )


def _wide_sensors(
    table: TextTable, roles: Roles, wanted: Sequence[Sequence[str]], remarks: Remarks
) -> dict[int, str]:
    """The columns of readings, and their sensors."""
    columns = roles.others(table)
    if not wanted:
        # Row counters: a Campbell logger's, and the unnamed one that pandas and R put before the time.
        counters = ("RECORD", "column1" if table.names[-1] != f"column{len(table.names)}" else None)
        columns = [i for i in columns if table.names[i] not in counters and holds_numbers(table.columns[i])]
    chosen = select([table.names[i] for i in columns], wanted, remarks)
    sensors = {i: chosen[table.names[i]] for i in columns if table.names[i] in chosen}
    seen = set()
    for name in sensors.values():
        if (key := name if wanted else fold(name)) in seen:
            raise InputError(
                f"{table.source}: two columns are called {name!r}; rename one, or check --header"
            )
        seen.add(key)
    return sensors


def read_part(
    table: TextTable, name: str, layout: LogLayout, wanted: Sequence[Sequence[str]], remarks: Remarks
) -> Part | None:
    """The wanted readings in a table, if any. `name` is its sensor, should it be a file for one."""
    table = _without_filler(table, remarks)
    if not len(table.lines):
        return None
    roles = assign_roles(table, layout, remarks)
    table = _filter(table, roles, remarks)
    series = np.zeros(len(table.lines), dtype=np.int32)
    names, columns = [name], [] if roles.value is None else [roles.value]
    if roles.sensor is not None:
        table, names, series = _long_sensors(table, roles.sensor, wanted, remarks)
    elif roles.value is None:
        sensors = _wide_sensors(table, roles, wanted, remarks)
        names, columns = list(sensors.values()), list(sensors)
    if unused := [table.names[i] for i in roles.others(table) if i not in columns]:
        remarks.note(f"Columns not used: {listing(unused)}.")
    if not columns or not len(table.lines):
        remarks.skip(UNWANTED, len(table.lines))
        return None

    numeric = [i for i in (*roles.time, *columns, roles.truth, roles.arrival) if i is not None]
    marks = layout.decimal or decimal_marks(table, [table.columns[i] for i in numeric], remarks)
    time_name = ",".join(table.names[i] for i in roles.time)
    timeline = read_timeline(table, roles.time_cells(table), time_name, series, marks, layout, remarks)
    valid, arrival = timeline.valid, None
    if roles.arrival is not None:
        timed = table.take(valid)
        cells, title = timed.columns[roles.arrival], table.names[roles.arrival]
        dated = layout.model_copy(update={"date_order": layout.date_order or timeline.date_order})
        arrivals = read_timeline(timed, cells, title, series[valid], marks, dated, remarks)
        if (arrivals.dated, arrivals.zoned) != (timeline.dated, timeline.zoned):
            raise InputError(f"{table.source}: {title!r} and {time_name!r} are not on the same clock")
        arrival = arrivals.time[arrivals.valid]
        valid[valid.copy()] = arrivals.valid
    table = table.take(valid)

    missing = layout.missing or ()
    value = np.column_stack([read_values(table, i, marks, missing, remarks) for i in columns])
    sensor = series[valid, None] if roles.value is not None else np.arange(len(columns), dtype=np.int32)
    return Part(
        source=table.source,
        lines=table.lines,
        timeline=replace(timeline, time=timeline.time[valid], valid=valid[valid]),
        names=names,
        spellings=[(table.names[i], names[k]) for k, i in enumerate(columns) if roles.value is None],
        sensor=np.broadcast_to(sensor, value.shape),
        value=value,
        label=None if roles.label is None else read_flags(table, roles.label, missing, remarks),
        truth=None if roles.truth is None else read_values(table, roles.truth, marks, missing, remarks),
        arrival=arrival,
        wide=roles.value is None,
        timezone=table.timezone,
    )
