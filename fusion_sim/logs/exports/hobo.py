"""A HOBO logger's export: a row number, the time, the channels, and columns for events."""

import re
from collections.abc import Collection

from fusion_sim.logs.numeric import holds_numbers
from fusion_sim.logs.table import Preset, TextTable
from fusion_sim.logs.units.known import unit_named
from fusion_sim.scenario.layout import LogLayout

_TIME = re.compile(r"(?:Date[ -])?Time\W{1,3}GMT ?[-+]\d|Date-Time \([A-Z/]+\)$")
_SERIAL = re.compile(r"\bLGR S/N\b")
_ROW_NUMBER = ("column1", "#", "Line#", "No.")
_HOUSEKEEPING = re.compile(r"Batt|Coupler|Host Connect|Started|Stopped|End Of File|EOF|Button", re.IGNORECASE)
_CHANNEL = re.compile(r"(?:Ch: ?\d+ ?- ?)?(?P<quantity>[^,(]*)[,( ]*(?P<unit>[^ ,()]*)")
"""As in "Temp, °C (LGR S/N: 1, SEN S/N: 1)" and "Ch: 1 - Temperature (°C)"."""


def _quantities(names: dict[int, str]) -> dict[int, str]:
    """What each channel measures, unless their units say that all measure the same."""
    matches = {i: _CHANNEL.match(name) for i, name in names.items()}
    channels = {i: match for i, match in matches.items() if match and match["unit"]}
    if len({unit_named(match["unit"]).quantity for match in channels.values()}) < 2:
        return {}
    return {i: match["quantity"].rstrip(" #0123456789") for i, match in channels.items()}


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    counted = table.names[0] in _ROW_NUMBER
    dated = any(map(_TIME.match, table.names[:3]))
    if not (counted and dated) and not any(map(_SERIAL.search, table.names)):
        return None
    housekeeping = {i for i, name in enumerate(table.names) if _HOUSEKEEPING.match(name)}
    channels = {
        i: name
        for i, name in enumerate(table.names)
        if i > counted and i not in housekeeping and holds_numbers(table.columns[i])
    }
    return Preset(
        time=int(counted),
        ignored=frozenset(housekeeping | ({0} if counted else set())),
        quantities=_quantities(channels),
        unbroken=True,
    )
