"""Columns of clock times without colons, such as 18.00.00. One cell could be a date or a number; the column tells."""

import re

import numpy as np

from fusion_sim.logs.names import TIME_NAME
from fusion_sim.logs.table import TEXT, Column
from fusion_sim.logs.time.parsing import DOTTED_CLOCK

_DOTTED = re.compile(DOTTED_CLOCK.replace("9", r"\d"), re.IGNORECASE)
_PACKED = re.compile(r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?")
_CLOCK_NAME = re.compile(
    r"(?:(?:local|utc)[ _]?)?(?:time|clock|hh.?mm(?:.?ss)?|(?:uhr)?zeit|heure|h?ora|tijd|tid|aika|klo)"
    r"(?:[ _,(]+(?:local|utc|gmt|lst|hh).*)?",
    re.IGNORECASE,
)
_SAMPLE = 200
_MOST = 0.9
"""The share of cells that must agree. The others may be damaged."""


def _clock(text: str) -> re.Match[str] | None:
    match = _DOTTED.fullmatch(text) or _PACKED.fullmatch(text)
    if match and int(match["hour"]) <= 24 and int(match["minute"]) < 60 and int(match["second"] or 0) <= 60:
        return match
    return None


def _with_colons(text: str) -> str:
    match = _clock(text)
    if not match:
        return text
    parts = match.groupdict()
    clock = f"{parts['hour']}:{parts['minute']}:{parts['second'] or '00'}.{parts.get('fraction') or 0}"
    return f"{clock} {parts['half']}m" if parts.get("half") else clock


def _could_be_date(match: re.Match[str]) -> bool:
    first, middle, last = (int(match[part]) for part in ("hour", "minute", "second"))
    month_second = 1 <= middle <= 12 and (1 <= first <= 31 or 1 <= last <= 31)
    month_first = 1 <= first <= 12 and 1 <= middle <= 31
    return not match["fraction"] and (month_second or month_first)


def as_clock(column: Column, name: str, beside_date: bool, chosen: bool = False) -> Column | None:
    """The column with colons, if it holds clock times without them. `chosen` says that --time names it."""
    cells = column.spread(_SAMPLE)
    clocks = [match for match in map(_clock, cells) if match]
    if not clocks or len(clocks) < _MOST * len(cells):
        return None
    named = chosen or bool(_CLOCK_NAME.fullmatch(name))
    if clocks[0].re is _PACKED:
        # 1800 could be a count of seconds, but that would not stop short of 60 in every hundred.
        sure = beside_date and named and len(clocks) == len(cells)
    elif clocks[0]["mark"] == "." and not clocks[0]["second"] and not clocks[0]["half"]:
        # 18.50 could be a reading, or half past six in decimal hours.
        decimal = {match["minute"] for match in clocks} in ({"00", "50"}, {"00", "25", "50"})
        sure = beside_date and named and len(clocks) == len(cells) and not decimal
    elif not clocks[0]["second"]:
        sure = named or (beside_date and clocks[0]["mark"] != "-")
    else:
        full = [match for match in clocks if match.re is _DOTTED and match["second"]]
        dates = sum(map(_could_be_date, full))
        timely = chosen or (bool(TIME_NAME.search(name)) and "dat" not in name.casefold())
        sure = dates < _MOST * len(clocks) or (beside_date and (named or timely))
    if not sure:
        return None
    return Column(np.array([_with_colons(text) for text in column.texts.tolist()], dtype=TEXT), column.codes)
