"""Dates, clock times and numeric times, to the exact nanosecond."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from fusion_sim.clock import SECOND
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.layout import DateOrder, TimeUnit
from fusion_sim.logs.numeric import number_form, to_floats
from fusion_sim.logs.table import TEXT, Alike, by_shape, shape_of

MINUTE = 60 * SECOND
DAY = 1440 * MINUTE
UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "min": MINUTE,
    "h": 60 * MINUTE,
    "d": DAY,
    "excel": DAY,
}
UNREADABLE, NUMBER, CLOCK, DATE, ZONED = range(5)
"""The kinds of time cell."""
FAR = np.iinfo(np.int64).max
"""Stands for a time beyond the reach of 64-bit nanoseconds."""

_REACH = 9e18
_EXCEL_DAYS_TO_1970 = 25569
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_MONTH = "|".join(_MONTHS)
_ZONE = (
    rf"(?:\s*(?P<zone>{'|'.join(_ZONE_HOURS)})|"
    r"\s*(?:utc|gmt)?(?P<sign>[-+−])(?P<hours>99?)(?::?(?P<minutes>99))?)?"
)
_HALF = r"(?:\s*(?P<half>[ap])\.?m\.?)?"
_CLOCK = (
    r"(?P<hour>9{1,4}):(?P<minute>99?)"
    rf"(?::(?P<second>99?)(?:(?:[.,]|:(?=999(?!9)))(?P<fraction>9+))?)?{_HALF}"
)
DOTTED_CLOCK = (
    r"(?P<hour>99?)(?P<mark>[-.h])(?P<minute>99)"
    rf"(?:(?:(?P=mark)|m)(?P<second>99)(?:[.,](?P<fraction>9+))?s?)?{_HALF}"
)
"""As in 18.00.00, 18-00-00 and 18h00. Without a date before it, it could be a date or a number."""
_DATES = (
    r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    r"(?P<first>99?)[-/.](?P<middle>99?)[-/.](?P<last>9999|99)",
    rf"(?P<day>99?)\.?[-/ ]?(?P<name>{_MONTH})\.?[-/ ]?(?P<year>9999|99)",
    rf"(?P<name>{_MONTH})\.?[-/ ]+(?P<day>99?),?[-/ ](?P<year>9999)",
    rf"(?P<year>9999)[-/ ](?P<name>{_MONTH})[-/ ](?P<day>99?)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_FORMATS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:[t_]|,?\s+){_CLOCK}{_ZONE})?" for date in _DATES),
        *(rf"{_WEEKDAY}{date}(?:[t_]|,?\s+(?:klo?\.?\s+)?){DOTTED_CLOCK}{_ZONE}" for date in _DATES),
        rf"{_DATES[1]}[t_ ]?(?P<hour>99)(?P<minute>99)(?:(?P<second>99)(?:\.(?P<fraction>9+))?)?{_ZONE}",
        _CLOCK,
    )
]


class AmbiguousDatesError(LogError):
    """The dates of a file fit more than one order of day, month and year."""

    unbroken: DateOrder | None = None
    """The one order, if there is one, in which the dates are several days in a row."""


@dataclass
class Stamps:
    """Parsed time cells."""

    kind: NDArray[np.int8]
    time: NDArray[np.int64]
    """Nanoseconds as written, before any offset is applied."""
    offset: NDArray[np.int16]
    """Minutes ahead of UTC, for the kind ZONED."""
    date_order: DateOrder | None = None
    """The order in which the dates were read, if they needed one."""

    def take(self, index: NDArray[Any]) -> "Stamps":
        return Stamps(self.kind[index], self.time[index], self.offset[index], self.date_order)


@lru_cache(maxsize=1024)
def _format(shape: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _FORMATS)), None)


def has_clock(text: str) -> bool:
    """Whether a cell holds a time of day."""
    match = _format(shape_of(text))
    return bool(match and match["hour"])


def needs_order(text: str) -> bool:
    """Whether a cell is a date whose form does not show the order of day and month."""
    match = _format(shape_of(text))
    return bool(match and "first" in match.groupdict())


def kind_of(text: str) -> int:
    """What a cell looks like: NUMBER, CLOCK, DATE or UNREADABLE."""
    shape = shape_of(text)
    if number_form(shape, ".,"):
        return NUMBER
    match = _format(shape)
    if match:
        return CLOCK if match.re is _FORMATS[-1] else DATE
    return UNREADABLE


def _field(alike: Alike, match: re.Match[str], name: str) -> NDArray[np.int64]:
    """A numeric part of a format; zero if it is absent."""
    return alike.integer(*match.span(name)) if match.groupdict().get(name) else alike.integer(0, 0)


def _days(
    alike: Alike, match: re.Match[str], order: DateOrder | None
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Days since 1970, and whether there is such a date."""
    parts = {"d": "day", "m": "month", "y": "year"}
    if order and "first" in match.groupdict():
        parts = dict(zip(order, ("first", "middle", "last"), strict=True))
    day, month, year = (_field(alike, match, parts[letter]) for letter in "dmy")
    name = match.groupdict().get("name")
    if name:
        month += _MONTHS[name.casefold()]
    if len(match[parts["y"]]) <= 2:
        year += np.where(year < 69, 2000, 1900)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, valid & (len(match[parts["y"]]) > 1)


def _ambiguity(
    text: str, source: str, rivals: tuple[DateOrder, DateOrder], days: dict[DateOrder, NDArray[np.int64]]
) -> AmbiguousDatesError:
    """`days` has the distinct days in each order that fits best. The shortest log is the likeliest."""
    spans = {order: int(np.ptp(found)) for order, found in days.items()}
    usual = "mdy" if text[-1] in "mM" else "dmy"
    likeliest = min(spans, key=lambda order: (spans[order], order != usual))
    choices = " or ".join(f"--date-order {order}" for order in dict.fromkeys([likeliest, *rivals]))
    error = AmbiguousDatesError(
        f"{source}: the order of day and month in {text!r} is ambiguous. Give {choices}",
        likeliest={"date_order": likeliest},
    )
    in_a_row = [order for order, span in spans.items() if 0 < span < len(days[order])]
    error.unbroken = in_a_row[0] if len(in_a_row) == 1 else None
    return error


def _settle_order(texts: NDArray[Any], source: str) -> DateOrder | None:
    """The one order that fits the dates which do not show theirs."""
    orders: tuple[DateOrder, ...] = get_args(DateOrder)
    found = []
    for alike in by_shape(texts):
        match = _format(alike.shape)
        if match and "first" in match.groupdict():
            days, valid = np.array([_days(alike, match, order) for order in orders]).transpose(1, 0, 2)
            found.append((alike.index, days, valid))
    if not found:
        return None
    index, days, valid = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    fits = valid.sum(axis=1)
    if not fits.any():
        return None
    best = int(fits.argmax())
    for rival in set(range(len(orders))) - {best}:
        differ = (valid[rival] > 0) & ((valid[best] == 0) | (days[rival] != days[best]))
        only_best = np.sum(valid[best] > valid[rival])
        only_rival = np.sum(valid[rival] > valid[best])
        # One damaged cell among many must not choose the order for the rest.
        if differ.any() and (only_best <= 20 * only_rival or (only_best == 1 and len(index) > 100)):
            fitting = {
                orders[i]: np.unique(days[i][valid[i] > 0]) for i in np.flatnonzero(fits == fits[best])
            }
            raise _ambiguity(texts[index[differ.argmax()]], source, (orders[best], orders[rival]), fitting)
    # Dates such as 01/01/2024 read the same either way, and prove nothing about other files.
    return orders[best] if np.sum(fits == fits[best]) == 1 else None


def _read_date(alike: Alike, match: re.Match[str], order: DateOrder, stamps: Stamps) -> None:
    parts = match.groupdict()
    hour, minute, second = (_field(alike, match, name) for name in ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60)
    half = parts.get("half")
    if half:
        valid &= hour <= 12
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    time = ((hour * 60 + minute) * 60 + second) * SECOND
    if parts["fraction"]:
        time += alike.fraction(*match.span("fraction"), SECOND)
    kind = CLOCK
    if match.re is not _FORMATS[-1]:
        days, exists = _days(alike, match, order)
        valid &= exists & (time <= DAY)
        time = np.where(np.abs(days) < _REACH / DAY, days * DAY + time, FAR)
        kind = ZONED if parts["zone"] or parts["sign"] else DATE
    if parts.get("zone"):
        stamps.offset[alike.index] = 60 * _ZONE_HOURS[parts["zone"].lower()]
    elif parts.get("sign"):
        hours = _field(alike, match, "hours")
        minutes = _field(alike, match, "minutes")
        valid &= (hours < 24) & (minutes < 60)
        stamps.offset[alike.index] = (hours * 60 + minutes) * (1 if parts["sign"] == "+" else -1)
    stamps.time[alike.index] = time
    stamps.kind[alike.index] = np.where(valid, kind, UNREADABLE)


def _read_number(texts: NDArray[Any], alike: Alike, form: re.Match[str], unit: TimeUnit) -> NDArray[np.int64]:
    if form["exponent"]:
        # The shortest spelling of a double undoes the digits that "%.18e" makes up.
        values = np.clip(to_floats(texts[alike.index], form), -1e19, 1e19).tolist()
        spelled = [f"{value:.20f}" if "e" in repr(value) else repr(value) for value in values]
        return parse_times(np.array(spelled, dtype=TEXT), "", ".", unit, None).time
    start, end = form.span("whole")
    digits = [position for position in range(start, end) if alike.shape[position] == "9"]
    size = (alike.characters[:, digits] - float(ord("0"))) @ 10.0 ** np.arange(len(digits))[::-1]
    time = alike.integer(start, end) * UNITS[unit]
    if form["fraction"]:
        time += alike.fraction(*form.span("fraction"), UNITS[unit])
    if form["sign"] in ("-", "−"):
        time = -time
    if unit == "excel":
        # A double holds a day number to about a microsecond, and spreadsheets keep milliseconds.
        time = (time - _EXCEL_DAYS_TO_1970 * DAY + 500_000) // 10**6 * 10**6
    return np.where(size * UNITS[unit] < _REACH, time, FAR)


def _is_compact_date(alike: Alike, order: DateOrder | None) -> bool:
    """Whether plain digits are dates, as in 20240131120000. Eight digits could as well be seconds."""
    if alike.shape not in ("9" * 12, "9" * 14, "9" * 8 if order == "ymd" else None):
        return False
    return bool(np.median(alike.integer(0, 2)) in (19, 20))


def parse_times(
    texts: NDArray[Any], source: str, marks: str, unit: TimeUnit | None, order: DateOrder | None
) -> Stamps:
    """Parses time cells of any mix of formats."""
    count = len(texts)
    stamps = Stamps(np.zeros(count, np.int8), np.zeros(count, np.int64), np.zeros(count, np.int16))
    unordered = []
    for alike in by_shape(texts):
        form = number_form(alike.shape, marks)
        match = _format(alike.shape)
        if form and (unit or not _is_compact_date(alike, order)):
            stamps.time[alike.index] = _read_number(texts, alike, form, unit or "s")
            stamps.kind[alike.index] = DATE if unit == "excel" else NUMBER
        elif match:
            if order is None and "first" in match.groupdict():
                unordered.append(alike.index)
            else:
                _read_date(alike, match, order or "dmy", stamps)
    if unordered:
        index = np.concatenate(unordered)
        dates = texts[index]
        stamps.date_order = _settle_order(dates, source)
        read = parse_times(dates, source, marks, unit, stamps.date_order or "dmy")
        stamps.kind[index] = read.kind
        stamps.time[index] = read.time
        stamps.offset[index] = read.offset
    return stamps
