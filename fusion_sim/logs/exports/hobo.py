"""A HOBO logger's export: a row number, the time, the channels, and columns for events."""

import re
from collections.abc import Collection

from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.table import Preset, TextTable
from fusion_sim.logs.time.parsing import DATE, kind_of
from fusion_sim.logs.units.known import unit_named

_TIME = re.compile(r"(?:Date[ -])?Time\W{1,3}GMT ?[-+]\d|Date-Time \([A-Z/]+\)$")
_SERIAL = re.compile(r"\bLGR S/N\b")
_ROW_NUMBER = ("column1", "#", "Line#", "No.")
_HOUSEKEEPING = re.compile(
    r"Batt|Bater|Coupler|Host Connect|Started|Stopped|End Of File|EOF|Button", re.IGNORECASE
)
_CHANNEL = re.compile(r"(?:Ch: ?\d+ ?- ?)?(?P<label>[^,(]*)(?:\([^()]*\)(?=,))?[,( ]*(?P<unit>[^ ,()]*)")
"""As in "Temp, °C (LGR S/N: 1, SEN S/N: 1)", "Ch: 1 - Temperature (°C)" and "Temperature (S-TMB 1:2-1), °C"."""


def _quantity(name: str) -> str:
    """What a channel measures. Its label is the user's to choose, so its unit tells, but for a dew point."""
    match = _CHANNEL.match(name)
    if not match or not match["unit"] or match["label"].startswith("Dew"):
        return match["label"].strip() if match else name
    return "temperature" if unit_named(match["unit"]).quantity == "K" else match["unit"]


def recognise(table: TextTable, layout: LogLayout, wanted: Collection[str]) -> Preset | None:
    counted = table.names[0] in _ROW_NUMBER
    dated = any(map(_TIME.match, table.names[:3])) or table.names[:2] == ["Line#", "Date"]
    has_events = any(map(_HOUSEKEEPING.match, table.names))
    if not (dated and (counted or has_events)) and not any(map(_SERIAL.search, table.names)):
        return None
    # The headings are in the user's language, so the first dates are the time, and a row number precedes them.
    dates = (i for i, column in enumerate(table.columns) if DATE in map(kind_of, column.spread()))
    time = next(dates, None)
    housekeeping = {
        i for i, name in enumerate(table.names) if _HOUSEKEEPING.match(name) or name in _ROW_NUMBER
    }
    return Preset(
        time=time,
        ignored=frozenset(housekeeping | ({0} if time == 1 else set())),
        quantities={i: _quantity(name) for i, name in enumerate(table.names)},
        unbroken=True,
    )
