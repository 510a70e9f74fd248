"""The readings that one file contributes to a log."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.doubts import check_wide, doubt_table
from fusion_sim.logs.exports.catalogue import recognised
from fusion_sim.logs.guess import column_naming, long_layout
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import fold
from fusion_sim.logs.numeric import decimal_marks, read_flags, read_values
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.roles import Roles, assign_roles
from fusion_sim.logs.rows import filtered, without_filler
from fusion_sim.logs.sensors import UNWANTED, long_sensors, wide_sensors
from fusion_sim.logs.survey import Survey, named
from fusion_sim.logs.table import TextTable
from fusion_sim.logs.time.clock import Timeline, read_timeline
from fusion_sim.logs.time.columns import time_cells
from fusion_sim.logs.units.cells import Units, take_off_units


@dataclass(frozen=True)
class Query:
    """What is asked of each file."""

    layout: LogLayout
    wanted: list[list[str]]
    """Lists of names, each of which a sensor must be in: that of the options, then that of the scenario."""
    optional: Collection[str]
    """The keys of `layout` whose columns a log need not have."""

    @property
    def known_names(self) -> set[str]:
        """The columns and sensors that are named, folded. They help to find the header."""
        layout = self.layout
        columns = (layout.sensor, layout.value, layout.label, layout.truth, *(layout.time or "").split(","))
        return {fold(name) for name in chain(columns, *self.wanted) if name}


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
    units: Units | None
    quantities: dict[str, str]
    """What each sensor measures, where the header says."""
    beside: dict[str, NDArray[np.float64]]
    """As (row, column), by the key of the layout."""


def _describe_layout(table: TextTable, roles: Roles) -> str:
    if roles.value is None:
        layout = "wide, with a column for each sensor"
    else:
        sensors = (
            f"long, with sensors in {named(table, roles.sensor)}"
            if roles.sensor
            else "a file for each sensor"
        )
        layout = f"{sensors}; readings in {named(table, [roles.value])}"
    extras = {"label": roles.label, "truth": roles.truth, "arrival": roles.arrival}
    columns = {role: (i,) for role, i in extras.items() if i is not None} | roles.beside
    return "; ".join([layout, *(f"{role} in {named(table, own)}" for role, own in columns.items())])


def _read_times(
    table: TextTable, roles: Roles, series: NDArray[np.int32], marks: str, layout: LogLayout, remarks: Remarks
) -> tuple[Timeline, NDArray[np.int64] | None]:
    """The rows' times, and the arrivals of those that are valid. A row with no arrival is not."""
    name = ",".join(table.names[i] for i in roles.time)
    timeline = read_timeline(
        table, time_cells(table, roles.time, series), name, series, marks, layout, remarks
    )
    if roles.arrival is None:
        return timeline, None
    valid = timeline.valid.copy()
    timed = table.take(valid)
    title = table.names[roles.arrival]
    dated = layout.model_copy(update={"date_order": layout.date_order or timeline.date_order})
    arrivals = read_timeline(timed, timed.columns[roles.arrival], title, series[valid], marks, dated, remarks)
    if (arrivals.dated, arrivals.zoned) != (timeline.dated, timeline.zoned):
        raise InputError(f"{table.source}: {title!r} and {name!r} are not on the same clock")
    valid[timeline.valid] = arrivals.valid
    return replace(timeline, valid=valid), arrivals.time[arrivals.valid]


def _check_inputs_kept(whole: TextTable, kept: TextTable, roles: Roles) -> None:
    """An input is read only in the rows of the sensors in use. Stops if that would lose a change of it."""
    if "input" not in roles.beside or len(kept.lines) == len(whole.lines):
        return
    is_kept = np.isin(whole.lines, kept.lines)
    for column in roles.beside["input"]:
        cells = {row: whole.columns[column].cell(row) for row in range(len(whole.lines))}
        times = {
            row: tuple(whole.columns[i].cell(row) for i in roles.time) for row, cell in cells.items() if cell
        }
        kept_times = {time for row, time in times.items() if is_kept[row]}
        latest = None
        for row, time in times.items():
            if cells[row] != latest and time not in kept_times:
                raise InputError(
                    f"{whole.source}, line {whole.lines[row]}: the input {whole.names[column]!r} changes in a row of "
                    "no sensor in use, and would be lost. Give that row such a sensor's name, with an empty reading"
                )
            latest = cells[row]


def read_part(table: TextTable, name: str, query: Query, survey: Survey, remarks: Remarks) -> Part | None:
    """The wanted readings in a table, if any. `name` is its sensor, should it be a file for one."""
    layout = query.layout
    wanted = query.wanted
    missing = layout.missing or ()
    table = filtered(without_filler(table, remarks), layout, remarks)
    if not len(table.lines):
        return None

    # The columns and the sensors.
    sought = [name for names in wanted for name in names]
    table = recognised(table, layout, sought)
    survey.format = table.format
    as_written = table
    table, roles = assign_roles(table, layout, query.optional, remarks)
    survey.time = named(table, roles.time) or "the row's number"
    survey.layout = _describe_layout(table, roles)
    extras = {"label": roles.label, "truth": roles.truth}
    survey.resolved = {role: table.names[i] for role, i in extras.items() if i is not None}
    if roles.value is not None and layout.value is None and roles.sensor:
        one_sensor = not any(table.columns[i].varies() for i in roles.sensor)
        survey.value = table.reference_to(roles.value) if one_sensor else None
    series = np.zeros(len(table.lines), dtype=np.int32)
    names = [name]
    columns = [] if roles.value is None else [roles.value]
    if roles.sensor:
        whole = table
        table, names, series = long_sensors(table, roles, wanted, survey, remarks)
        _check_inputs_kept(whole, table, roles)
    elif roles.value is None:
        sensors = wide_sensors(table, roles, wanted, survey, remarks)
        names = list(sensors.values())
        columns = list(sensors)
    unused = [table.names[i] for i in roles.others(table) if i not in columns]
    survey.spare = bool(unused)
    remarks.collect("Columns not used", unused)
    if not columns or not len(table.lines):
        naming = column_naming(as_written, roles.others(table), sought)
        if naming is not None:
            survey.likeliest = long_layout(
                as_written, naming, roles.others(table), with_value=roles.value is None
            )
        remarks.skip(UNWANTED, len(table.lines))
        return None

    # The numbers, without their units.
    readings = [i for i in (*columns, roles.truth) if i is not None]
    parted = {i: take_off_units(table.columns[i], missing) for i in readings}
    measured = {i: column for i, column in parted.items() if column}
    units = Units.of(measured, columns, roles.truth) if measured else None
    table = table.with_columns({i: column.numbers for i, column in measured.items()})
    numbered = chain(roles.time, readings, [roles.arrival], *roles.beside.values())
    numeric = [table.columns[i] for i in numbered if i is not None]
    marks = table.decimal or layout.decimal or decimal_marks(table, numeric, remarks)

    # The times. Rows that have none go no further.
    timeline, arrival = _read_times(table, roles, series, marks, layout, remarks)
    valid = timeline.valid
    survey.time += f", read as {timeline.form}"
    if roles.time:
        row = np.argmax(as_written.lines == table.lines[valid.argmax()])
        survey.example_time = f" (such as {' '.join(as_written.columns[i].cell(row) for i in roles.time)})"
    table = table.take(valid)
    series = series[valid]
    timeline = replace(timeline, time=timeline.time[valid], valid=valid[valid])
    if len(table.lines):
        survey.span = (int(timeline.time.min()), int(timeline.time.max()))
        survey.sensors = frozenset(names)
        survey.likeliest = doubt_table(table, roles, timeline, series, remarks)
        if roles.value is None and not wanted:
            check_wide(table, roles, timeline)

    value = np.column_stack([read_values(table, i, marks, missing, remarks) for i in columns])
    wide = roles.value is None
    by_column = dict(zip(columns, names, strict=True)) if wide else {}
    return Part(
        source=table.source,
        lines=table.lines,
        timeline=timeline,
        names=names,
        spellings=[(table.names[i], sensor) for i, sensor in by_column.items()],
        sensor=np.broadcast_to(
            np.arange(len(columns), dtype=np.int32) if wide else series[:, None], value.shape
        ),
        value=value,
        label=None if roles.label is None else read_flags(table, roles.label, missing, remarks),
        truth=None if roles.truth is None else read_values(table, roles.truth, marks, missing, remarks),
        arrival=arrival,
        wide=wide,
        timezone=table.timezone,
        units=units.take(valid) if units else None,
        quantities={by_column[i]: kind for i, kind in table.preset.quantities.items() if i in by_column},
        beside={
            key: np.column_stack([read_values(table, i, marks, missing, remarks) for i in own])
            for key, own in roles.beside.items()
        },
    )
