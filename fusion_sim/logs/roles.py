"""Which column of a table is the time, the sensor, the reading and so on."""

import re
from dataclasses import dataclass

import numpy as np

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.header import TIME_NAME
from fusion_sim.logs.names import fold
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TEXT, Column, TextTable
from fusion_sim.logs.time.parsing import CLOCK, DATE, NUMBER, kind_of
from fusion_sim.scenario.layout import LogLayout

_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")


@dataclass(frozen=True)
class Roles:
    """Column indices."""

    time: tuple[int, ...]
    sensor: int | None
    value: int | None
    label: int | None
    truth: int | None
    arrival: int | None
    where: dict[int, str]

    def others(self, table: TextTable) -> list[int]:
        """The columns that have no role: the sensors, in a wide log."""
        taken = {*self.time, self.sensor, self.value, self.label, self.truth, self.arrival, *self.where}
        return [i for i in range(len(table.names)) if i not in taken]

    def time_cells(self, table: TextTable) -> Column:
        first, *rest = (table.columns[i] for i in self.time)
        if rest:
            # A date column that was typed as a timestamp carries a midnight of its own.
            days = [_MIDNIGHT.sub("", text) for text in first.texts.tolist()]
            first = Column(np.array(days, dtype=TEXT), first.codes)
        for column in rest:
            first = first.beside(column)
        return first


def _typical(column: Column) -> str:
    """A cell of the kind that most of a column's cells are."""
    rows = np.linspace(0, len(column.codes) - 1, 25).astype(int)
    cells = [cell for row in rows if (cell := column.cell(row))]
    kinds = [kind_of(cell) for cell in cells]
    return cells[kinds.index(max(kinds, key=kinds.count))] if cells else ""


def _default_time(table: TextTable, remarks: Remarks) -> int:
    """The first column, unless it cannot be the time and another is named like one."""
    kinds = [kind_of(_typical(column)) for column in table.columns]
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
        raise InputError(
            f"{table.source}: the first column, {table.names[0]!r}, holds numbers and {name!r} holds dates. "
            "Say which is the time with --time"
        )
    remarks.note(f"The time is the first column, {table.names[0]!r}. If it should be {name!r}, give --time.")
    return 0


def _with_partner(table: TextTable, index: int) -> tuple[int, ...]:
    """A time column, with the neighbours that complete it: a date, a clock time, AM or PM."""

    def cell(i: int) -> str:
        return _typical(table.columns[i]) if 0 <= i < len(table.columns) else ""

    def is_day(i: int) -> bool:
        if kind_of(cell(i)) != DATE:
            return False
        texts = table.columns[i].texts
        sample = texts[np.linspace(0, len(texts) - 1, 25).astype(int)].tolist()
        return not any(":" in _MIDNIGHT.sub("", text) for text in sample if kind_of(text) == DATE)

    columns = [index]
    if kind_of(cell(index)) == CLOCK:
        columns[:0] = [i for i in (index - 1, index + 1) if is_day(i)][:1]
    elif is_day(index) and kind_of(f"2000-01-01 {cell(index + 1)}") == DATE:
        columns.append(index + 1)
    if len(columns) == 2 and cell(columns[1] + 1).upper() in ("AM", "PM"):
        columns.append(columns[1] + 1)
    return tuple(columns)


def assign_roles(table: TextTable, layout: LogLayout, remarks: Remarks) -> Roles:
    """The columns that the options name, and the defaults for the rest."""
    named = {
        option: None if (name := getattr(layout, option)) is None else table.find(name, f"--{option}")
        for option in ("sensor", "value", "label", "truth", "arrival")
    }
    time_name = layout.time
    own = {name: table.search(name) for name in ("sensor", "value") if named[name] is None}
    if own.get("sensor") is not None and own.get("value") is not None:
        named.update(own)
    elif own.get("sensor") is not None and named["value"] is not None:
        filtered = {fold(name) for name in layout.where or ()}
        if (
            "sensor" not in filtered
            and len(table.columns[table.find("sensor", "--sensor")].categories()[0]) > 1
        ):
            raise InputError(f"{table.source} has rows of several sensors; with --value, give --sensor too")
    elif named["sensor"] is not None and named["value"] is None:
        named["value"] = own["value"]
        if named["value"] is None:
            raise InputError(f"{table.source}: --sensor needs --value, the column of readings")
    if [fold(table.names[i]) for i in (named["sensor"], named["value"]) if i is not None] == [
        "sensor",
        "value",
    ]:
        if named["arrival"] is None:
            named["arrival"] = table.search("arrival")
        if time_name is None and table.search("time") is not None:
            time_name = "time"
    if time_name is None:
        time = _with_partner(table, _default_time(table, remarks))
    elif "," in time_name and table.search(time_name) is None:
        time = tuple(table.find(name.strip(), "--time") for name in time_name.split(","))
    else:
        time = _with_partner(table, table.find(time_name, "--time"))
    for option in ("sensor", "value"):
        if named[option] in time:
            raise InputError(f"{table.source}: the column for --{option} is also the time; give --time")
    where = {table.find(name, "--where"): value for name, value in (layout.where or {}).items()}
    return Roles(time=time, where=where, **named)
