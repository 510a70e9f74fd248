"""Putting a table's rows, and the limits that a user gives, on the log's clock."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TEXT, Column, TextTable
from fusion_sim.logs.time.parsing import (
    CLOCK,
    DATE,
    DAY,
    FAR,
    MINUTE,
    NUMBER,
    SECOND,
    ZONED,
    Stamps,
    parse_times,
)
from fusion_sim.logs.time.zones import NEVER, instants, offset_name, to_utc
from fusion_sim.scenario.layout import DateOrder, LogLayout

STRAY = "a stray time, far from the rest"
_UNIT_IN_NAME = re.compile(
    r"(?:^|[\s_(\[/])(?:(?P<ms>ms|msec|millis\w*)|(?P<us>[uµμ]s|micros\w*)|(?P<ns>ns|nanos\w*)|"
    r"(?P<min>min|minutes?)|(?P<h>h|hrs?|hours?)|(?P<d>days?))[)\]]?$",
    re.IGNORECASE,
)
_EPOCH_FROM = 1e8
"""Seconds from 1970 to 1973. Smaller numbers are taken to count from some other start."""


@dataclass(frozen=True)
class Timeline:
    """A time column."""

    time: NDArray[np.int64]
    valid: NDArray[np.bool_]
    dated: bool
    offsets: dict[int, int]
    """Each UTC offset that the cells state, in minutes, with the earliest time that has it."""
    zoned: bool
    date_order: DateOrder | None


def _check_unit(
    table: TextTable, column: Column, name: str, stamps: Stamps, marks: str, remarks: Remarks
) -> None:
    """Stops where numbers that would be taken as seconds are plainly something else."""
    rows = np.flatnonzero(stamps.kind == NUMBER)
    row = rows[np.argsort(stamps.time[rows], kind="stable")[len(rows) // 2]]
    example = table.quote(column, row)
    if stamps.time[row] == FAR:
        digits = len(re.sub(r"\D", "", re.split(f"[{marks}]", column.cell(row))[0]))
        unit, word = ("ms", "milli") if digits < 15 else ("us", "micro") if digits < 18 else ("ns", "nano")
        raise InputError(
            f"{example} is too large for seconds. For epoch {word}seconds, give --time-unit {unit}"
        )
    if match := _UNIT_IN_NAME.search(name):
        raise InputError(
            f"{table.source}: the time column {name!r} does not seem to be in seconds. "
            f"Give --time-unit {match.lastgroup}, or --time-unit s if it is"
        )
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", column.cell(row)):
        remarks.note(
            "The times were read as seconds, but look like dates. If they are, give --date-order ymd."
        )
    elif 36_526 < stamps.time[row] / SECOND < 55_000 and stamps.time[rows].min() > 30_000 * SECOND:
        if (stamps.time[rows] % SECOND).any():
            raise InputError(
                f"{example} could be seconds or a spreadsheet's day number. "
                "Give --time-unit s or --time-unit excel"
            )
        remarks.note("The times were read as seconds. If they are spreadsheet days, give --time-unit excel.")


def read_timeline(
    table: TextTable,
    column: Column,
    name: str,
    series: NDArray[np.int32],
    marks: str,
    layout: LogLayout,
    remarks: Remarks,
) -> Timeline:
    """Parses a time column, and counts the rows that have no usable time."""
    stamps = parse_times(column.texts, table.source, marks, layout.time_unit, layout.date_order)
    stamps = stamps.take(column.codes)
    counts = np.bincount(stamps.kind, minlength=ZONED + 1)
    counts[DATE] += counts[ZONED]
    kind = NUMBER + int(counts[NUMBER:ZONED].argmax())
    valid = np.minimum(stamps.kind, DATE) == kind
    filled = (column.texts != "")[column.codes]
    if not valid.any() or 2 * valid.sum() < filled.sum():
        raise InputError(
            f"{table.quote(column, np.argmax(filled & ~valid))} is not a time, nor is most of {name!r}. "
            "Check --time and --date-order"
        )
    if kind == NUMBER and layout.time_unit is None:
        _check_unit(table, column, name, stamps, marks, remarks)
    remarks.reject(f"a missing or unreadable {name!r}", table.source, table.lines[~valid])
    far = valid & (stamps.time == FAR)
    remarks.reject(STRAY, table.source, table.lines[far])
    valid &= ~far
    if not valid.any():
        raise InputError(
            f"{table.quote(column, far.argmax())} is outside the years 1685 to 2255; see --time-unit"
        )
    time = stamps.time - stamps.offset.astype(np.int64) * MINUTE
    if kind == CLOCK and time[valid].max() <= DAY and (np.abs(np.diff(time[valid])) > 0.75 * DAY).any():
        raise InputError(f"{table.source}: the times pass midnight and have no date; give --time DATE,TIME")
    stated, naive = valid & (stamps.kind == ZONED), valid & (stamps.kind == DATE)
    if naive.any() and layout.timezone:
        time[naive] = to_utc(time[naive], layout.timezone, series[naive])
        lost = naive & (time == NEVER)
        remarks.reject(
            "a time that a clock change skips or leaves ambiguous", table.source, table.lines[lost]
        )
        valid &= ~lost
    elif naive.any() and stated.any():
        raise InputError(
            f"{table.quote(column, naive.argmax())} has no time zone, but others do; give --timezone"
        )
    offsets = {
        int(o): int(time[stated & (stamps.offset == o)].min()) for o in np.unique(stamps.offset[stated])
    }
    epoch = kind == NUMBER and bool(layout.timezone) and np.median(time[valid]) > _EPOCH_FROM * SECOND
    dated = bool(kind == DATE or epoch)
    return Timeline(
        time, valid, dated, offsets, dated and bool(offsets or layout.timezone), stamps.date_order
    )


def zone_of(offsets: dict[int, int], remarks: Remarks) -> str:
    """The zone in which to show times that state their own offsets."""
    name = offset_name(min(offsets, key=lambda offset: (offsets[offset], offset)))
    if len(offsets) > 1:
        remarks.note(
            f"The times have several UTC offsets. Reports, --from and --until use the earliest, {name}; "
            "--timezone sets another zone."
        )
    return name


def parse_limit(limit: str | float, option: str, dated: bool, zone: str | None, layout: LogLayout) -> int:
    """A time that a user gave in the log's own clock."""
    texts = np.array([str(limit).strip()], dtype=TEXT)
    stamps = parse_times(texts, option, layout.decimal or ".", layout.time_unit, layout.date_order)
    kind, time = int(stamps.kind[0]), int(stamps.time[0])
    epoch = kind == NUMBER and zone is not None and time > _EPOCH_FROM * SECOND
    if time == FAR or not (epoch or kind in ((DATE, ZONED) if dated else (NUMBER, CLOCK))):
        like = "a date such as 2024-01-31 or 2024-01-31T12:00" if dated else "a number"
        hint = "" if dated or kind < DATE else " (with --timezone UTC, epoch times become dates)"
        raise InputError(f"{option} {limit}: this log's clock needs {like}{hint}")
    if kind == ZONED:
        if zone is None:
            raise InputError(
                f"{option} {limit} has a time zone and the log has none; drop it or give --timezone"
            )
        return time - int(stamps.offset[0]) * MINUTE
    if kind == DATE and zone is not None:
        early, late = instants(stamps.time, zone)
        if early[0] != late[0] or early[0] == NEVER:
            raise InputError(
                f"{option} {limit} falls in a clock change in {zone}; add its offset, as in +01:00"
            )
        return int(early[0])
    return time
