"""Times and readings as Python, NumPy and pandas hold them. An item that is neither spoils no other."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.compiled import compiled
from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.numeric import parse_numbers
from fusion_sim.logs.table import TEXT
from fusion_sim.logs.time import parsing
from fusion_sim.spec import LARGEST
from fusion_sim.text import encodable
from fusion_sim.workflows.live.intake import FARTHEST

EXACT_SECONDS = 2e6
"""A double holds nanoseconds only up to a few million seconds, and microseconds beyond."""


class Sort:
    """What a time was given as. NumPy is many times slower with the members of an enum."""

    UNREADABLE = 0
    TOO_FAR = 1
    SECONDS = 2
    DURATION = 3
    WALL_DATE = 4
    ZONED_DATE = 5


_SORT_OF_TEXT = {
    parsing.NUMBER: Sort.SECONDS,
    parsing.CLOCK: Sort.DURATION,
    parsing.DATE: Sort.WALL_DATE,
    parsing.ZONED: Sort.ZONED_DATE,
}


class Times(NamedTuple):
    time: Ints
    """Nanoseconds. Dates count from 1970: in UTC if they have a zone, else on their wall clock."""
    sort: Ints


class Values(NamedTuple):
    value: Floats
    """NaN where there is no reading."""
    unreadable: Flags


Read = TypeVar("Read", Times, Values)


def _by_item(given: Any, read: Callable[[NDArray[Any]], Read]) -> Read:
    """`read` the items together if they are of one type. NumPy would turn a mix of types into one of them."""
    if isinstance(given, list | tuple):
        types = set(map(type, given))
        if not (types <= {int, float, np.float64} or types == {str}):
            parts = [_by_item(item, read) for item in given]
            if len({part[0].shape for part in parts}) > 1:
                raise InputError("the rows of an array of samples must be equally long")
            return type(parts[0])(*map(np.stack, zip(*parts, strict=True)))
    array = np.asarray(given)
    if array.dtype == object and array.ndim:
        if not array.size:
            return read(np.zeros(array.shape))
        found = _by_item(array.tolist(), read)
        if found[0].shape != array.shape:
            raise InputError("an item of an array of samples must not be an array itself")
        return found
    return read(array)


def _texts(array: NDArray[Any]) -> NDArray[Any]:
    items = (
        item.decode(errors="replace") if isinstance(item, bytes) else item for item in array.ravel().tolist()
    )
    return np.array([encodable(item).strip() for item in items], dtype=TEXT)


def _as_number(item: Any) -> float | None:
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return None


def read_times(given: Any, layout: LogLayout) -> Times:
    """Numbers are seconds."""
    if type(given) in (int, float) and abs(given) < EXACT_SECONDS:
        return Times(time=np.array(round(given * 1e9)), sort=np.array(Sort.SECONDS))
    if isinstance(getattr(given, "dtype", None), pd.DatetimeTZDtype):
        return _of_numpy_times(pd.DatetimeIndex(given).tz_convert(None).to_numpy(), Sort.ZONED_DATE)

    def read(array: NDArray[Any]) -> Times:
        kind = array.dtype.kind
        if kind in "biuf":
            return _of_seconds(array.astype(float))
        if kind in "mM":
            return _of_numpy_times(array, Sort.DURATION if kind == "m" else Sort.WALL_DATE)
        if kind in "SUT":
            return Times._make(part.reshape(array.shape) for part in _of_texts(_texts(array), layout))
        return _of_object(array.item()) if kind == "O" else _of_seconds(np.full(array.shape, np.nan))

    return _by_item(given, read)


@compiled
def stamp_plainly(seconds: Floats, values: Floats, earliest: int, stamps: Ints) -> bool:
    """Fill in the nanoseconds. Gives whether every time is in range, and no value is too large."""
    are_plain = True
    for row, time in enumerate(seconds):
        is_near = abs(time) < FARTHEST / SECOND
        scale = 1 if abs(time) < EXACT_SECONDS else 1000
        stamps[row] = round(time * (SECOND / scale)) * scale if is_near else 0
        are_plain &= is_near and stamps[row] >= earliest and not abs(values[row]) > LARGEST
    return are_plain


def _of_seconds(seconds: Floats) -> Times:
    near = np.abs(seconds) < FARTHEST / SECOND
    stamps = np.empty(seconds.size, dtype=np.int64)
    stamp_plainly(seconds.flatten(), np.zeros(seconds.size), 0, stamps)
    return Times(
        time=stamps.reshape(seconds.shape),
        sort=np.where(near, Sort.SECONDS, np.where(np.isfinite(seconds), Sort.TOO_FAR, Sort.UNREADABLE)),
    )


def _of_numpy_times(array: NDArray[Any], sort: int) -> Times:
    """From datetime64 or timedelta64 of any unit."""
    kind = array.dtype.kind
    unit, _ = np.datetime_data(array.dtype)
    if unit == "generic" or (kind == "m" and unit in ("Y", "M")):
        return _of_seconds(np.full(array.shape, np.nan))  # These have no length in seconds.
    if unit in ("ps", "fs", "as"):
        array = array.astype(f"{kind}8[ns]")
    # NumPy wraps around where a date is beyond the reach of nanoseconds.
    missing = np.isnat(array)
    near = ~missing & (np.abs(array.astype(f"{kind}8[s]").astype(np.int64).astype(float)) < FARTHEST / SECOND)
    usable = np.where(near, array, np.zeros_like(array))
    return Times(
        time=usable.astype(f"{kind}8[ns]").astype(np.int64),
        sort=np.where(near, sort, np.where(missing, Sort.UNREADABLE, Sort.TOO_FAR)),
    )


def _of_object(item: Any) -> Times:
    if isinstance(item, date):
        stamp = pd.Timestamp(item)
        sort = Sort.WALL_DATE if stamp.tzinfo is None else Sort.ZONED_DATE
        return _of_numpy_times(np.asarray(stamp.to_datetime64()), sort)
    if isinstance(item, timedelta):
        if abs(item.total_seconds()) >= FARTHEST / SECOND:
            return _of_seconds(np.asarray(item.total_seconds()))
        return _of_numpy_times(np.asarray(pd.Timedelta(item).to_timedelta64()), Sort.DURATION)
    return _of_seconds(np.asarray(_as_number(item), dtype=float))


def _of_texts(texts: NDArray[Any], layout: LogLayout) -> Times:
    try:
        stamps = parsing.parse_times(texts, "a time", ".", None, layout.date_order)
    except parsing.AmbiguousDatesError:
        stamps = parsing.parse_times(texts, "a time", ".", None, "dmy")
        stamps.kind[[parsing.needs_order(text) for text in texts.tolist()]] = parsing.UNREADABLE
    sort = np.array([_SORT_OF_TEXT.get(kind, Sort.UNREADABLE) for kind in stamps.kind.tolist()], dtype=int)
    near = np.abs(stamps.time) < FARTHEST
    return Times(
        time=np.where(near, stamps.time, 0) - stamps.offset.astype(np.int64) * parsing.MINUTE,
        sort=np.where(near, sort, np.minimum(sort, Sort.TOO_FAR)),
    )


def read_values(given: Any, layout: LogLayout) -> Values:
    """NaN, None, a masked item and whatever is in `layout.missing` are lost samples."""
    missing = layout.missing or ()

    def read(array: NDArray[Any]) -> Values:
        kind = array.dtype.kind
        if kind in "biuf":
            return Values(value=array.astype(float), unreadable=np.zeros(array.shape, dtype=bool))
        if kind in "SUT":
            return Values._make(part.reshape(array.shape) for part in _of_value_texts(_texts(array), layout))
        is_lost = kind == "O" and (array.item() is None or array.item() is pd.NA)
        number = _as_number(array.item()) if kind == "O" else None
        return Values(
            value=np.full(array.shape, np.nan if number is None else number),
            unreadable=np.full(array.shape, number is None and not is_lost),
        )

    value, unreadable = _by_item(given, read)
    lost = np.ma.getmask(given) if isinstance(given, np.ma.MaskedArray) else False
    if missing:
        lost = lost | np.isin(value, parse_numbers(np.array(missing, dtype=TEXT), ".,")[0])
    return Values(value=np.where(lost, np.nan, value), unreadable=unreadable & ~np.asarray(lost))


def _of_value_texts(texts: NDArray[Any], layout: LogLayout) -> Values:
    value, _ = parse_numbers(texts, layout.decimal or ".")
    if layout.decimal is None:
        value[np.strings.find(texts, ",") >= 0] = np.nan  # 1,234 could be either.
    lost = [text.casefold() in ("", "nan") or text in (layout.missing or ()) for text in texts.tolist()]
    return Values(value=value, unreadable=np.isnan(value) & ~np.array(lost, dtype=bool))
