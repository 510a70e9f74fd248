"""InfluxDB's tables, in which tags tell the series apart."""

from collections.abc import Collection, Sequence

import numpy as np

from fusion_sim.logs.errors import LogError
from fusion_sim.logs.guess import likeliest_value
from fusion_sim.logs.layout import LogLayout, join_names
from fusion_sim.logs.names import fold, listing, sensor_rank
from fusion_sim.logs.numeric import holds_numbers
from fusion_sim.logs.table import Preset, TextTable, count_distinct, joined

_BOOKKEEPING = ("column1", "result", "table", "_start", "_stop")
_QUANTITIES = ("_field", "_measurement", "result")
"""The columns that say what was measured, and how it was aggregated."""
_UNRANKED = 100


def _time_of(table: TextTable) -> int | None:
    """The time column, if this is the answer to a Flux query or an InfluxQL one."""
    names = table.names
    if "_time" in names and {"_value", "table", "_measurement", "_start"} & set(names):
        return names.index("_time")
    if names[:3] == ["name", "tags", "time"]:
        return 2
    if names[:2] == ["name", "time"] and all(
        len(cell) == 19 and cell.isdecimal() for cell in table.columns[1].spread()
    ):
        return 1
    return None


def _sensor_columns(table: TextTable, tags: list[int], wanted: Collection[str]) -> tuple[int, ...]:
    """The one tag that tells all series apart, or else all that vary."""
    sought = set(map(fold, wanted))

    def merit(i: int) -> tuple[bool, int]:
        rank = sensor_rank(table.names[i])
        asked = bool(sought & set(map(fold, table.columns[i].spread())))
        return not asked, _UNRANKED if rank is None else rank

    others = [table.names.index(name) for name in ("_field", "_measurement", "name") if name in table.names]
    varying = [i for i in tags if table.columns[i].varies()]
    varying = varying or [i for i in others if table.columns[i].varies()][:1]
    if not varying:
        return tuple(sorted(tags, key=merit)[:1] or others[:1])
    series = count_distinct([table.columns[i] for i in varying])
    enough = [
        i for i in varying if count_distinct([table.columns[i]]) == series and table.columns[i].filled().all()
    ]
    return (min(enough, key=merit),) if enough else tuple(varying)


def _rows_of(table: TextTable, sensor: Sequence[int], wanted: Collection[str]) -> TextTable:
    """The rows of the sensors that are sought, if any is named there."""
    if not sensor or not wanted:
        return table
    names, codes = joined([table.columns[i] for i in sensor]).categories()
    sought = set(map(fold, wanted))
    keep = np.array([fold(name) in sought for name in names])[codes]
    return table.take(keep) if keep.any() else table


def _check_one_quantity(table: TextTable, sensor: Sequence[int], chosen: bool) -> None:
    """Stops if the rows are of several quantities. Sensors that were `chosen` may each have their own."""
    sensors = [table.columns[i] for i in sensor]
    for name in _QUANTITIES:
        if name not in table.names or table.names.index(name) in sensor:
            continue
        column = table.columns[table.names.index(name)]
        if not column.varies() or (chosen and count_distinct([*sensors, column]) == count_distinct(sensors)):
            continue
        kinds, codes = column.categories()
        if len(set(map(fold, kinds))) == 1:
            continue  # These are one to --where.
        commonest = kinds[np.bincount(codes).argmax()]
        likeliest = next((kind for kind in kinds if fold(kind).startswith("temp")), commonest)
        raise LogError(
            f"{table.source} has rows of several kinds of {name}: {listing(kinds)}. Choose one with --where",
            likeliest={"where": {name: likeliest}},
        )


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    time = _time_of(table)
    if time is None:
        return None
    # InfluxQL calls the measurement "name".
    own = {*_BOOKKEEPING, *_QUANTITIES, "_value"} | ({"name"} & {table.names[0]})
    ignored = frozenset(i for i, name in enumerate(table.names) if name in own and name != "_value")
    given = {layout.label, layout.truth, layout.arrival, *layout.columns_beside}
    rest = [i for i, name in enumerate(table.names) if i != time and name not in own and name not in given]
    if "_value" in table.names:
        fields = [table.names.index("_value")]
    else:
        # Pivoted, with a column for each field. A tag may be a number too.
        fields = [i for i in rest if holds_numbers(table.columns[i]) and not _is_numbered_tag(table, i)]
    tags = [i for i in rest if i not in fields]
    sensor = _sensor_columns(table, tags, wanted)
    several = any(table.columns[i].varies() for i in sensor)
    if layout.repeats is None:
        used = table.find_several(layout.sensor, "sensor") if layout.sensor else sensor
        _check_one_quantity(_rows_of(table, used, wanted), used, chosen=bool(wanted or layout.sensor))
    if len(fields) > 1 and several and layout.sensor is None and layout.value is None:
        raise LogError(
            f"{table.source} has several series, each with the fields {listing(table.names[i] for i in fields)}. "
            "Choose one with --sensor and --value",
            likeliest={
                "sensor": join_names([table.reference_to(i) for i in sensor]),
                "value": likeliest_value(table, fields),
            },
        )
    return Preset(
        time=time,
        sensor=sensor if several or len(fields) == 1 else (),
        value=fields[0] if len(fields) == 1 else None,
        ignored=ignored | set(tags),
        epoch=True,
    )


def _is_numbered_tag(table: TextTable, index: int) -> bool:
    return sensor_rank(table.names[index]) is not None and all(
        map(str.isdecimal, table.columns[index].spread())
    )
