"""Home Assistant's history: a row for each change of an entity's state."""

from collections.abc import Collection

from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.table import Preset, TextTable

_TIMES = ("last_changed", "last_updated", "last_updated_ts", "last_changed_ts")
"""In the database, the time of the last change is empty where it is that of the last update."""


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    names = [name.casefold().replace(" ", "_") for name in table.names]
    if not {"entity_id", "state"} <= set(names):
        return None
    times = [names.index(name) for name in _TIMES if name in names]
    return Preset(
        time=max(times, key=lambda i: table.columns[i].filled().sum(), default=None),
        sensor=(names.index("entity_id"),),
        value=names.index("state"),
        epoch=True,
    )
