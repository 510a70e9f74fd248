"""A Grafana panel whose series were exported as rows."""

from collections.abc import Collection

from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.table import Preset, TextTable


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    for series in ("Series", "Metric"):
        if sorted(table.names) == [series, "Time", "Value"]:
            index = table.names.index
            return Preset(time=index("Time"), sensor=(index(series),), value=index("Value"), epoch=True)
    return None
