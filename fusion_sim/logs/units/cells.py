"""Parting a cell such as 20.1 °C into its number and its unit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.numeric import holds_numbers, number_form
from fusion_sim.logs.table import TEXT, Alike, Column, by_shape, shape_of
from fusion_sim.logs.units.known import PLAIN

_LETTER = r"[^\W\d_]"
_UNIT_START = rf"[°*] ?{_LETTER}|[°%‰℃℉]|{_LETTER}"
_UNIT_REST = rf"{_LETTER}|[/·°%]| (?={_LETTER})|\({_LETTER}+\)|(?<={_LETTER})9(?!9)"
"""As in µg/m3, deg C and dB(A). The patterns are for shapes, in which every digit is a 9."""
_WITH_UNIT = re.compile(
    r"(?P<number>[-+−]?[9.,'’ \u00a0\u202f]*9(?:[eE][-+−]?9+)?)\s*"
    rf"(?P<unit>(?:{_UNIT_START})(?:{_UNIT_REST})*)"
)
_NUMERALS = "0123456789.,+-− "


@dataclass(frozen=True)
class Measured:
    """A column whose units were taken off its cells."""

    numbers: Column
    units: list[str]
    unit: NDArray[np.int32]
    """For each of the texts of `numbers`, an index into `units`. A plain number has 0."""


@dataclass(frozen=True)
class Units:
    """The units of a table's readings, (rows, columns), and of its truth, as indices into `names`."""

    names: list[str]
    value: NDArray[np.int32]
    truth: NDArray[np.int32]

    @classmethod
    def plain(cls, rows: int, columns: int) -> "Units":
        return cls([PLAIN], np.zeros((rows, columns), dtype=np.int32), np.zeros(rows, dtype=np.int32))

    @classmethod
    def of(cls, measured: Mapping[int, Measured], columns: Sequence[int], truth: int | None) -> "Units":
        """`measured` has at least one column. Those that it lacks hold plain numbers."""
        names = list(dict.fromkeys(unit for column in measured.values() for unit in column.units))
        index = {name: i for i, name in enumerate(names)}
        by_row: dict[int | None, NDArray[np.int32]] = {}
        for i, column in measured.items():
            recoded = np.array([index[unit] for unit in column.units], dtype=np.int32)
            by_row[i] = recoded[column.unit][column.numbers.codes]
        plain = np.zeros_like(next(iter(by_row.values())))
        return cls(names, np.column_stack([by_row.get(i, plain) for i in columns]), by_row.get(truth, plain))

    def take(self, rows: NDArray[np.bool_]) -> "Units":
        return Units(self.names, self.value[rows], self.truth[rows])


@lru_cache(maxsize=1024)
def _parts(shape: str) -> re.Match[str] | None:
    match = _WITH_UNIT.fullmatch(shape)
    if match and number_form(match["number"], ".,") and not number_form(shape, ".,"):
        return match
    return None


def has_unit(cell: str) -> bool:
    return len(cell) < 80 and _parts(shape_of(cell)) is not None


def mostly_has_units(column: Column) -> bool:
    cells = column.spread()
    return 2 * sum(map(has_unit, cells)) > len(cells)


def holds_readings(column: Column) -> bool:
    """Whether a column could be a sensor's: it has numbers, plain or with units."""
    return holds_numbers(column) or mostly_has_units(column)


def rows_with_numbers(column: Column) -> NDArray[np.bool_]:
    """Which rows hold a number, with a unit or without."""
    numeric = np.zeros(len(column.texts), dtype=bool)
    for alike in by_shape(column.texts):
        numeric[alike.index] = bool(number_form(alike.shape, ".,") or _parts(alike.shape))
    return numeric[column.codes]


def _between(alike: Alike, start: int, end: int) -> NDArray[np.str_]:
    return np.ascontiguousarray(alike.characters[:, start:end]).view(f"U{end - start}")[:, 0]


def take_off_units(column: Column, missing: Iterable[str]) -> Measured | None:
    """None if no cell has a unit. The cells that `missing` lists are left as they are."""
    suspects = np.flatnonzero(np.strings.lstrip(column.texts, _NUMERALS) != "")
    for sentinel in missing:
        suspects = suspects[column.texts[suspects] != sentinel]
    if not suspects.size:
        return None
    numbers = column.texts.copy()
    unit = np.zeros(len(numbers), dtype=np.int32)
    units = {PLAIN: 0}
    for alike in by_shape(column.texts[suspects]):
        match = _parts(alike.shape)
        if match:
            index = suspects[alike.index]
            numbers[index] = _between(alike, *match.span("number")).astype(TEXT)
            codes, names = pd.factorize(_between(alike, *match.span("unit")).astype(object))
            unit[index] = np.array([units.setdefault(name, len(units)) for name in names])[codes]
    return Measured(Column(numbers, column.codes), list(units), unit) if len(units) > 1 else None
