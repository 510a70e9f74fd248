"""What a database query gives: a time, one column of sensors' names and one of numbers, under any headings."""

from collections.abc import Collection

from fusion_sim.logs.guess import names_sensors
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import TIME_NAME, fold
from fusion_sim.logs.table import Preset, TextTable, count_distinct
from fusion_sim.logs.units.cells import holds_readings


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    """Only if the table cannot be one sensor's: its rows share their times, or name the sensors that are sought."""
    times = [i for i, name in enumerate(table.names) if TIME_NAME.search(name)]
    if len(times) != 1 or table.preset.needs_time or any((layout.sensor, layout.value, layout.repeats)):
        return None
    rest = [i for i in range(len(table.names)) if i != times[0]]
    ids = [i for i in rest if names_sensors(table, i) and table.columns[i].varies()]
    if len(ids) != 1 or (fold(table.names[ids[0]]) == "sensor" and table.search("value") is not None):
        return None
    numbers = [i for i in rest if holds_readings(table.columns[i])]
    if len(numbers) != 1 or numbers == ids:
        return None
    sought = set(map(fold, wanted)) & set(map(fold, table.columns[ids[0]].spread()))
    if not sought and 3 * count_distinct([table.columns[times[0]]]) > 2 * len(table.lines):
        return None
    return Preset(time=times[0], sensor=(ids[0],), value=numbers[0], epoch=table.preset.epoch)
