"""Numbers and flags as they are typed."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TEXT, Column, TextTable, by_shape, shape_of
from fusion_sim.spec import LARGEST

BLANKS = frozenset(
    {"", "-", "--", "---", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
    | {"unavailable", "unknown", "undefined"}
)
"""Texts that mean "no value" in any log."""

_SPACERS = " '’\u00a0\u202f\u2009"
_FORMS = {
    mark: re.compile(
        rf"(?P<sign>[-+−]?)(?=[{mark}]?9)(?P<whole>9*|9{{1,3}}(?:[{other}{_SPACERS}]999)+)"
        rf"(?:[{mark}](?P<fraction>9*))?(?P<exponent>[eE][-+−]?9+)?"
    )
    for mark, other in (".,", ",.")
}
_INFINITE = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "fault", "faulty", "bad", "attacked", "anomaly"), "1"),
    **dict.fromkeys(("false", "f", "no", "n", "ok", "normal", "good", "clean", "healthy"), "0"),
}


def _forms(shape: str, marks: str) -> dict[str, re.Match[str]]:
    """The parts of a number of this shape, for each decimal mark with which it is one."""
    matches = {mark: _FORMS[mark].fullmatch(shape) for mark in marks}
    return {mark: match for mark, match in matches.items() if match}


@lru_cache(maxsize=1024)
def number_form(shape: str, marks: str) -> re.Match[str] | None:
    """The parts of a number of this shape, whose decimal mark is one of `marks`."""
    return max(_forms(shape, marks).values(), key=lambda match: match["fraction"] is not None, default=None)


def is_number(text: str) -> bool:
    return number_form(shape_of(text), ".,") is not None


def to_floats(texts: NDArray[Any], form: re.Match[str]) -> NDArray[np.float64]:
    """The nearest double to each of `texts`, which all have the same `form`."""
    for separator in set(form["whole"]) - {"9"}:
        texts = np.strings.replace(texts, separator, "")
    for typed, plain in (",.", "−-"):
        if typed in form.string:
            texts = np.strings.replace(texts, typed, plain)
    with np.errstate(over="ignore"):
        return texts.astype(np.float64)


def decimal_marks(table: TextTable, columns: Sequence[Column], remarks: Remarks) -> str:
    """The decimal mark that the numbers in `columns` prove, or both if they prove both."""
    if not any((np.strings.find(column.texts, ",") >= 0).any() for column in columns):
        return "."
    proven: set[str] = set()
    grouped: set[str] = set()
    doubtful: dict[str, str] = {}
    for column in columns:
        for alike in by_shape(column.texts):
            forms = _forms(alike.shape, ".,")
            for mark, form in forms.items():
                if len(forms) == 1:
                    proven.add(mark)
                    if set(form["whole"]) & set(".,"):
                        grouped.add(mark)
                elif form["fraction"] is not None:
                    if form["exponent"] or (alike.characters[:, form.start("whole")] == ord("0")).any():
                        proven.add(mark)
                    elif mark not in doubtful:
                        doubtful[mark] = table.quote(column, np.argmax(column.codes == alike.index[0]))
    if len(proven) == 1 and grouped:
        return proven.pop()
    if "," not in proven and "," not in doubtful:
        return "."
    if table.delimiter == ";" and not proven and "." not in doubtful:
        remarks.note("Commas were read as decimal marks. If they separate thousands, give --decimal '.'")
        return ","
    for mark, example in doubtful.items():
        if mark not in proven or grouped:
            raise InputError(
                f"{example}: {mark!r} could be a decimal mark or separate thousands. "
                "Give the decimal mark: --decimal ',' or --decimal '.'"
            )
    return "".join(sorted(proven))


def parse_numbers(texts: NDArray[Any], marks: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The value of each text or NaN, and which texts are neither a number nor blank."""
    unreadable = np.zeros(len(texts), dtype=bool)
    # Python reads "1_0" as ten.
    if marks == "." and not (np.strings.find(texts, "_") >= 0).any():
        with suppress(ValueError), np.errstate(over="ignore"):
            return np.where(texts == "", "nan", texts).astype(np.float64), unreadable
    values = np.full(len(texts), np.nan)
    for alike in by_shape(texts):
        form = number_form(alike.shape, marks)
        if form:
            values[alike.index] = to_floats(texts[alike.index], form)
        elif _INFINITE.fullmatch(alike.shape):
            values[alike.index] = np.inf
        elif alike.shape.casefold() not in BLANKS:
            unreadable[alike.index] = True
    return values, unreadable


def _parse_declared(
    texts: NDArray[Any], marks: str, missing: Iterable[str]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """As `parse_numbers`, with the sentinels in `missing` as blanks."""
    values, unreadable = parse_numbers(texts, marks)
    for sentinel in missing:
        declared = texts == sentinel
        with suppress(ValueError):
            declared |= values == float(sentinel.replace(",", "."))
        values[declared] = np.nan
        unreadable &= ~declared
    return values, unreadable


def holds_numbers(column: Column) -> bool:
    """Whether a column has any number in it."""
    if len(column.texts) and is_number(column.texts[0]):
        return True
    return any(number_form(alike.shape, ".,") for alike in by_shape(column.texts))


def read_values(
    table: TextTable, index: int, marks: str, missing: Iterable[str], remarks: Remarks
) -> NDArray[np.float64]:
    """A column's readings, with NaN for every cell that holds none."""
    column = table.columns[index]
    values, unreadable = _parse_declared(column.texts, marks, missing)
    huge = np.abs(values) > LARGEST
    values[huge] = np.nan
    for reason, texts in (
        ("cells that are not numbers", unreadable),
        ("values that are infinite or beyond 1e100", huge),
    ):
        if texts.any():
            rows = np.flatnonzero(texts[column.codes])
            remarks.spoil(reason, len(rows), table.quote(column, rows[0]))
    return values[column.codes]


def read_flags(table: TextTable, index: int, missing: Iterable[str], remarks: Remarks) -> NDArray[np.bool_]:
    """A column of labels: true where it is nonzero or says so."""
    column = table.columns[index]
    words, codes = column.categories()
    texts = np.array([_FLAGS.get(word.casefold(), word) for word in words], dtype=TEXT)
    values, unreadable = _parse_declared(texts, ".,", missing)
    if unreadable.any():
        example = table.quote(column, np.argmax(unreadable[codes]))
        raise InputError(f"{example} is not a label; --label takes a column of numbers, or true and false")
    blank = np.flatnonzero(np.isnan(values)[codes])
    if blank.size:
        remarks.count("Rows with no label, taken as healthy", blank.size, table.quote(column, blank[0]))
    return (np.nan_to_num(values) != 0)[codes]
