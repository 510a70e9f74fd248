"""The signs that a log was misunderstood, and the options that they point to."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fusion_sim.logs.errors import LogError, Options, as_text
from fusion_sim.logs.guess import long_after_all, second_guess
from fusion_sim.logs.layout import join_names
from fusion_sim.logs.names import TIME_NAME, fold, listing
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.roles import Roles
from fusion_sim.logs.survey import Survey
from fusion_sim.logs.table import TextTable
from fusion_sim.logs.time.clock import Timeline
from fusion_sim.logs.time.columns import COUNT_ROWS
from fusion_sim.logs.time.parsing import CLOCK, DAY, kind_of

_UNIT_COLUMNS = ("unit", "units", "uom", "unitofmeasurement")
_TURNS_SHARE = 0.1
"""Of the readings: so many come from another file than the one before, if the files are of different loggers."""
_TURNING_SHARE = 0.1
"""Times that rise in this share of the steps, and fall in as many, look like readings."""


def _times_look_like_readings(table: TextTable, roles: Roles, timeline: Timeline) -> bool:
    if roles.time != (0,) or roles.sensor or timeline.dated or TIME_NAME.search(table.names[0]):
        return False
    steps = np.diff(timeline.time)
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) > max(3, _TURNING_SHARE * len(steps)))


def _with_clock(table: TextTable, roles: Roles, timeline: Timeline) -> Options:
    """The option that completes whole days by a column of clock times, if there is one."""
    if len(roles.time) != 1 or not timeline.dated or (timeline.time % DAY).any():
        return {}
    clocks = [i for i in roles.others(table) if CLOCK in map(kind_of, table.columns[i].spread())]
    return {"time": join_names([table.reference_to(i) for i in (*roles.time, clocks[0])])} if clocks else {}


def doubt_table(
    table: TextTable, roles: Roles, timeline: Timeline, series: NDArray[np.int32], remarks: Remarks
) -> Options:
    """Notes what is doubtful in a table whose rows all have times, and gives the likelier options, if any."""
    spare = roles.others(table)
    for i in spare:
        if fold(table.names[i].rpartition(".")[2]) in _UNIT_COLUMNS and table.columns[i].varies():
            kinds = listing(filter(None, table.columns[i].categories()[0]))
            remarks.note(
                f"The rows differ in {table.names[i]!r} ({kinds}), and were not converted; see --where."
            )
    likeliest = _with_clock(table, roles, timeline) or second_guess(
        table, spare, timeline.time, series, roles.sensor, roles.value is not None
    )
    if "sensor" in likeliest:
        remarks.note(f"If the rows are of more sensors than were found, give {as_text(likeliest)}.")
    if not likeliest and _times_look_like_readings(table, roles, timeline):
        name = table.names[0]
        remarks.note(
            f"The times in {name!r} go up and down. If they are readings, count the rows with --time 0."
        )
        return {"time": COUNT_ROWS}
    return likeliest


def check_wide(table: TextTable, roles: Roles, timeline: Timeline) -> None:
    """Stops where the columns were taken for sensors, though the rows are of different ones."""
    likeliest = long_after_all(table, roles.others(table), timeline.time)
    if likeliest:
        raise LogError(
            f"{table.source}: the column {likeliest['sensor']!r} seems to say which sensor each row is of. If it does "
            "not, name the columns of readings with --sensors",
            likeliest=likeliest,
        )


def first_doubt(surveys: Sequence[Survey]) -> Options:
    return next((survey.likeliest for survey in surveys if survey.likeliest), {})


def file_for_each(surveys: Sequence[Survey]) -> Options:
    """The option that takes each of several files for a sensor."""
    value = next((survey.value for survey in surveys if survey.value), None)
    return {"value": value} if value and len(surveys) > 1 else {}


def check_files_apart(
    surveys: Sequence[Survey], sensor: NDArray[np.int32], file: NDArray[np.int64], sources: Sequence[str]
) -> None:
    """Stops where a sensor's readings come from several files in turn, as those of different loggers do.

    `sensor` and `file` are those of each reading, in time order.
    """
    order = np.argsort(sensor, kind="stable")
    file = file[order]
    turns = np.flatnonzero((np.diff(sensor[order]) == 0) & (np.diff(file) != 0))
    # Files that follow each other take one turn each, and a few more where they overlap.
    if len(turns) > max(_TURNS_SHARE * len(file), 2 * len(sources) * len(np.unique(sensor))):
        one, other = (sources[number] for number in file[turns[0] : turns[0] + 2])
        raise LogError(
            f"{one} and {other} cover the same time, and would be read as the same sensors. If each file is a "
            "sensor, give --value. If they really are of the same ones, give --repeats keep",
            likeliest=file_for_each(surveys),
        )


def without_conflicts(surveys: Sequence[Survey], across_files: bool) -> Options:
    """The likeliest options for a log that has many readings for one sensor and time."""
    likeliest = first_doubt(surveys)
    if likeliest or across_files:
        return likeliest or file_for_each(surveys)
    # Keeping them all would hide the cause, if that lies in a column that was not understood.
    return {} if any(survey.spare for survey in surveys) else {"repeats": "keep"}
