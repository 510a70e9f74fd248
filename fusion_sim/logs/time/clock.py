"""Putting a table's rows, and the limits that a user gives, on the log's clock."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.layout import DateOrder, LogLayout, TimeUnit
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TEXT, Column, TextTable
from fusion_sim.logs.time.columns import COUNT_ROWS, likeliest_time
from fusion_sim.logs.time.parsing import (
    CLOCK,
    DATE,
    DAY,
    FAR,
    MINUTE,
    NUMBER,
    ZONED,
    AmbiguousDatesError,
    Stamps,
    needs_order,
    parse_times,
)
from fusion_sim.logs.time.zones import NEVER, instants, offset_name, to_utc

STRAY = "a stray time, far from the rest"
_UNIT_IN_NAME = re.compile(
    r"(?:^|[\s_(\[/])(?:(?P<ms>ms|msec|millis\w*)|(?P<us>[uµμ]s|micros\w*)|(?P<ns>ns|nanos\w*)|"
    r"(?P<min>min|minutes?)|(?P<h>h|hrs?|hours?)|(?P<d>days?))[)\]]?$",
    re.IGNORECASE,
)
EPOCH_FROM = 1e8
"""Seconds from 1970 to 1973. Smaller numbers are taken to count from some other start."""
_EPOCH_DIGITS: dict[int, TimeUnit] = {13: "ms", 16: "us", 19: "ns"}
"""The digits of a time since 1970, in each unit, from 2001 on."""
_OFFSET_IN_NAME = re.compile(r"Time\W{1,3}GMT ?([-+])([01]?\d):?([0-5]\d)?$")
"""As HOBO loggers write it. They keep that offset all year."""
_UNIT_WORDS = {
    **{"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"},
    **{"min": "minutes", "h": "hours", "d": "days", "excel": "a spreadsheet's day number"},
}
_ORDER_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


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
    form: str
    """How the cells were read, in words."""
    named_offset: int | None
    """The UTC offset in the column's name, in minutes, while the times are still on that wall clock."""

    def in_named_zone(self) -> "Timeline":
        """The times in UTC, if the column's name has their offset."""
        if self.named_offset is None:
            return self
        time = self.time - self.named_offset * MINUTE
        offsets = {self.named_offset: int(time[self.valid].min())} if self.valid.any() else {}
        return replace(self, time=time, offsets=offsets, zoned=True, named_offset=None)


def _check_unit(
    table: TextTable, column: Column, name: str, stamps: Stamps, marks: str, remarks: Remarks
) -> None:
    """Stops where numbers that would be taken as seconds are plainly something else."""
    rows = np.flatnonzero(stamps.kind == NUMBER)
    row = rows[np.argsort(stamps.time[rows], kind="stable")[len(rows) // 2]]
    example = table.quote(column, row)
    if stamps.time[row] == FAR:
        digits = len(re.sub(r"\D", "", re.split(f"[{marks}]", column.cell(row))[0]))
        unit = "ms" if digits < 15 else "us" if digits < 18 else "ns"
        raise LogError(
            f"{example} is too large for seconds. For epoch {_UNIT_WORDS[unit]}, give --time-unit {unit}",
            likeliest={"time_unit": unit},
        )
    match = _UNIT_IN_NAME.search(name)
    if match:
        raise LogError(
            f"{table.source}: the time column {name!r} does not seem to be in seconds. "
            f"Give --time-unit {match.lastgroup}, or --time-unit s if it is",
            likeliest={"time_unit": match.lastgroup},
        )
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", column.cell(row)):
        remarks.note(
            "The times were read as seconds, but look like dates. If they are, give --date-order ymd."
        )
    elif 36_526 < stamps.time[row] / SECOND < 55_000 and stamps.time[rows].min() > 30_000 * SECOND:
        if (stamps.time[rows] % SECOND).any():
            raise LogError(
                f"{example} could be seconds or a spreadsheet's day number. "
                "Give --time-unit s or --time-unit excel",
                likeliest={
                    "time_unit": "excel" if np.ptp(stamps.time[rows]) < len(rows) * SECOND / 4 else "s"
                },
            )
        remarks.note("The times were read as seconds. If they are spreadsheet days, give --time-unit excel.")


def _epoch_unit(column: Column) -> TimeUnit | None:
    """The unit of times since 1970 that are too large for seconds."""
    wholes = [re.match(r"[12]\d*(?=$|\.\d+$)", text) for text in column.spread()]
    digits = [len(whole[0]) if whole else 0 for whole in wholes]
    return _EPOCH_DIGITS.get(max(digits, key=digits.count, default=0))


def _named_offset(name: str) -> int | None:
    """Minutes ahead of UTC, for a column called like "Date Time, GMT+02:00"."""
    match = _OFFSET_IN_NAME.search(name)
    if not match:
        return None
    return (60 * int(match[2]) + int(match[3] or 0)) * (1 if match[1] == "+" else -1)


def _parse(
    table: TextTable, column: Column, marks: str, unit: TimeUnit | None, layout: LogLayout, remarks: Remarks
) -> Stamps:
    try:
        stamps = parse_times(column.texts, table.source, marks, unit, layout.date_order)
    except AmbiguousDatesError as error:
        if not table.preset.unbroken or error.unbroken is None:
            raise
        remarks.note(f"Ambiguous dates were read as {error.unbroken}, in which the days follow each other.")
        stamps = parse_times(column.texts, table.source, marks, unit, error.unbroken)
        stamps.date_order = error.unbroken
    return stamps.take(column.codes)


def _past_midnight(time: NDArray[np.int64], table: TextTable, remarks: Remarks) -> NDArray[np.int64]:
    """Clock times with no date, counted on from the first day if the rows are known to be in order."""
    steps = np.diff(time, prepend=time[0])
    if table.preset.unbroken and (steps < -DAY / 2).any():
        remarks.note("The clock passes midnight, so later days were counted on from 24:00.")
        return time + DAY * np.cumsum(steps < -DAY / 2)
    if time.max() <= DAY and (np.abs(steps) > 0.75 * DAY).any():
        raise InputError(
            f"{table.source}: the times pass midnight and have no date. If a column has it, give --time DATE,TIME"
        )
    return time


def _form(kind: int, cell: str, unit: TimeUnit | None, order: DateOrder | None) -> str:
    if kind == NUMBER or unit == "excel":
        return _UNIT_WORDS[unit or "s"]
    if kind == CLOCK:
        return "a clock with no date"
    return _ORDER_WORDS[order] if order and needs_order(cell) else "a date"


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
    epoch_unit = _epoch_unit(column) if table.preset.epoch and layout.time_unit is None else None
    unit = layout.time_unit or epoch_unit
    stamps = _parse(table, column, marks, unit, layout, remarks)

    # The commonest kind of cell is the column's kind.
    counts = np.bincount(stamps.kind, minlength=ZONED + 1)
    counts[DATE] += counts[ZONED]
    kind = NUMBER + int(counts[NUMBER:ZONED].argmax())
    valid = np.minimum(stamps.kind, DATE) == kind
    filled = column.filled()
    if not valid.any() or 2 * valid.sum() < filled.sum():
        example = table.quote(column, np.argmax(filled & ~valid))
        advice = "Give another column with --time, or --time 0 if there is none"
        if needs_order(column.cell(np.argmax(filled & ~valid))):
            advice = "Check --date-order and --time"
        problem = f"{example} is not a time, nor is most of {name!r}. {advice}"
        other = likeliest_time(table, passed_over=name.split(",")) if layout.time is None else {}
        raise LogError(problem, likeliest=other or ({} if filled.any() else {"time": COUNT_ROWS}))
    if kind == NUMBER and unit is None:
        _check_unit(table, column, name, stamps, marks, remarks)
    remarks.reject(f"a missing or unreadable {name!r}", table.source, table.lines[~valid])
    far = valid & (stamps.time == FAR)
    remarks.reject(STRAY, table.source, table.lines[far])
    valid &= ~far
    if not valid.any():
        raise InputError(
            f"{table.quote(column, far.argmax())} is outside the years 1685 to 2255; see --time-unit"
        )

    # From the times as written to one clock.
    named_offset = _named_offset(name) if (stamps.kind[valid] == DATE).all() else None
    if epoch_unit or (named_offset is not None and layout.timezone):
        stamps.kind[valid] = ZONED
        stamps.offset[valid] = named_offset or 0
        named_offset = None
    time = stamps.time - stamps.offset.astype(np.int64) * MINUTE
    if kind == CLOCK:
        time[valid] = _past_midnight(time[valid], table, remarks)
    stated = valid & (stamps.kind == ZONED)
    naive = valid & (stamps.kind == DATE)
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
    epoch = kind == NUMBER and bool(layout.timezone) and np.median(time[valid]) > EPOCH_FROM * SECOND
    dated = bool(kind == DATE or epoch or epoch_unit)
    form = _form(kind, column.cell(valid.argmax()), unit, stamps.date_order or layout.date_order)
    return Timeline(
        time=time,
        valid=valid,
        dated=dated,
        offsets=offsets,
        zoned=dated and bool(offsets or layout.timezone),
        date_order=stamps.date_order,
        form=f"{form} since 1970" if epoch or epoch_unit else form,
        named_offset=named_offset,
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
    try:
        stamps = parse_times(texts, option, layout.decimal or ".", layout.time_unit, layout.date_order)
    except AmbiguousDatesError:
        # One date says too little to guess an order that would also be applied to the log.
        raise InputError(
            f"{option} {limit}: the order of day and month is ambiguous. Write the year first, as in 2024-01-31"
        ) from None
    kind = int(stamps.kind[0])
    time = int(stamps.time[0])
    epoch = kind == NUMBER and zone is not None and time > EPOCH_FROM * SECOND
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
