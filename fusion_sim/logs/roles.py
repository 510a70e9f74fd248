"""Which column of a table is the time, the sensor, the reading and so on."""

from collections.abc import Collection
from dataclasses import dataclass

from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.guess import likeliest_value
from fusion_sim.logs.layout import BESIDE, LogLayout, join_names
from fusion_sim.logs.names import fold
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TextTable, count_distinct
from fusion_sim.logs.time.columns import time_columns

_EXPORT = ("time", "sensor", "value", "arrival", "attacked", "truth")
"""The first columns of a run's `samples.csv`."""


@dataclass(frozen=True)
class Roles:
    """Column indices."""

    time: tuple[int, ...]
    """Empty if the rows are counted."""
    sensor: tuple[int, ...]
    """Empty unless the log is long."""
    value: int | None
    label: int | None
    truth: int | None
    arrival: int | None
    where: tuple[int, ...]
    beside: dict[str, tuple[int, ...]]
    """By the key of the layout."""

    def others(self, table: TextTable) -> list[int]:
        """The columns that have no role: the sensors, in a wide log."""
        taken = {*self.time, *self.sensor, self.value, self.label, self.truth, self.arrival, *self.where}
        taken.update(*self.beside.values())
        return [i for i in range(len(table.names)) if i not in taken]


def _series(table: TextTable, columns: tuple[int, ...]) -> int:
    return count_distinct([table.columns[i] for i in columns])


def _sensor_and_value(table: TextTable, layout: LogLayout) -> tuple[tuple[int, ...], int | None]:
    """What the options say, completed by the columns that the file's tool or their names set aside for it."""
    sensor = () if layout.sensor is None else table.find_several(layout.sensor, "sensor")
    value = None if layout.value is None else table.find(layout.value, "value")
    if sensor and value is not None:
        return sensor, value
    called_sensor = None if sensor else table.search("sensor")
    own_sensor = table.preset.sensor
    # A tag called "sensor" can be the make of them all.
    if called_sensor is not None and (
        not own_sensor or _series(table, (called_sensor,)) >= _series(table, own_sensor)
    ):
        own_sensor = (called_sensor,)
    several = any(table.columns[i].varies() for i in own_sensor)
    advice = {"sensor": join_names([table.reference_to(i) for i in own_sensor])} if not sensor else {}
    if value is not None:
        if several:
            problem = f"{table.source} has rows of several sensors; with --value, give --sensor too"
            raise LogError(problem, likeliest=advice)
        return (), value
    own_value = table.search("value") if table.preset.value is None else table.preset.value
    if own_value is not None and (sensor or own_sensor):
        return sensor or own_sensor, own_value
    if not sensor and not (several and table.preset.sensor):
        return (), None
    taken = {*sensor, *own_sensor, *table.preset.ignored, table.preset.time or 0}
    guess = likeliest_value(table, [i for i in range(len(table.names)) if i not in taken])
    problem = ": --sensor needs" if sensor else " has rows of several sensors; give --sensor and"
    raise LogError(
        f"{table.source}{problem} --value, the column of readings",
        likeliest=advice | {"value": guess} if guess else {},
    )


def _optional(table: TextTable, name: str, option: str, remarks: Remarks) -> int | None:
    """A column that the scenario remembers from other logs, so only its whole name will do."""
    index = table.search(name)
    if index is None:
        remarks.note(f"The scenario's {option} column, {name!r}, is not in the log, so none is used.")
    return index


def assign_roles(
    table: TextTable, layout: LogLayout, optional: Collection[str], remarks: Remarks
) -> tuple[TextTable, Roles]:
    """The columns that the options name, and the defaults for the rest. The table's clocks are given colons."""
    sensor, value = _sensor_and_value(table, layout)
    named: dict[str, int | None] = {}
    for option in ("label", "truth", "arrival"):
        name = getattr(layout, option)
        if name is None:
            named[option] = None
        else:
            named[option] = (
                _optional(table, name, option, remarks) if option in optional else table.find(name, option)
            )
    time_name = layout.time
    remarks.simulated = tuple(table.names[: len(_EXPORT)]) == _EXPORT
    if [fold(table.names[i]) for i in (*sensor, value) if i is not None] == ["sensor", "value"]:
        if named["arrival"] is None:
            named["arrival"] = table.search("arrival")
        if time_name is None and table.search("time") is not None:
            time_name = "time"
    table, time = time_columns(table, time_name, remarks)
    for option, columns in (("sensor", sensor), ("value", (value,))):
        if set(columns) & set(time):
            raise InputError(
                f"{table.source}: the column for --{option} is also the time; give another, or --time"
            )
    where = tuple(table.find(name, "where") for name in layout.where or ())
    beside = {key: table.find_several(getattr(layout, key), key) for key in BESIDE if getattr(layout, key)}
    if len(beside.get("std", ())) > 1:
        raise InputError(f"{table.source}: --std takes one column")
    return table, Roles(time=time, sensor=sensor, value=value, where=where, beside=beside, **named)
