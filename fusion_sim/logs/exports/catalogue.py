"""The tools whose exports are recognised by their columns."""

from collections.abc import Collection
from dataclasses import replace

from fusion_sim.logs.exports import grafana, hobo, home_assistant, influx, plain_long
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import fold, made_distinct
from fusion_sim.logs.table import TextTable

_TOOLS = {
    "InfluxDB": influx.recognise,
    "Home Assistant": home_assistant.recognise,
    "Grafana": grafana.recognise,
    "HOBO": hobo.recognise,
}


def recognised(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> TextTable:
    """The table with the preset of the tool that wrote it, if that is known. `wanted` names the sensors sought."""
    for tool, recognise in _TOOLS.items():
        preset = recognise(table, layout, wanted)
        if preset is not None:
            table = replace(
                table,
                preset=preset,
                names=made_distinct(table.names),
                format=f"{tool} export, {table.format}",
            )
            break
    else:
        table = replace(table, preset=plain_long.recognise(table, layout, wanted) or table.preset)
    value = table.preset.value
    if value is not None and fold(table.names[value]) in map(fold, wanted):
        # The column of readings is itself asked for as a sensor.
        return replace(table, preset=replace(table.preset, sensor=(), value=None))
    return table
