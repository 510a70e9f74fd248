"""The sensors of one table: its columns if it is wide, and the names in its rows if it is long."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.guess import likeliest_value
from fusion_sim.logs.names import TIME_NAME, fold, match_names, natural_order, plain_id
from fusion_sim.logs.numeric import holds_numbers
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.roles import Roles
from fusion_sim.logs.survey import Survey
from fusion_sim.logs.table import TextTable, joined
from fusion_sim.logs.units.cells import mostly_has_units, rows_with_numbers

UNWANTED = "another sensor's row"


def select(found: Sequence[str], wanted: Sequence[Sequence[str]], remarks: Remarks) -> dict[str, str]:
    """The found names that every list in `wanted` has, each with its spelling in the last list."""
    chosen = {name: name for name in found}
    for names in wanted:
        matches = match_names(list(chosen.values()), names)
        by_number = {name: alias for alias, name in matches.items() if fold(alias) != fold(name)}
        for name, alias in by_number.items():
            remarks.count("Sensors matched by their number", 1, f"{alias!r} taken as {name!r}")
        chosen = {name: matches[alias] for name, alias in chosen.items() if alias in matches}
    return chosen


def long_sensors(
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
    remarks.collect("Sensors not used", unused)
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
    with_units = [
        i for i in with_units if not TIME_NAME.fullmatch(table.names[i]) or len(table.names[i]) == 1
    ]
    # Among plain readings, a column of cells like "1 Hr" or "3.3V" is a remark.
    only_plain = len({*plain} - {*with_units})
    if len(with_units) <= only_plain:
        with_units = [i for i in with_units if only_plain == 1 and len(set(table.columns[i].spread())) > 1]
    return sorted({*plain, *with_units})


def wide_sensors(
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
