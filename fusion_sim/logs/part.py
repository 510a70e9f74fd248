"""The readings that one file contributes to a log."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError, suggest
from fusion_sim.logs.errors import as_text
from fusion_sim.logs.exports.catalogue import recognised
from fusion_sim.logs.guess import column_naming, likeliest_value, long_layout, second_guess
from fusion_sim.logs.names import TIME_NAME, fold, listing, match_names, natural_order, plain_id
from fusion_sim.logs.numeric import decimal_marks, holds_numbers, read_flags, read_values
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.roles import Roles, assign_roles
from fusion_sim.logs.survey import Survey, named
from fusion_sim.logs.table import TextTable, joined
from fusion_sim.logs.time.clock import Timeline, read_timeline
from fusion_sim.logs.time.columns import COUNT_ROWS, time_cells
from fusion_sim.logs.units.cells import Measured, mostly_has_units, rows_with_numbers, take_off_units
from fusion_sim.logs.units.known import PLAIN
from fusion_sim.scenario.layout import LogLayout

UNWANTED = "another sensor's row"
_UNIT_COLUMNS = ("unit", "units", "uom", "unitofmeasurement", "attributes.unitofmeasurement")
_TURNING_SHARE = 0.1
"""Times that rise in this share of the steps, and fall in as many, look like readings."""


class SecondHeaderError(InputError):
    """The columns change partway through a table."""


@dataclass(frozen=True)
class Query:
    """What is asked of each file."""

    layout: LogLayout
    wanted: list[list[str]]
    """Lists of names, each of which a sensor must be in: that of the options, then that of the scenario."""
    optional: Collection[str]
    """The keys of `layout` whose columns a log need not have."""


@dataclass(frozen=True)
class Units:
    """The units in a file's cells, as indices into `names`."""

    names: list[str]
    value: NDArray[np.int32]
    truth: NDArray[np.int32] | None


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


def select(found: Sequence[str], wanted: Sequence[Sequence[str]], remarks: Remarks) -> dict[str, str]:
    """The found names that every list in `wanted` has, each with its spelling in the last list."""
    chosen = {name: name for name in found}
    for names in wanted:
        matches = match_names(list(chosen.values()), names, remarks)
        chosen = {name: matches[alias] for name, alias in chosen.items() if alias in matches}
    return chosen


def _repeated_headers(table: TextTable) -> NDArray[np.bool_]:
    """The headers that joining files leaves among the data."""
    own, any_name = np.zeros((2, len(table.lines)), dtype=np.int32)
    keys = {fold(name) for name in table.names}
    initials = [letter for key in keys if key[:1].isalpha() for letter in (key[0], key[0].upper())]
    for name, column in zip(table.names, table.columns, strict=True):
        words = np.flatnonzero(np.isin(column.texts.astype("U1"), initials))
        folded = [fold(text) for text in column.texts[words].tolist()]
        for count, names in ((own, {fold(name)}), (any_name, keys)):
            hits = [word for word, key in zip(words, folded, strict=True) if key in names]
            if hits:
                count += np.isin(column.codes, hits)
    header = (any_name >= 2) | ((own == 1) & (sum(key[:1].isalpha() for key in keys) == 1))
    wrong = header & (own < sum(name[:1].isalpha() and not name.startswith("column") for name in table.names))
    if wrong.any():
        raise SecondHeaderError(
            f"{table.source}, line {table.lines[wrong.argmax()]}: a second header with other columns, or in "
            "another order. Split the file there"
        )
    return header


def _without_filler(table: TextTable, remarks: Remarks) -> TextTable:
    empty = np.ones(len(table.lines), dtype=bool)
    for column in table.columns:
        empty &= ~column.filled()
    header = _repeated_headers(table) if table.may_hold_headers else np.zeros_like(empty)
    remarks.skip("empty row", int(empty.sum()))
    remarks.skip("repeated header", int(header.sum()))
    return table.take(~empty & ~header)


def _filter(table: TextTable, layout: LogLayout, remarks: Remarks) -> TextTable:
    for name, value in (layout.where or {}).items():
        index = table.find(name, "where")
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
    table: TextTable, roles: Roles, wanted: Sequence[Sequence[str]], survey: Survey, remarks: Remarks
) -> tuple[TextTable, list[str], NDArray[np.int32]]:
    """The rows of the wanted sensors, their names, and each row's sensor."""
    ids, codes = joined([table.columns[i] for i in roles.sensor]).categories()
    survey.offered = dict.fromkeys(filter(None, ids))
    found = [name for name in ids if name]
    if not wanted and roles.value is not None and roles.value == table.preset.value:
        # An export has every series of its source, with those of switches and texts.
        numeric = np.bincount(codes[rows_with_numbers(table.columns[roles.value])], minlength=len(ids))
        found = [name for name, count in zip(ids, numeric, strict=True) if name and count] or found
    chosen = select(found, wanted, remarks)
    unused = sorted((name for name in ids if name and name not in chosen), key=natural_order)
    if unused:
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


def _columns_of_readings(table: TextTable, columns: list[int]) -> list[int]:
    """The sensors of a wide log, where none are named."""
    # Row counters: a Campbell logger's, and the unnamed one that pandas and R put before the time.
    counters = ("RECORD", "column1" if table.names[-1] != f"column{len(table.names)}" else None)
    columns = [i for i in columns if table.names[i] not in counters and i not in table.preset.ignored]
    plain = [i for i in columns if holds_numbers(table.columns[i])]
    with_units = [i for i in columns if mostly_has_units(table.columns[i])]
    # Among plain readings, a column of cells like "1 Hr" or "3.3V" is a remark.
    return sorted({*plain, *with_units}) if len(with_units) > len({*plain} - {*with_units}) else plain


def _wide_sensors(
    table: TextTable, roles: Roles, wanted: Sequence[Sequence[str]], survey: Survey, remarks: Remarks
) -> dict[int, str]:
    """The columns of readings, and their sensors."""
    columns = roles.others(table)
    survey.offered = {table.names[i]: i + 1 for i in columns}
    survey.value = likeliest_value(table, [i for i in columns if i not in table.preset.ignored])
    if not wanted:
        columns = _columns_of_readings(table, columns)
    chosen = select([table.names[i] for i in columns], wanted, remarks)
    sensors = {i: chosen[table.names[i]] for i in columns if table.names[i] in chosen}
    seen = set()
    for name in sensors.values():
        key = name if wanted else fold(name)
        if key in seen:
            raise InputError(
                f"{table.source}: two columns are called {name!r}; rename one, or check --header"
            )
        seen.add(key)
    return sensors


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
    return "; ".join(
        [layout, *(f"{role} in {named(table, [i])}" for role, i in extras.items() if i is not None)]
    )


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


def _doubt(
    table: TextTable,
    roles: Roles,
    timeline: Timeline,
    series: NDArray[np.int32],
    survey: Survey,
    remarks: Remarks,
) -> None:
    """Notes the signs that the table was misunderstood. All its rows have valid times."""
    spare = roles.others(table)
    long_series = series if roles.sensor else None
    survey.likeliest = second_guess(table, spare, timeline.time, long_series, roles.value is not None)
    if "sensor" in survey.likeliest:
        remarks.note(f"If the rows are of different sensors, give {as_text(survey.likeliest)}.")
    first = roles.time == (0,) and not TIME_NAME.search(table.names[0])
    if first and not timeline.dated and not roles.sensor and not survey.likeliest:
        steps = np.diff(timeline.time)
        if min(np.sum(steps > 0), np.sum(steps < 0)) > max(3, _TURNING_SHARE * len(steps)):
            survey.likeliest = {"time": COUNT_ROWS}
            remarks.note(
                f"The times in {table.names[0]!r} go up and down. If they are readings, count the rows with --time 0."
            )
    for i in spare:
        if fold(table.names[i]) in _UNIT_COLUMNS and table.columns[i].varies():
            kinds = listing(filter(None, table.columns[i].categories()[0]))
            remarks.note(
                f"The rows differ in {table.names[i]!r} ({kinds}), and were not converted; see --where."
            )


def _units_of(
    measured: dict[int, Measured], table: TextTable, columns: list[int], truth: int | None
) -> Units:
    """`table` has the rows that `measured` was taken from."""
    names = list(dict.fromkeys([PLAIN, *(unit for column in measured.values() for unit in column.units)]))
    index = {name: i for i, name in enumerate(names)}

    def codes(i: int) -> NDArray[np.int32]:
        if i not in measured:
            return np.zeros(len(table.lines), dtype=np.int32)
        own = np.array([index[unit] for unit in measured[i].units], dtype=np.int32)
        return own[measured[i].unit][measured[i].numbers.codes]

    return Units(names, np.column_stack([codes(i) for i in columns]), None if truth is None else codes(truth))


def read_part(table: TextTable, name: str, query: Query, survey: Survey, remarks: Remarks) -> Part | None:
    """The wanted readings in a table, if any. `name` is its sensor, should it be a file for one."""
    layout = query.layout
    wanted = query.wanted
    missing = layout.missing or ()
    table = _filter(_without_filler(table, remarks), layout, remarks)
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
    series = np.zeros(len(table.lines), dtype=np.int32)
    names = [name]
    columns = [] if roles.value is None else [roles.value]
    if roles.sensor:
        table, names, series = _long_sensors(table, roles, wanted, survey, remarks)
    elif roles.value is None:
        sensors = _wide_sensors(table, roles, wanted, survey, remarks)
        names = list(sensors.values())
        columns = list(sensors)
    unused = [table.names[i] for i in roles.others(table) if i not in columns]
    survey.spare = bool(unused)
    if unused:
        remarks.note(f"Columns not used: {listing(unused)}.")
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
    units = _units_of(measured, table, columns, roles.truth) if measured else None
    table = table.with_columns({i: column.numbers for i, column in measured.items()})
    numeric = [table.columns[i] for i in (*roles.time, *readings, roles.arrival) if i is not None]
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
    if units:
        units = Units(units.names, units.value[valid], None if units.truth is None else units.truth[valid])
    if len(table.lines):
        _doubt(table, roles, timeline, series, survey, remarks)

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
        units=units,
        quantities={by_column[i]: kind for i, kind in table.preset.quantities.items() if i in by_column},
    )
