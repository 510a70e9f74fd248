"""Quick, exact writing of CSV files."""

import itertools
import math
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import SECOND

Columns = dict[str, Any]
"""Each is an array or list with a cell for each row, or else one value, or None, for all rows."""

_SMALL_NUMBERS = np.array([str(number) for number in range(4096)], dtype=object)


class Seconds:
    """A column of nanoseconds, written as exact decimal seconds."""

    def __init__(self, ticks: Ints) -> None:
        self.ticks = ticks

    def numbers(self) -> Floats:
        """The doubles that `cells` read back as. NumPy would round an epoch time before it divides."""
        return np.array([tick / SECOND for tick in self.ticks.tolist()])

    def cells(self) -> list[str]:
        whole, part = np.divmod(np.abs(self.ticks), SECOND)
        if not part.any():
            return _float_cells((self.ticks // SECOND).astype(float))
        signs = np.where(self.ticks < 0, "-", "").tolist()
        decimals = [f"{nanoseconds:09d}".rstrip("0") or "0" for nanoseconds in part.tolist()]
        return list(map("{}{}.{}".format, signs, whole.tolist(), decimals))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _float_cells(column: Floats) -> list[str]:
    """As `repr` writes them, with NaN as an empty cell.

    pydantic's JSON writer finds the same shortest digits four times as fast. It differs only in writing exponents.
    """
    numbers = column.tolist()
    cells = to_json(numbers).decode()[1:-1].split(",") if numbers else []
    size = np.abs(column)
    is_plain = ((size >= 1e-4) & (size < 1e15)) | (size == 0)
    for row in np.flatnonzero(~is_plain).tolist():
        cells[row] = "" if math.isnan(numbers[row]) else repr(numbers[row])
    return cells


def _cells(column: Any) -> list[str] | str:
    """A column as text: a list, or one cell for all rows."""
    if isinstance(column, Seconds):
        return column.cells()
    if isinstance(column, list):
        whole = "".join(column)
        return list(map(_quoted, column)) if "," in whole or '"' in whole else column
    if not isinstance(column, np.ndarray):
        return "" if column is None else _quoted(str(column))
    if column.dtype.kind == "f":
        return _float_cells(column)
    if len(column) and 0 <= column.min() <= column.max() < len(_SMALL_NUMBERS):
        return _SMALL_NUMBERS[column.astype(np.intp)].tolist()
    return list(map(str, column.tolist()))


class CsvWriter:
    """A UTF-8 CSV file that grows by batches. Numbers are written so that they read back exactly."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._started = False

    def append(self, groups: Sequence[Columns]) -> None:
        """Write one row from each group in turn. All groups have the same columns and length."""
        # Groups share many columns, and each is turned into text once.
        columns = {id(column): column for group in groups for column in group.values()}
        text = {key: _cells(column) for key, column in columns.items()}

        def rows(group: Columns) -> Iterable[str]:
            cells = [text[id(column)] for column in group.values()]
            endless = [itertools.repeat(cell) if isinstance(cell, str) else cell for cell in cells]
            return map(",".join, zip(*endless, strict=False))

        lines = [] if self._started else [",".join(map(_quoted, groups[0]))]
        lines += itertools.chain.from_iterable(zip(*map(rows, groups), strict=True))
        with self._path.open("a", encoding="utf-8", newline="") as file:
            file.write("\n".join([*lines, ""]))
        self._started = True

    def append_file(self, path: Path) -> None:
        """Add the rows that another writer wrote to `path`, if it wrote any."""
        if not path.exists():
            return
        with path.open("rb") as rows, self._path.open("ab") as file:
            if self._started:
                rows.readline()
            shutil.copyfileobj(rows, file)
        self._started = True
